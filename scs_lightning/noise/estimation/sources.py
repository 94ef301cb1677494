"""The noise of counts on a few bright sources, which no flat patch reaches.

A star has next to no power at the very highest frequency, so what is there is its noise.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage
from scipy.special import binom

from ..response import Photons

_ORDERS = 4, 6  # of the differences, along both axes. The second passes less of the scene.
_BRIGHT = 12  # standard deviations over the ground
_FEWEST_BRIGHT, _MOST_BRIGHT = 40, 0.2  # pixels; their share
_TILE, _FLAT = 32, 1.4  # pixels; standard deviations
_OVERLAP = 5  # differences that are worth one independent value
_CLEARLY = 4  # standard errors
_LIT = 5  # standard deviations, which 25 counts have
_SOFT = 0.5  # the mean of nine pixels over their top, as at σ = 0.9 pixels
_WHITE = 1.3  # the first difference's excess over the second's, at most
_REWEIGHTINGS = 4


class Counts(NamedTuple):
    law: Photons
    is_measured: bool  # or else it is only possible


def counts_on_sources(plane: np.ndarray, variance: float, zero: float) -> Counts | None:
    """Of (H, W) with NaN at bad pixels, whose ground has white noise of that variance.

    Stars that are hardly wider than a pixel hide their noise. If the ground lies well above `zero`, which is
    no light, its own noise may be that of counts, and then gives the gain.
    """
    ground, sigma = float(np.nanmedian(plane[::2, ::2])), variance**0.5
    share = np.mean(plane > ground + _BRIGHT * sigma)
    if not (sigma > 0 and _FEWEST_BRIGHT / plane.size < share < _MOST_BRIGHT and _is_flat(plane, sigma)):
        return None
    plane = (plane - ground) / sigma
    (coarser, _), (gain, error) = (_gain(plane, order) for order in _ORDERS)
    if not gain > _CLEARLY * error:
        return None
    if coarser < _WHITE * gain and _are_soft(np.nan_to_num(plane)):
        return Counts(Photons(gain * sigma, ground, sigma), is_measured=True)
    if ground - zero < _LIT * sigma:
        return None
    return Counts(Photons(min(gain * sigma, variance / (ground - zero)), ground, sigma), is_measured=False)


def _are_soft(plane: np.ndarray) -> bool:
    """Whether the sources are wide enough for their own power to fall. That of points is white too."""
    tops = (plane == ndimage.maximum_filter(plane, 3)) & (plane > _BRIGHT)
    return bool(ndimage.uniform_filter(plane, 3)[tops].sum() > _SOFT * plane[tops].sum())


def _is_flat(plane: np.ndarray, sigma: float) -> bool:
    """Whether the lower half of most tiles is noise alone. The bright parts of a cloud are rough."""
    side = min(_TILE, *plane.shape)
    tiles = sliding_window_view(plane, (side, side))[::side, ::side].reshape(-1, side * side)
    tiles = tiles[~np.isnan(tiles).all(1)][:: 1 + len(tiles) // 200]
    low, middle = (
        np.nanpercentile(tiles, [16, 50], axis=1) if len(tiles) else (np.zeros(1), np.full(1, np.inf))
    )
    return bool(np.percentile(middle - low, 75) < _FLAT * sigma)


def _gain(plane: np.ndarray, order: int) -> tuple[float, float]:
    """g in variance = 1 + g × brightness, and its standard error."""
    taps = binom(order, np.arange(order + 1)) * (-1) ** np.arange(order + 1)
    taps /= np.linalg.norm(taps)

    def filtered(weights: np.ndarray) -> np.ndarray:
        rows = ndimage.correlate1d(plane, weights, 0, mode="constant", cval=np.nan)
        return ndimage.correlate1d(rows, weights, 1, mode="constant", cval=np.nan)

    brightness = filtered(taps**2)
    brightness, excess = brightness[brightness > 3], filtered(taps)[brightness > 3] ** 2 - 1
    if len(brightness) < _FEWEST_BRIGHT:
        return 0.0, 1.0
    gain = 0.0
    for _ in range(_REWEIGHTINGS):
        weights = brightness / (1 + gain * brightness) ** 2
        gain = max(0.0, float(weights @ excess / (weights @ brightness)))
    return gain, float(np.sqrt(2 * _OVERLAP / (weights @ brightness)))
