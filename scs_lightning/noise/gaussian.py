"""Gaussian noise: as the user describes it, or as the image shows it."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..errors.checks import one_of
from ..fields.arrays import fit_planes
from ..fields.choice import geometry_of_partner
from ..fields.fourier import Shape
from ..fields.geometry import Geometry
from ..fields.observation import Observation
from ..fields.plane import PLANE
from ..formats.maps import setting_of, split_selector
from .arguments import level_for, read_covariance, read_level, read_spectrum, shape_and_level
from .base import Noise, channels_height_width, spread_for
from .estimation.fit import estimate, estimate_shape, estimate_white
from .model import LocalNoise, NoiseModel

_SLOPES = {"white": 0, "pink": -1, "blue": 1}  # power ∝ f^slope

Level = float | list[float] | str | Path | np.ndarray | Tensor


class GaussianNoise(Noise):
    """ε = σ × (unit white noise, filtered to the colour or the spectrum).

    With no argument, all is estimated from each image: the spectrum, the covariance between channels, and how
    the level changes with brightness and with place.

    Args:
        sigma: The standard deviation of a pixel: a number, a list with one for each channel, a map
            (array or file), or "auto", which estimates it from each image.
        color: white, pink (power ∝ 1/f), blue (power ∝ f), or auto if the noise is known to be correlated and
            its spectrum is to be estimated. Without it, a given level is that of white noise.
        spectrum: E|fft2 ε|²/HW with DC at [0, 0], as an array or a file. It sets the level too,
            unless that is given. For a series it is E|fft ε|²/T, and for a sky C_ℓ from ℓ = 0.
        variance: σ², in place of `sigma`.
        weight: 1/σ², in place of `sigma`. A weight of zero marks a bad pixel.
        covariance: Between the channels, C×C. It may be singular. One σ or one map rescales it.
    """

    symmetric = True
    _geometry: Geometry = PLANE
    _fitted_shape = (0, 0, 0)
    _spectrum: np.ndarray | None = None  # as it was given
    _spectrum_sets_level = False
    _order: str | None = None  # the geometry that the file of the level declares
    _spread: np.ndarray | None = None  # a factor on σ, where repeats do not all count in full
    _local: LocalNoise | None = None  # once it is fitted to an image

    def __init__(
        self,
        sigma: Level = "auto",
        color: str | None = None,
        spectrum: str | Path | np.ndarray | Tensor | None = None,
        variance: Level | None = None,
        weight: Level | None = None,
        covariance: list[list[float]] | np.ndarray | Tensor | None = None,
    ) -> None:
        self.sigma, self.spectrum = sigma, spectrum
        self.variance, self.weight, self.covariance = variance, weight, covariance
        levels = {"sigma": sigma} if not (isinstance(sigma, str) and sigma == "auto") else {}
        levels |= {
            name: value for name, value in (("variance", variance), ("weight", weight)) if value is not None
        }
        if len(levels) > 1:
            raise InputError(
                f"{' and '.join(levels)} were both given. Give one of sigma, variance and weight."
            )
        if (
            color is not None
            and one_of("color", color, [*_SLOPES, "auto"]) != "white"
            and spectrum is not None
        ):
            raise InputError(f"Both a spectrum and color={color!r} were given. Give one of the two.")
        self._files = [
            Path(split_selector(v)[0]) for v in (*levels.values(), spectrum) if isinstance(v, str | Path)
        ]
        self._level_name = next(iter(levels), "sigma")
        level = read_level(self._level_name, levels[self._level_name]) if levels else None
        self._order = setting_of(levels.get(self._level_name)).geometry
        self._bad = np.isinf(level) if level is not None and np.isinf(level).any() else None
        mixing = power = None
        if covariance is not None:
            level, mixing = _rescaled(*read_covariance(covariance), level)
        if spectrum is not None:
            self._spectrum, self._spectrum_sets_level = read_spectrum(spectrum), level is None
            power, implied = shape_and_level(PLANE.power_of(np.atleast_2d(self._spectrum), (0, 0)))
            level = implied if level is None else level
        if level is None and color in ("pink", "blue"):
            raise InputError(f"The level of {color} noise cannot be estimated from an image. Give its sigma.")
        self.color = "white" if color is None and level is not None else color
        traits = ("of a given spectrum",) if power is not None else (self.color or "white",)
        self._model = None if level is None else NoiseModel(level, power, mixing, traits=traits)

    def __repr__(self) -> str:
        if self._local is not None:
            return f"GaussianNoise(<{self}>)"
        given = {name: getattr(self, name) for name in ("sigma", "color", "variance", "weight", "covariance")}
        shown = {
            name: "<array>" if getattr(v, "ndim", 0) > 1 else v for name, v in given.items() if v is not None
        }
        return f"GaussianNoise({', '.join(f'{name}={value!r}' for name, value in shown.items())})"

    def __str__(self) -> str:
        return super().__str__() if self._local is None else f"Gaussian, {self._local.describe()}"

    def describes_level(self) -> bool:
        return self._model is not None

    def source_files(self) -> list[Path]:
        return self._files

    def sample(self, count: int, shape: Sequence[int], generator: torch.Generator) -> Tensor:
        shape = channels_height_width(shape)
        local = self._local
        if local is None or self._fitted_shape != shape:
            model = self._model_for(shape)
            if model.follows_signal:
                fit_planes(np.broadcast_to(0, self._fitted_shape), shape, "The image that this noise follows")
            local = model.on(None)
        return local.sample(count, shape, generator, self._geometry)

    def _model_for(self, shape: tuple[int, int, int]) -> NoiseModel:
        """Checked against the shape, with its colour as a spectrum and the gaps of its map filled."""
        model, name = self._model, self._level_name
        if model is None:
            raise InputError('Noise with sigma="auto" has no level to draw from. Give its sigma.')
        if model.traits == ("auto",):
            raise InputError('Noise with color="auto" has no spectrum to draw from. Give its spectrum.')
        level, power, geometry = level_for(model.level, PLANE, shape, name), model.power, self._geometry
        if model.mixing is not None and len(model.mixing) != shape[0]:
            raise InputError(
                f"covariance is for {len(model.mixing)} channels, but the image has {shape[0]}. "
                "Give a row and a column for each channel."
            )
        if level.shape[1:] != (1, 1):
            known = np.isfinite(fit_planes(level, shape, f"The {name} map", True, geometry))
            if not known.all():
                level = np.stack(
                    [
                        np.where(ok, p, np.median(p[ok]) if ok.any() else 0)
                        for p, ok in zip(level, known, strict=True)
                    ]
                )
        elif len(level) != shape[0] and (len(level) > 1 or model.follows_signal):
            raise InputError(
                f"{name} has {len(level)} values, but the image has {shape[0]} channel(s). "
                "Give one value, or one for each channel."
            )
        if power is not None:
            fit_planes(power, shape, "The spectrum", True, geometry)
        elif self.color in ("pink", "blue"):
            power = _power_law(geometry, shape[1:], _SLOPES[self.color])
        level = level if self._spread is None else level * spread_for(self._spread, shape)
        return replace(model, level=level, power=power)

    def _laid_on(self, geometry: Geometry, shape: tuple[int, int, int]) -> Noise:
        if not is_gaussian(self) and geometry.user_shape(shape) != shape:
            return super()._laid_on(geometry, shape)
        model, name = self._model, self._level_name
        source = geometry_of_partner(self._order, geometry, f"The {name} map")
        if geometry.place == self._geometry.place:
            return self
        if model is not None:
            level, power = level_for(model.level, source, shape, name), model.power
            if self._spectrum is not None:
                power, implied = shape_and_level(geometry.power_of(self._spectrum, shape[1:]))
                level = implied if self._spectrum_sets_level else level
            model = replace(model, level=level, power=power)
        laid = self._with(model)
        laid._geometry = geometry
        laid._bad = None if self._bad is None else level_for(self._bad, source, shape, name)
        return laid

    def _bad_pixels(self) -> np.ndarray | None:
        return self._bad

    def _averaged(self, exposures: int, spread: np.ndarray | None) -> Noise:
        if not is_gaussian(self):
            return super()._averaged(exposures, spread)
        mean = self._with(self._model and self._model.averaged(exposures))
        mean._spread = spread
        return mean

    def _on(self, signal: np.ndarray) -> Noise:
        channels, height, width = signal.shape
        noise = self._with(self._model)
        noise._fitted_shape = channels, height, width
        noise._local = self._model_for(noise._fitted_shape).on(np.nan_to_num(signal, nan=np.nanmean(signal)))
        return noise

    def _closed_form(self) -> LocalNoise | None:
        return self._local if is_gaussian(self) else None

    def _rival(self) -> Noise | None:
        return self._with(self._model.rival) if self._model is not None and self._model.rival else None

    def _fitted_to(self, observation: Observation) -> "GaussianNoise":
        model = self._model
        if model is None:
            is_white = self.color == "white"
            model = estimate_white(observation) if is_white else estimate(observation, self.color == "auto")
        elif model.traits == ("auto",):
            white = self._with(replace(model, traits=()))._model_for(observation.shape)
            model = replace(estimate_shape(observation, white), level=model.level)
        fitted = self._with(model)
        fitted._geometry, fitted._fitted_shape = observation.geometry, observation.shape
        brightness = observation.local_mean() if model.follows_signal else None
        fitted._local = fitted._model_for(observation.shape).on(brightness, is_blurred=True)
        gaps = np.isnan(level_for(model.level, PLANE, observation.shape, self._level_name))
        observation.refuse_gaps(gaps, f"The {self._level_name} map")
        return fitted

    def _with(self, model: NoiseModel | None) -> "GaussianNoise":
        noise = copy(self)
        noise._model, noise._local = model, None
        return noise


def is_gaussian(noise: Noise) -> bool:
    """A subclass that draws its own samples may be anything."""
    return isinstance(noise, GaussianNoise) and type(noise).sample is GaussianNoise.sample


def _rescaled(
    sources: np.ndarray, mixing: np.ndarray, level: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """With `level` as the root mean square over the channels, if it is given."""
    if level is None:
        return sources, mixing
    if len(level) > 1:
        raise InputError(
            "covariance already gives each channel's level. Leave the other out, or give one map."
        )
    with np.errstate(invalid="ignore"):
        scaled = np.where(np.isinf(level), np.inf, sources * level)
    return scaled, mixing / (np.sqrt(np.mean(mixing**2 @ sources.ravel() ** 2)) or 1)


@lru_cache(maxsize=1)
def _power_law(geometry: Geometry, shape: Shape, slope: int) -> np.ndarray:
    radius = geometry.frequencies(shape)
    if radius.size == 1:
        raise InputError("A single pixel has no colour of noise. Use white noise.")
    power = np.power(radius, slope, out=np.zeros_like(radius), where=radius > 0)
    return (power / power.mean())[None]
