"""Gaussian noise on one image: checked against its shape, and estimated from it as far as is needed."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..fields.arrays import fit_planes
from ..fields.fourier import Shape
from ..fields.geometry import Geometry
from ..fields.observation import Observation
from .base import NoisePart
from .built_in import BuiltInPart
from .estimation.beside import estimate_beside
from .estimation.fit import estimate, estimate_shape, estimate_white
from .gaussian_model import GaussianModel, LocalGaussian
from .streams import new_generator

_DRAWS_FOR_A_SPECTRUM = 4
SLOPES = {"white": 0, "pink": -1, "blue": 1}  # power ∝ f^slope


@dataclass(frozen=True, eq=False, kw_only=True)
class GaussianPart(BuiltInPart):
    """`model` as it was given or estimated. `gaussian` is that model made ready to draw from.

    Attributes:
        model: None while the level is still to be estimated.
        color: As the user gave it.
        level_name: The argument that gave the level, for messages.
        brightness: The signal, (C, H, W), for a model that follows it.
        is_blurred: Whether `brightness` is the local mean of y, and not the signal itself.
        unused: The image's bad pixels, where a map may hold any placeholder.
        gaps: Where a covariance for each pixel had none.
    """

    model: GaussianModel | None
    color: str | None
    level_name: str
    brightness: np.ndarray | None = None
    is_blurred: bool = False
    unused: np.ndarray | None = None
    gaps: np.ndarray | None = None

    def __str__(self) -> str:
        return repr(self.source) if self.model is None else f"Gaussian, {self.gaussian.describe()}"

    def _draw(self, count: int, generator: torch.Generator) -> Tensor:
        return self.gaussian.sample(count, self.shape, generator, self.geometry)

    @property
    def is_open(self) -> bool:
        """Whether its level or its spectrum is still to be estimated."""
        return self.model is None or self.model.traits == ("auto",)

    def fitted_to(self, observation: Observation, beside: tuple[NoisePart, ...] = ()) -> "GaussianPart":
        """`beside` are the other parts of a sum, already fitted."""
        model, repeats = self.model, observation.exposures
        if model is None and beside:
            model = _left_by(beside, observation, self.color)
        elif model is None:  # with repeats, the estimate is already that of their mean
            is_white = self.color == "white"
            model = estimate_white(observation) if is_white else estimate(observation, self.color == "auto")
        elif repeats is not None:
            model = model.averaged(len(repeats.stack))
        if repeats is not None and repeats.spread is not None:
            model = model.scaled(repeats.spread)
        if model.traits == ("auto",):
            white = self._checked(replace(model, traits=()))
            shaped = _left_by(beside, observation, "auto") if beside else estimate_shape(observation, white)
            model = replace(shaped, level=model.level, mixing=model.mixing, correlation=model.correlation)
        follows = model.follows_signal or (model.alternative and model.alternative.follows_signal)
        self._checked(model)
        observation.refuse_gaps(np.isnan(model.level), f"The {self.level_name} map is negative, or")
        if self.gaps is not None:
            observation.refuse_gaps(self.gaps, "The covariance is not positive semi-definite, or")
        brightness = observation.local_mean() if follows else None
        unused = None if observation.good is None else ~observation.good.cpu().numpy()
        return replace(self, model=model, brightness=brightness, is_blurred=True, unused=unused)

    def on(self, signal: np.ndarray) -> "GaussianPart":
        return replace(self, brightness=np.nan_to_num(signal, nan=np.nanmean(signal)), is_blurred=False)

    @cached_property
    def gaussian(self) -> LocalGaussian:
        if self.model is None:
            raise InputError('Noise with sigma="auto" has no level to draw from. Give its sigma.')
        model = self._checked(self.model)
        if model.follows_signal and self.brightness is not None:
            fit_planes(self.brightness, self.shape, "The image that this noise follows")
        return model.on(self.brightness, self.is_blurred)

    @property
    def is_polarised(self) -> bool:
        return self.model is not None and self.model.polarised is not None

    @property
    def alternative(self) -> "GaussianPart | None":
        return replace(self, model=self.model.alternative) if self.model and self.model.alternative else None

    @property
    def bad_pixels(self) -> np.ndarray | None:
        return np.isinf(self.model.level) if self.model and np.isinf(self.model.level).any() else None

    def _checked(self, model: GaussianModel) -> GaussianModel:
        """Against the shape, with its colour as a spectrum and the gaps of its map filled."""
        if model.traits == ("auto",):
            raise InputError('Noise with color="auto" has no spectrum to draw from. Give its spectrum.')
        level, power, shape, name = model.level, model.power, self.shape, self.level_name
        if model.mixing is not None and len(model.mixing) != shape[0]:
            raise InputError(
                f"covariance is for {len(model.mixing)} channels, but the image has {shape[0]}. "
                "Give a row and a column for each channel."
            )
        if level.shape[1:] != (1, 1):
            known = np.isfinite(fit_planes(level, shape, f"The {name} map", True, self.geometry))
            if self.unused is not None and self.unused.shape == shape:
                is_shared = len(level) == 1 or model.mixing is not None
                known &= ~(self.unused.all(0) if is_shared else self.unused)
            if not known.all():
                usual = [np.median(p[ok]) if ok.any() else 0 for p, ok in zip(level, known, strict=True)]
                level = np.where(known, level, np.reshape(usual, (-1, 1, 1)))
        elif len(level) != shape[0] and (len(level) > 1 or model.follows_signal):
            raise InputError(
                f"{name} has {len(level)} values, but the image has {shape[0]} channel(s). "
                "Give one value, or one for each channel."
            )
        if power is not None:
            fit_planes(power, shape, "The spectrum", True, self.geometry)
        elif self.color in ("pink", "blue"):
            power = _power_law(self.geometry, shape[1:], SLOPES[self.color])
        return replace(model, level=level, power=power)


def _left_by(parts: tuple[NoisePart, ...], observation: Observation, color: str | None) -> GaussianModel:
    generator, count = new_generator(0, "beside"), _DRAWS_FOR_A_SPECTRUM if color == "auto" else 1
    draws = np.sum([part.sample(count, generator).double().numpy() for part in parts], 0)
    is_even = all(part.gaussian is None or part.gaussian.level.shape[1:] == (1, 1) for part in parts)
    return estimate_beside(observation, draws - draws.mean((2, 3), keepdims=True), color, is_even)


@lru_cache(maxsize=1)
def _power_law(geometry: Geometry, shape: Shape, slope: int) -> np.ndarray:
    radius = geometry.frequencies(shape)
    if radius.size == 1:
        raise InputError("A single pixel has no colour of noise. Use white noise.")
    power = np.power(radius, slope, out=np.zeros_like(radius), where=radius > 0)
    return (power / power.mean())[None]
