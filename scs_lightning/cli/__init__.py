"""The LightningCLI: its parser and its messages."""
