"""The noise of counted photons."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..errors.checks import finite_number
from ..fields.arrays import fit_planes
from ..fields.domain import FieldShape
from ..fields.geometry import Geometry
from ..fields.observation import Observation
from .base import Noise, NoisePart
from .built_in import BuiltInNoise, BuiltInPart
from .gaussian_model import GaussianModel, LocalGaussian
from .response import Photons


class PoissonNoise(BuiltInNoise):
    """y = offset + gain × Poisson((x − offset)/gain) + white noise.

    ε depends on x. In a separation it is drawn given the local mean of y.

    Args:
        gain: What one count adds to y. That is the inverse of a camera's electrons per unit.
        sigma: The standard deviation of the white noise, in the units of y.
        offset: The value of y without light.

    Example:
        >>> counts = np.random.default_rng(0).poisson(9, (32, 32))
        >>> round(scs.separate(counts, scs.PoissonNoise(), progress=False).sigma)
        3
    """

    def __init__(self, gain: float = 1.0, sigma: float = 0.0, offset: float = 0.0) -> None:
        self.gain, self.sigma = finite_number("gain", gain), finite_number("sigma", sigma)
        self.offset = finite_number("offset", offset)
        if self.gain <= 0:
            raise InputError(f"gain is {gain}. Give what one count adds to a pixel, which is more than 0.")
        if self.sigma < 0:
            raise InputError(f"sigma is negative ({sigma:g}). Give a standard deviation, which is 0 or more.")

    def __repr__(self) -> str:
        return f"PoissonNoise(gain={self.gain:g}, sigma={self.sigma:g}, offset={self.offset:g})"

    def _new_part(self, geometry: Geometry, shape: FieldShape) -> NoisePart:
        return _PoissonPart(self, geometry, shape, law=Photons(self.gain, self.offset, self.sigma))


@dataclass(frozen=True, eq=False, kw_only=True)
class _PoissonPart(BuiltInPart):
    """It draws true counts about `brightness`. Its closed form is the Gaussian of the same variance."""

    law: Photons
    brightness: np.ndarray | None = None

    def __str__(self) -> str:
        return repr(self.as_noise())

    def as_noise(self) -> Noise:
        noise = super().as_noise()
        vars(noise).update(gain=self.law.gain, sigma=self.law.read)
        return noise

    def _signal(self) -> np.ndarray:
        if self.brightness is None:
            raise InputError(
                "PoissonNoise depends on the signal, so it cannot be drawn alone. "
                "Give it to a separation, and draw from the result's noise."
            )
        return fit_planes(self.brightness, self.shape, "The image that it follows")

    def _draw(self, count: int, generator: torch.Generator) -> Tensor:
        law = self.law
        counts = np.maximum((self._signal() - law.offset) / law.gain, 0)
        dtype = torch.float32 if counts.max() < 1e6 and 1e-30 < law.gain < 1e30 else torch.float64
        rate = torch.tensor(counts, dtype=dtype, device=generator.device)
        noise = torch.poisson(rate.expand(count, *rate.shape), generator).sub_(rate).mul_(law.gain)
        if law.read:
            noise.add_(torch.empty_like(noise).normal_(generator=generator), alpha=law.read)
        return noise

    def fitted_to(self, observation: Observation) -> NoisePart:
        part, law = self.on(observation.local_mean()), self.law
        if (highest := np.nanmax(observation.planes(observation.pixels))) < law.offset:
            raise InputError(
                f"offset is {law.offset:g}, above the image's highest value, {highest:g}. "
                "Give the value of a pixel without light, in the image's units."
            )
        if (repeats := observation.exposures) is None:
            return part
        count = len(repeats.stack)  # their mean has so many times the counts, each worth that much less
        law = Photons(law.gain / count, law.offset, law.read / count**0.5)
        return replace(part, law=law, spread=repeats.spread)

    def on(self, signal: np.ndarray) -> "_PoissonPart":
        return replace(self, brightness=np.nan_to_num(signal, nan=self.law.offset))

    @cached_property
    def gaussian(self) -> LocalGaussian:
        level = np.ones((1, 1, 1)) if self.spread is None else self.spread
        return GaussianModel(level, responses=(self.law,) * self.shape[0]).on(self._signal())
