"""What the difference between two matched exposures holds: noise alone, or the scene too."""

from typing import NamedTuple

import numpy as np

from .geometry import Geometry

_FEWEST_PIXELS = 500
_SIGNIFICANCE = 4
_GAIN_ERROR = 0.02  # it moves that much of the shared detail from one exposure's noise to the other's
_MISFIT = 2.5  # how much smoother the difference is beside the scene's structure than elsewhere
_PIXELS_IN_A_BLUR = 16
_ALIKE = 0.7  # a correlation: two unrelated scenes seldom reach it
_MUCH_NOISIER = 4  # a ratio of variances, which alone would lower that correlation
_SMOOTH = 0.5  # the share of an image's variance that a blur leaves
_SAME_PLACES = 0.3  # a correlation between two exposures' local levels
_LIKE_A_SCENE = 4.5  # a kurtosis: Gaussian noise has 3


class Difference(NamedTuple):
    noise_ratio: float = 1.0  # the second exposure's variance over the first's
    holds_the_scene: bool = False
    is_most_of_the_image: bool = False


def compare(first: np.ndarray, other: np.ndarray, geometry: Geometry) -> Difference:
    """Of two (C, H, W) with NaN at bad pixels."""
    good = ~np.isnan(first + other)
    if good.sum((1, 2)).min() < _FEWEST_PIXELS:
        return Difference()
    unit = np.nanstd(first, (1, 2), keepdims=True)
    a, b = (np.where(good, each / unit, np.nan) for each in (first, other))
    ratio = _noise_ratio(a, b)
    pair = np.stack([geometry.filled(each) for each in (a, b)])
    blurred = np.stack([geometry.blur(each) for each in pair])
    band = blurred - np.stack([geometry.blur(each) for each in blurred])
    fine, smooth = (np.square(each[0] - each[1])[good] for each in (pair - blurred, band))
    scene = ratio * band[0] + band[1]  # weighed so, its noise is independent of the difference's
    is_structured = blurred[0].var((1, 2)).min() > _SMOOTH and ratio < _MUCH_NOISIER
    is_unlike = is_structured and all(_correlation(*each[:, good]) < _ALIKE for each in (blurred, band))
    # A smooth noise that drowns the scene is unlike too, but it is Gaussian, or uneven in the same places.
    is_another_scene = (
        is_unlike
        and np.mean(smooth**2) > _LIKE_A_SCENE * np.mean(smooth) ** 2
        and _correlation(*(geometry.blur(np.abs(each))[good] for each in band)) < _SAME_PLACES
    )
    is_blurred = abs(_correlation((band[0] - band[1])[good], (scene - geometry.blur(scene))[good])) > _ALIKE
    misfits = _misfits(fine, smooth, geometry.blur(scene**2)[good])
    return Difference(ratio, bool(is_another_scene or is_blurred or misfits), bool(is_unlike))


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    first, second = first - first.mean(), second - second.mean()
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-300))


def _noise_ratio(first: np.ndarray, other: np.ndarray) -> float:
    """From the finest detail that each has alone. It tends to one where the scene's is far stronger."""
    a, b = (np.diff(np.diff(each), axis=1 if each.shape[1] > 1 else 2).ravel() for each in (first, other))
    a, b = a[~np.isnan(a)], b[~np.isnan(a)]
    if not (a.any() and b.any()):
        return 1.0
    by_chance = _SIGNIFICANCE * np.sqrt(np.mean(a**2) * np.mean(b**2) / len(a))
    doubt = by_chance + _GAIN_ERROR * abs(np.mean(a * b))
    own, others = (max(float(np.mean(x * (x - y))), doubt) for x, y in ((a, b), (b, a)))
    return float(others / own)


def _misfits(fine: np.ndarray, smooth: np.ndarray, structure: np.ndarray) -> bool:
    """Noise may be stronger beside the scene's edges, but keeps its spectrum. A misfit there is smoother."""
    low, high = np.percentile(structure, [50, 90])
    parts = structure >= high, structure <= low
    beside, away = (smooth[part].sum() / (fine[part].sum() + 1e-300) for part in parts)
    scatter = np.sqrt(2 * _PIXELS_IN_A_BLUR / (0.1 * len(structure)))
    return bool(beside > _MISFIT * np.exp(2 * scatter) * away)
