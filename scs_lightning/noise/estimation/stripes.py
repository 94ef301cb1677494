"""An offset in each row or column, as a detector's read-out or a telescope's scan leaves.

The tests for bars were set on generated barcodes and striped fields.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

_SIGNIFICANCE = 4.5  # standard errors, for under one false alarm in 100,000 images
_LEAST_SIDE = 32  # pixels: fewer rows give no significance
_LEAST_SHARE = 0.003  # of the variance of the finest detail: weaker stripes do no harm
_SMOOTH = 6  # rows: what changes more slowly is left to the scene
_ALONE = 10  # the stripes' variance over that of the rest of the scene
_NIL_STEPS = 0.12  # the lower quartile of the steps' sizes over the upper one; 0.28 for Gaussian offsets
_TWO_SHADES = 1.7  # a kurtosis: that of uniform offsets is 1.8, and that of two shades about 1.2


def row_variance(planes: np.ndarray) -> float:
    """The variance of the rows' offsets in (draws, H, W), or zero without evidence for any.

    An offset is the same in a row's two outer thirds. So is a horizon, but only in a few rows, and medians
    pass over those. A smooth or periodic pattern is not white from row to row, and is left alone too.
    """
    if min(planes.shape[1:]) < _LEAST_SIDE:
        return 0.0
    third, found = planes.shape[2] // 3, []
    for lag in (1, 2):
        bends = (planes[:, 2 * lag :] - 2 * planes[:, lag:-lag] + planes[:, : -2 * lag]) / 6**0.5
        left, right = _row_means(bends[..., :third]).ravel(), _row_means(bends[..., -third:]).ravel()
        known = ~np.isnan(left + right)
        if known.sum() < _LEAST_SIDE - 4:
            return 0.0
        together, apart = (_robust_variance(left[known] + sign * right[known]) for sign in (1, -1))
        # The logarithm of a ratio of two such variances scatters by about 4/√rows.
        if not together > apart * np.exp(_SIGNIFICANCE * 4 / np.sqrt(known.sum())):
            return 0.0
        found.append((together - apart) / 4)
        if lag == 1 and found[0] < _LEAST_SHARE * np.nanmean(bends**2):
            return 0.0
    return float(np.mean(found)) if 0.4 < found[1] / found[0] < 2.5 else 0.0


def may_be_the_scene(plane: np.ndarray, variance: float) -> bool:
    """Whether the offsets of that variance in the rows of (H, W) look like bars, slats or a barcode.

    A detector's offsets are independent and bell-shaped, and some scene lies beneath them.
    """
    means = _row_means(plane[None])[0]
    rest = plane - means[:, None]
    if variance > _ALONE * (np.nanvar(rest) - np.nanvar(np.diff(rest)) / 2):
        return True
    means = means[~np.isnan(means)]
    offsets = means - gaussian_filter1d(means, _SMOOTH)
    small, large = np.percentile(np.abs(np.diff(offsets)), [25, 75])  # within a bar, the steps are nil
    return bool(small < _NIL_STEPS * large or np.mean(offsets**4) < _TWO_SHADES * np.mean(offsets**2) ** 2)


def without_rows(planes: np.ndarray) -> np.ndarray:
    """Less the fine part of each row's mean, so that the other estimators do not see it."""
    means = np.nan_to_num(_row_means(planes))
    return planes - (means - gaussian_filter1d(means, _SMOOTH, axis=1))[..., None]


def _row_means(planes: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):  # a row may be wholly bad
        return np.nansum(planes, axis=2) / (~np.isnan(planes)).sum(2, dtype=planes.dtype)


def _robust_variance(values: np.ndarray) -> float:
    return float(np.median(np.abs(values)) / 0.6745) ** 2
