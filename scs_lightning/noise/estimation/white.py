"""The level of white noise, from the image alone.

Small patches of a signal lie near a subspace, so the lowest eigenvalues of their covariance are the
noise's (Chen, Zhu and Heng, ICCV 2015). The noise's eigenvalues are those whose mean is their median.
"""

from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...errors import InputError

_MOST_PATCHES = 100_000  # bounds the time
_PATCHES_PER_DIMENSION = 40  # with fewer, the lowest eigenvalues fall short of the noise's
_LEAST_PATCHES = 48  # of 2×2: they know a variance to about a tenth
_OUTLIER = 6  # median absolute deviations, which are four σ of a Gaussian


def _noise_variance(patches: np.ndarray) -> float:
    patches -= patches.mean(0)
    eigenvalues, axes = np.linalg.eigh(patches.T @ patches)
    count = len(eigenvalues)
    while count > 1 and eigenvalues[:count].mean() > np.median(eigenvalues[:count]):
        count -= 1
    parts = patches @ axes
    noise, texture = (np.einsum("ij,ij->i", each, each) for each in (parts[:, :count], parts[:, count:-1]))
    # Texture leaks into the noise's axes, least where there is least of it. Ranking by the other
    # axes, without the strongest (the brightness), does not favour patches whose noise is weak.
    return float(noise[texture <= np.median(texture)].mean() / count)


def _spans(plane: np.ndarray, side: int, stride: int) -> np.ndarray:
    """The range of each patch, which is NaN if it holds one."""

    def extreme(of: np.ufunc) -> np.ndarray:
        rows = reduce(of, (plane[n : len(plane) - side + 1 + n : stride] for n in range(side)))
        return reduce(of, (rows[:, n : rows.shape[1] - side + 1 + n : stride] for n in range(side)))

    return extreme(np.maximum) - extreme(np.minimum)


def white_sigma(plane: np.ndarray) -> float:
    """Of (H, W), with NaN at bad pixels."""
    stride = int(np.ceil(np.sqrt(plane.size / _MOST_PATCHES)))
    for side in range(min(7, *plane.shape), 1, -1):
        spans = _spans(plane, side, stride)
        varies = spans > 0  # saturated or padded regions hold no noise, and say nothing of the rest
        if varies.sum() >= (_PATCHES_PER_DIMENSION * side * side if side > 2 else _LEAST_PATCHES):
            # A hot pixel's covariance is white too, so its patches would pass for noise.
            typical = np.median(spans[varies])
            is_used = varies & (spans <= typical + _OUTLIER * np.median(np.abs(spans[varies] - typical)))
            patches = sliding_window_view(plane.astype(float), (side, side))[::stride, ::stride][is_used]
            variance = _noise_variance(patches.reshape(-1, side * side))
            return float(np.sqrt(variance)) if variance > 1e-12 else 0.0
        if side == 2 and (~np.isnan(spans)).sum() >= _LEAST_PATCHES:
            return 0.0
    raise InputError("The image has too few good neighbouring pixels to estimate its noise. Give its sigma.")
