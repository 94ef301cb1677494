"""The model of an observation, y = A x + Σ ε. Methods, error bars and `measure` all go through it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from ..fields.arrays import Style, arranged, as_planes, fit_planes, planes_like
from ..fields.choice import geometry_named
from ..fields.domain import FieldShape
from ..fields.geometry import Geometry
from ..fields.observation import Observation
from .base import Noise, NoisePart, _FittedSum
from .gaussian_model import LocalGaussian
from .streams import new_generator


@dataclass(frozen=True)
class ObservationModel:
    """y = A x + ε₁ + … + εₙ, for fields of one geometry and shape (C, H, W).

    Attributes:
        parts: The independent noises εᵢ, in the units of y.
        operator: A, a linear and differentiable map of (C, H, W). It is applied in the units of y and on
            the standardised scale alike, so it must keep a constant image as it is.

    Example:
        >>> from scs_lightning.fields.plane import PLANE
        >>> model = ObservationModel.of(scs.GaussianNoise(sigma=2), PLANE, (1, 64, 64))
        >>> y = model.simulate(np.full((1, 64, 64), 10.0), seed=0)
        >>> round(y.mean()), round(y.std())
        (10, 2)
    """

    parts: tuple[NoisePart, ...]
    operator: Callable[[Tensor], Tensor] = field(default_factory=torch.nn.Identity)

    @classmethod
    def of(cls, noise: Noise, geometry: Geometry, shape: FieldShape) -> Self:
        """The model as the user describes it, before it has seen any image."""
        return cls(noise._parts(geometry, shape))

    def fitted_to(self, observation: Observation) -> Self:
        return replace(self, parts=tuple(part.fitted_to(observation) for part in self.parts))

    def sample_noise(self, count: int, generator: torch.Generator) -> Tensor:
        """Draws of Σ ε, as (count, C, H, W)."""
        return reduce(torch.add, (part.sample(count, generator) for part in self.parts))

    def simulate(self, signal: np.ndarray, seed: int, power: float = 1.0) -> np.ndarray:
        """A y that the signal x could have given. `power` multiplies the variance of the noise."""
        seen = self.operator(torch.from_numpy(signal)).numpy()
        model = replace(self, parts=tuple(part.on(seen) for part in self.parts))
        y = seen + power**0.5 * model.sample_noise(1, new_generator(seed, "added"))[0].numpy()
        return y if model.gaussian is None or model.gaussian.shift is None else y + model.gaussian.shift

    def without_simulated(self, seed: int) -> Self:
        """The model to fit after `simulate`: a bank that kept the added sample would flatter the result."""
        generator = new_generator(seed, "added")
        return replace(self, parts=tuple(part.without_next(generator) for part in self.parts))

    @property
    def noise(self) -> Noise:
        """Σ ε, as the user gets it back."""
        return self.parts[0].as_noise() if len(self.parts) == 1 else _FittedSum(self.parts)

    @property
    def is_symmetric(self) -> bool:
        return all(part.source.symmetric for part in self.parts)

    @property
    def gaussian(self) -> LocalGaussian | None:
        """The closed form of Σ ε. Only a lone part that is Gaussian, or nearly so, gives one."""
        return self.parts[0].gaussian if len(self.parts) == 1 else None

    @property
    def power_error(self) -> float:
        """The relative standard error of the noise's power: zero unless it was estimated."""
        return max(part.gaussian.model.uncertainty if part.gaussian else 0.0 for part in self.parts)

    @property
    def alternative(self) -> Self | None:
        """A model with more noise that explains y too, and that the error bars must cover."""
        parts = tuple(part.alternative or part for part in self.parts)
        return None if parts == self.parts else replace(self, parts=parts)


def observe(
    image: Any, noise: Noise, mask: Any, geometry: Geometry, **options: Any
) -> tuple[Observation, ObservationModel]:
    """y without the pixels that the noise marks as bad, and its model, which is not yet fitted.

    `options` are those of `Observation.of`.
    """
    shape = arranged(image, "The image", geometry).shape
    model = ObservationModel.of(noise, geometry, shape)
    for bad in (part.bad_pixels for part in model.parts if part.bad_pixels is not None):
        bad = fit_planes(bad, shape, "The weight map", True, geometry)
        bad = bad if mask is None else bad | (planes_like(mask, shape, "The mask", geometry, True) != 0)
        mask = geometry.put_back(bad, (len(bad), *geometry.user_shape(shape)[-geometry.axes :]))
    return Observation.of(image, mask, geometry=geometry, **options), model


def add_noise(clean: Any, noise: Noise, seed: int, geometry: str = "plane") -> Any:
    """`clean` plus one sample of `noise`, as floats and unclipped. A clipped noise adds its mean shift."""
    style = Style.of(clean, geometry_named(geometry))
    planes = as_planes(clean, "The image", style.geometry)
    return style.image(ObservationModel.of(noise, style.geometry, planes.shape).simulate(planes, seed))


def without_added(noise: Noise, clean: Any, seed: int, geometry: Geometry) -> Noise:
    """The noise to fit after `add_noise`."""
    shape = arranged(clean, "The image", geometry).shape
    model = ObservationModel.of(noise, geometry, shape)
    return noise if (rest := model.without_simulated(seed)) == model else rest.noise
