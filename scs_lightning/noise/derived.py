"""Noises that are derived from others, such as that of a filtered map or of several bands combined."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ..fields.geometry import Geometry
from ..fields.observation import Observation
from .base import Noise, NoisePart, _Fitted
from .gaussian import GaussianNoise
from .gaussian_model import GaussianModel
from .gaussian_part import GaussianPart


def gaussian_part(model: GaussianModel, observation: Observation) -> GaussianPart:
    """That model, in the observation's units, as if the user had given it."""
    place = GaussianNoise(1.0), observation.geometry, observation.shape
    return GaussianPart(*place, model=model, color="white", level_name="sigma")


def gaussian_like(
    draws: np.ndarray, geometry: Geometry, unevenness: np.ndarray | None = None
) -> GaussianModel:
    """With the level and the spectrum of (N, C, H, W), which has NaN at bad pixels.

    `unevenness` is σ over its root mean square, at each pixel.
    """
    level = np.sqrt(np.nanmean(draws**2, (0, 2, 3)))[:, None, None]
    units = draws / np.where(level > 0, level, 1)
    power = np.stack([geometry.measure_power(each) for each in units.swapaxes(0, 1)]).clip(1e-30)
    level = level if unevenness is None else level * unevenness
    return GaussianModel(level, power / power.mean((1, 2), keepdims=True), traits=("correlated",))


@dataclass(frozen=True, eq=False, kw_only=True)
class MappedPart(NoisePart):
    """`inner` under a linear map of (C, H, W). It is known by its samples."""

    inner: NoisePart
    linear: Callable[[Tensor], Tensor]

    def __str__(self) -> str:
        return str(self.inner)

    def _draw(self, count: int, generator: torch.Generator) -> Tensor:
        return torch.stack([self.linear(each) for each in self.inner.sample(count, generator)])

    def without_next(self, generator: torch.Generator) -> NoisePart:
        return replace(self, inner=self.inner.without_next(generator))

    def as_noise(self) -> Noise:
        return _Fitted(self)

    @property
    def distinct_samples(self) -> float:
        return self.inner.distinct_samples
