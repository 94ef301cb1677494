"""The noise of counted photons."""

from collections.abc import Sequence
from copy import copy

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..errors.checks import finite_number
from ..fields.arrays import fit_planes
from ..fields.geometry import Geometry
from ..fields.observation import Observation
from .base import Noise, channels_height_width, spread_for
from .model import LocalNoise, NoiseModel
from .response import Photons


class PoissonNoise(Noise):
    """y = offset + gain × Poisson((x − offset)/gain) + white noise.

    ε depends on x. In a separation it is drawn given the local mean of y.

    Args:
        gain: What one count adds to y. That is the inverse of a camera's electrons per unit.
        sigma: The standard deviation of the white noise, in the units of y.
        offset: The value of y without light.
    """

    _local: LocalNoise | None = None
    _spread = np.ones((1, 1, 1))  # a factor on σ, where repeats do not all count in full

    def __init__(self, gain: float = 1.0, sigma: float = 0.0, offset: float = 0.0) -> None:
        self.gain, self.sigma = finite_number("gain", gain), finite_number("sigma", sigma)
        self.offset = finite_number("offset", offset)
        if self.gain <= 0:
            raise InputError(f"gain is {gain}. Give what one count adds to a pixel, which is more than 0.")
        if self.sigma < 0:
            raise InputError(f"sigma is negative ({sigma:g}). Give a standard deviation, which is 0 or more.")

    def __repr__(self) -> str:
        return f"PoissonNoise(gain={self.gain:g}, sigma={self.sigma:g}, offset={self.offset:g})"

    def sample(self, count: int, shape: Sequence[int], generator: torch.Generator) -> Tensor:
        if self._local is None or self._local.brightness is None:
            raise InputError(
                "PoissonNoise depends on the signal, so it cannot be drawn alone. "
                "Give it to a separation, and draw from the result's noise."
            )
        signal = fit_planes(self._local.brightness, channels_height_width(shape), "The image that it follows")
        counts = np.maximum((signal - self.offset) / self.gain, 0)
        is_narrow = counts.max() < 1e6 and 1e-30 < self.gain < 1e30
        rate = torch.tensor(
            counts, dtype=torch.float32 if is_narrow else torch.float64, device=generator.device
        )
        noise = torch.poisson(rate.expand(count, *rate.shape), generator).sub_(rate).mul_(self.gain)
        if self.sigma:
            noise.add_(torch.empty_like(noise).normal_(generator=generator), alpha=self.sigma)
        return noise.mul_(torch.from_numpy(self._spread).to(noise))

    def _laid_on(self, geometry: Geometry, shape: tuple[int, int, int]) -> Noise:
        return self if type(self).sample is PoissonNoise.sample else super()._laid_on(geometry, shape)

    def _averaged(self, exposures: int, spread: np.ndarray | None) -> Noise:
        mean = copy(self)
        mean._spread = self._spread * (1 if spread is None else spread)
        mean.gain, mean.sigma, mean._local = self.gain / exposures, self.sigma / exposures**0.5, None
        return mean

    def _on(self, signal: np.ndarray) -> Noise:
        noise, law = copy(self), Photons(self.gain, self.offset, self.sigma)
        model = NoiseModel(spread_for(self._spread, signal.shape), responses=(law,) * len(signal))
        noise._local = model.on(np.nan_to_num(signal, nan=self.offset))
        return noise

    def _closed_form(self) -> LocalNoise | None:
        return self._local if type(self).sample is PoissonNoise.sample else None

    def _fitted_to(self, observation: Observation) -> Noise:
        if (highest := np.nanmax(observation.planes(observation.pixels))) < self.offset:
            raise InputError(
                f"offset is {self.offset:g}, above the image's highest value, {highest:g}. "
                "Give the value of a pixel without light, in the image's units."
            )
        return self._on(observation.local_mean())
