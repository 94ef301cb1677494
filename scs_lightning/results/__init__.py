"""What a separation gives back: the Result, its error bars, its scores and its figure."""
