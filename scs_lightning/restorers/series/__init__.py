"""The restorer of a time series."""
