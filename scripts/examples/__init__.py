"""Programs to try the package with."""
