"""What clipping does to Gaussian noise (Foi, 2009): it moves the mean inward, and lowers the variance."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

_DEPTH = np.linspace(-4, 5, 181)  # how far the signal lies inside a limit, in standard deviations
_DENSITY = np.exp(-(_DEPTH**2) / 2) / np.sqrt(2 * np.pi)
_MEAN = _DEPTH * ndtr(_DEPTH) + _DENSITY
_VARIANCE = (1 + _DEPTH**2) * ndtr(_DEPTH) + _DEPTH * _DENSITY - _MEAN**2
_SHIFT = _MEAN - _DEPTH


def variance_left(clipped_share: np.ndarray) -> np.ndarray:
    """The part of the variance that is left where this share of the pixels is at a limit."""
    return np.interp(1 - clipped_share, ndtr(_DEPTH), _VARIANCE)


@dataclass(frozen=True)
class Clipping:
    """The limits of each channel, (C, 1, 1), infinite where there is none. The signal lies between them."""

    low: np.ndarray
    high: np.ndarray
    exposures: int = 1  # each was clipped on its own, before the mean was taken

    def signal(self, mean: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """The signal whose clipped observations have this mean. `sigma` is the noise's before clipping."""
        sigma = self._of_one_exposure(sigma)
        inside = _DEPTH >= 0
        up, down = (np.interp(d, _MEAN[inside], _SHIFT[inside], right=0) for d in self._depths(mean, sigma))
        return np.clip(mean + sigma * (down - up), self.low, self.high)

    def effect(self, signal: np.ndarray, sigma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shift of the mean, and the part of the variance that is left."""
        sigma = self._of_one_exposure(sigma)
        depths = self._depths(signal, sigma)
        up, down = (np.interp(depth, _DEPTH, _SHIFT, right=0) for depth in depths)
        below, above = (np.interp(depth, _DEPTH, _VARIANCE, right=1) for depth in depths)
        return sigma * (up - down), below * above

    def in_units(self, offset: np.ndarray, scale: np.ndarray) -> "Clipping":
        return Clipping(offset + scale * self.low, offset + scale * self.high, self.exposures)

    def _of_one_exposure(self, sigma: np.ndarray) -> np.ndarray:
        return np.maximum(sigma * self.exposures**0.5, 1e-20 * sigma.max() + 1e-300)

    def _depths(self, values: np.ndarray, sigma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (values - self.low) / sigma, (self.high - values) / sigma
