"""The programs behind the figures of the manual: of speed, and of quality."""
