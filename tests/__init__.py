"""A package, so that scripts/ can import `tests.synthetic` whatever else is installed."""
