"""What the values alone tell: whether an instrument rounded them, and whether it clipped them."""

import numpy as np

_MOST_VALUES = 200_000  # bounds the time
_FINEST_STEP = 2e-5  # of the standard deviation: a 16-bit image's step is larger
# Pixels, and their share: a few may have the extreme value by chance.
_LEAST_PILE, _LEAST_PILE_SHARE = 8, 1e-3


def rounding_step(values: np.ndarray, mean: float) -> float:
    """The step between the levels that `values` take, or zero if they are continuous.

    `values` have unit variance and no NaN. `mean` was taken from them, and sets the grain of their floats.
    """
    values = values[:: 1 + len(values) // _MOST_VALUES]
    gaps = np.diff(np.unique(values).astype(np.float64))
    if not len(gaps) or (step := float(np.percentile(gaps, 20))) < max(_FINEST_STEP, 2**-21 * abs(mean)):
        return 0.0
    near = gaps[gaps < 10.5 * step] / step
    is_even = len(near) >= 16 and np.mean(np.abs(near - np.rint(near)) < 0.05) > 0.9
    return step if is_even or len(gaps) < len(values) / 20 else 0.0


def piled_limits(values: np.ndarray, step: float) -> tuple[float, float]:
    """The lowest and the highest value, each only if far more pixels have it than the levels next to it."""
    limits = []
    low, high = values.min(), values.max()
    for depth, limit, none in ((values - low, low, -np.inf), (high - values, high, np.inf)):
        pile, next_levels = np.count_nonzero(depth == 0), np.count_nonzero((depth > 0) & (depth < 3.5 * step))
        is_piled = pile >= max(_LEAST_PILE, _LEAST_PILE_SHARE * len(values), 2 * next_levels / 3)
        limits.append(float(limit) if is_piled else none)
    return limits[0], limits[1]
