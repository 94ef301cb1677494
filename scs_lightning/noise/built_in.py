"""What the built-in noises share: each describes a kind of `NoisePart`, and leaves the drawing to it."""

from abc import abstractmethod
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ..fields.domain import FieldShape
from ..fields.geometry import Geometry
from ..fields.observation import Observation
from ..fields.plane import PLANE
from .base import Noise, NoisePart, channels_height_width, sample_as


class BuiltInNoise(Noise):
    """`result.noise` is a copy of the user's description that holds the fitted part, and gives it again."""

    _fitted: NoisePart | None = None

    @abstractmethod
    def _new_part(self, geometry: Geometry, shape: FieldShape) -> NoisePart: ...

    def __str__(self) -> str:
        return super().__str__() if self._fitted is None else str(self._fitted)

    def sample(self, count: int, shape: Sequence[int], generator: torch.Generator) -> Tensor:
        part = self._fitted or self._new_part(PLANE, channels_height_width(shape))
        return sample_as(part, count, shape, generator)

    def _parts(self, geometry: Geometry, shape: FieldShape) -> tuple[NoisePart, ...]:
        held = self._fitted
        part = replace(held, geometry=geometry, shape=shape) if held else self._new_part(geometry, shape)
        return (_Overridden(self, geometry, shape, inherited=part) if overrides_sample(self) else part,)


def overrides_sample(noise: BuiltInNoise) -> bool:
    """A user's subclass that draws its own samples may be any noise, so no closed form holds for it."""
    return type(noise).sample is not BuiltInNoise.sample


class BuiltInPart(NoisePart):
    def as_noise(self) -> Noise:
        noise = copy(self.source)
        vars(noise)["_fitted"] = self
        return noise


@dataclass(frozen=True, eq=False, kw_only=True)
class _Overridden(NoisePart):
    """Of a subclass with its own `sample`. That may call `super().sample`, which draws from `inherited`."""

    inherited: NoisePart

    def fitted_to(self, observation: Observation) -> NoisePart:
        fitted = self.inherited.fitted_to(replace(observation, exposures=None))
        return NoisePart.fitted_to(replace(self, source=fitted.as_noise(), inherited=fitted), observation)

    def on(self, signal: np.ndarray) -> NoisePart:
        return replace(self, source=self.inherited.on(signal).as_noise())

    def without_next(self, generator: torch.Generator) -> NoisePart:
        rest = self.inherited.without_next(generator)
        return replace(self, source=rest.as_noise(), inherited=rest)

    @property
    def distinct_samples(self) -> float:
        return self.inherited.distinct_samples

    @property
    def bad_pixels(self) -> np.ndarray | None:
        return self.inherited.bad_pixels
