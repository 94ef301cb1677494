"""The model of an observation, y = A x + Σ ε. Methods, error bars and `measure` all go through it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from math import hypot
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..errors.limits import check_size
from ..fields.arrays import Style, arranged, as_numpy, as_planes, fit_planes, planes_like
from ..fields.choice import geometry_named
from ..fields.domain import FieldShape
from ..fields.geometry import Geometry
from ..fields.observation import Observation
from ..instrument.convolution import Convolution
from ..instrument.transfer import SHARP, Transfer
from .base import Noise, NoisePart
from .found import FoundPart, in_the_mean, take_out
from .gaussian import GaussianNoise, is_estimated_in_full
from .gaussian_model import LocalGaussian
from .gaussian_part import GaussianPart
from .gaussian_sum import described_as_one, fewest_terms
from .impulse import ImpulsePart, suspected_impulses
from .streams import new_generator
from .sum import sum_of

_ERROR_OF_REPLACING = 2.0  # times the share of the pixels; set by the coverage under salt and pepper


@dataclass(frozen=True)
class ObservationModel:
    """y = A x + ε₁ + … + εₙ, for fields of one geometry and shape (C, H, W).

    Attributes:
        parts: The independent noises εᵢ, in the units of y.
        beam: A. Without one, it is the identity.
        taken_out: The noises that y no longer holds (`found.py`), by their place in the user's sum.
        may_keep_impulses: The default noise left something in y that may be one.

    Example:
        >>> from scs_lightning.fields.plane import PLANE
        >>> model = ObservationModel.of(scs.GaussianNoise(sigma=2), PLANE, (1, 64, 64))
        >>> y = model.simulate(np.full((1, 64, 64), 10.0), seed=0)
        >>> round(y.mean()), round(y.std())
        (10, 2)
    """

    parts: tuple[NoisePart, ...]
    beam: Convolution | None = None
    taken_out: Mapping[int, FoundPart] = field(default_factory=dict)
    may_keep_impulses: bool = False

    @classmethod
    def of(cls, noise: Noise, geometry: Geometry, shape: FieldShape) -> Self:
        """The model as the user describes it, before it has seen any image."""
        return cls(noise._parts(geometry, shape))

    def fitted_to(self, observation: Observation) -> Self:
        """A part that is left to estimate comes last, and is what the others do not explain."""
        known = {part: part.fitted_to(observation) for part in self.parts if not _is_open(part)}

        def fitted(part: NoisePart) -> NoisePart:
            if isinstance(part, GaussianPart) and part not in known:
                return part.fitted_to(observation, beside=tuple(known.values()))
            return known[part]

        return replace(self, parts=tuple(map(fitted, self.parts)))

    def behind(self, transfers: tuple[Transfer, ...], observation: Observation, may_wrap: bool) -> Self:
        """With a beam for each channel, unless they blur nothing."""
        is_sharp = all(each == SHARP for each in transfers)
        return self if is_sharp else replace(self, beam=Convolution.of(transfers, observation, may_wrap))

    def sample_noise(self, count: int, generator: torch.Generator) -> Tensor:
        """Draws of Σ ε, as (count, C, H, W)."""
        return reduce(torch.add, (part.sample(count, generator) for part in self.parts))

    def simulated_noise(self, seed: int) -> Tensor:
        """(1, C, H, W). Each part has its own stream, so that `without_simulated` knows what it drew."""
        draws = (part.sample(1, new_generator(seed, "added", n)) for n, part in enumerate(self.parts))
        return reduce(torch.add, draws)

    def seen(self, signal: np.ndarray) -> np.ndarray:
        """A x, for (C, H, W) in the units of y."""
        return signal if self.beam is None else self.beam.of_planes(signal)

    def simulate(self, signal: np.ndarray, seed: int, power: float = 1.0) -> np.ndarray:
        """A y that the signal x could have given. `power` multiplies the variance of the noise."""
        seen = self.seen(signal)
        model = replace(self, parts=tuple(part.on(seen) for part in self.parts))
        y = seen + power**0.5 * model.simulated_noise(seed)[0].numpy()
        return y if model.gaussian is None or model.gaussian.shift is None else y + model.gaussian.shift

    def without_simulated(self, seed: int) -> Self:
        """The model to fit after `simulate`: a bank that kept the added sample would flatter the result."""
        rest = (part.without_next(new_generator(seed, "added", n)) for n, part in enumerate(self.parts))
        return replace(self, parts=tuple(rest))

    @property
    def noise(self) -> Noise:
        """Σ ε, of the parts that y still holds."""
        return sum_of([part.as_noise() for part in self.parts])

    @property
    def every_part(self) -> list[NoisePart]:
        """With those that were taken out, in the user's order."""
        parts = list(self.parts)
        for place, part in sorted(self.taken_out.items()):
            parts.insert(place, part)
        return parts

    @property
    def whole_noise(self) -> Noise:
        """As the user gets it back."""
        return sum_of([part.as_noise() for part in self.every_part])

    def as_given(self, observation: Observation) -> np.ndarray:
        """y with all its noise, as `Observation.planes` gives it."""
        found = (part.found.values for part in self.taken_out.values())
        return sum(found, observation.planes(observation.pixels))

    @property
    def is_symmetric(self) -> bool:
        return all(part.source.symmetric for part in self.parts)

    @property
    def is_polarised(self) -> bool:
        """Whether any part is described in E and B."""
        return any(map(_is_polarised, self.parts))

    @cached_property
    def terms(self) -> tuple[LocalGaussian, ...]:
        """The closed form of Σ ε, as independent terms. Empty unless every part is Gaussian, or nearly so."""
        terms = [term for part in self.parts if (term := part.gaussian)]
        return fewest_terms(terms) if len(terms) == len(self.parts) else ()

    @cached_property
    def gaussian(self) -> LocalGaussian | None:
        return described_as_one(self.terms) if self.terms else None

    @cached_property
    def power_error(self) -> float:
        """The relative standard error of the noise's power: zero unless it was estimated, or pixels replaced.

        A replaced pixel repeats its neighbours' noise, which so has more power at large scales.
        """
        own = max(part.gaussian.model.uncertainty if part.gaussian else 0.0 for part in self.parts)
        return hypot(own, 0.0 if self.replaced is None else _ERROR_OF_REPLACING * float(self.replaced.mean()))

    @property
    def variance_of_impulses(self) -> np.ndarray:
        """Of each value that was replaced, or perhaps should have been. It is zero at all others."""
        errors = (error for part in self.taken_out.values() if part.is_sparse for error in part.found.errors)
        return sum((error.level**2 for error in errors), np.zeros((1, 1, 1)))

    @cached_property
    def replaced(self) -> np.ndarray | None:
        """(C, H, W), true at the impulses."""
        masks = [mask for part in self.taken_out.values() if (mask := part.found.replaced) is not None]
        return np.logical_or.reduce(masks) if masks else None

    @property
    def alternative(self) -> Self | None:
        """A model with more noise that explains y too, and that the error bars must cover."""
        parts = tuple(part.alternative or part for part in self.parts)
        return None if parts == self.parts else replace(self, parts=parts)


def _is_open(part: NoisePart) -> bool:
    return isinstance(part, GaussianPart) and part.is_open


def _is_polarised(part: NoisePart) -> bool:
    return isinstance(part, GaussianPart) and part.is_polarised


def observe(
    image: Any, noise: Noise, mask: Any, geometry: Geometry, adds_impulses: bool = True, **options: Any
) -> tuple[Observation, ObservationModel]:
    """y without bad pixels, impulses and lines, and its model, whose other parts are not yet fitted.

    Only an old checkpoint turns `adds_impulses` off. `options` are those of `Observation.of`.
    """
    if geometry.axes == 1 and (given := as_numpy(image, "The image", may_be_complex=True)).ndim in (1, 2):
        check_size((len(np.atleast_2d(given)), 1, given.shape[-1]))  # before a sky is copied
    shape = arranged(image, "The image", geometry).shape
    parts = noise._parts(geometry, shape)
    if all(isinstance(part, FoundPart) for part in parts):
        parts += GaussianNoise()._parts(geometry, shape)
    sampled = tuple(part for part in parts if not isinstance(part, FoundPart))
    if any(map(_is_polarised, sampled)):
        if options.get("stokes") is False:
            raise InputError(
                "stokes is False, but the noise has spectra of E and B, which only Q and U have. "
                "Leave stokes out, or give a plain spectrum."
            )
        options["stokes"] = True if options.get("stokes") is None else options["stokes"]
    sought = {place: part for place, part in enumerate(parts) if isinstance(part, FoundPart)}
    is_default = len(sampled) == 1 and is_estimated_in_full(sampled[0].source)
    if adds_impulses and is_default and not any(isinstance(part, ImpulsePart) for part in parts):
        sought[len(parts)] = suspected_impulses(geometry, shape)
    for bad in (part.bad_pixels for part in sampled if part.bad_pixels is not None):
        bad = fit_planes(bad, shape, "The weight map", True, geometry)
        bad = bad if mask is None else bad | (planes_like(mask, shape, "The mask", geometry, True) != 0)
        mask = geometry.put_back(bad, (len(bad), *geometry.user_shape(shape)[-geometry.axes :]))
    by_exposure: list[list[FoundPart]] = []

    def clean(planes: np.ndarray) -> None:
        by_exposure.append(take_out(sought.values(), planes))

    observation = Observation.of(image, mask, geometry=geometry, clean=clean, **options)
    found = [in_the_mean(each, observation) for each in zip(*by_exposure, strict=True)]
    taken_out = {place: part for place, part in zip(sought, found, strict=True) if part.finding}
    is_in_doubt = any(isinstance(part, ImpulsePart) and part.is_in_doubt for part in found)
    return observation, ObservationModel(sampled, taken_out=taken_out, may_keep_impulses=is_in_doubt)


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
