"""The neighbours of a pixel, or of a mode."""

import numpy as np


def square_offsets(reach: int, has_rows: bool) -> np.ndarray:
    """(offsets, 2), row by row, with zero in the middle. Without rows they lie along one."""
    steps = np.arange(-reach, reach + 1)
    return np.stack(np.meshgrid(steps if has_rows else [0], steps, indexing="ij"), -1).reshape(-1, 2)
