"""How the variance of a noise follows the brightness."""

from dataclasses import dataclass

import numpy as np

_DARKEST = 0.01  # counts; a blurred image says nothing of less


@dataclass(frozen=True)
class Photons:
    """Counts of `gain` each above `offset`, and a Gaussian noise of standard deviation `read`."""

    gain: float
    offset: float
    read: float = 0.0

    def counts(self, brightness: np.ndarray) -> np.ndarray:
        return np.maximum((brightness - self.offset) / self.gain, _DARKEST)

    def variance(self, brightness: np.ndarray) -> np.ndarray:
        return self.gain**2 * self.counts(brightness) + self.read**2

    def in_units(self, offset: float, scale: float) -> "Photons":
        """For the image `offset + scale × this one`."""
        return Photons(scale * self.gain, offset + scale * self.offset, scale * self.read)


@dataclass(frozen=True)
class Curve:
    """Any other law, such as a camera's tone curve leaves. It is flat beyond its ends."""

    brightness: np.ndarray
    variances: np.ndarray

    def variance(self, brightness: np.ndarray) -> np.ndarray:
        return np.interp(brightness, self.brightness, self.variances)

    def in_units(self, offset: float, scale: float) -> "Curve":
        return Curve(offset + scale * self.brightness, scale**2 * self.variances)


Response = Photons | Curve
