"""Gaussian noise: white or coloured, of one level or of a level for each channel or pixel."""

from collections.abc import Sequence
from copy import copy
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..errors.checks import one_of
from ..fields.arrays import as_floats, as_planes, fit_planes
from ..fields.fourier import reflect
from ..fields.geometry import Geometry, Shape
from ..fields.observation import Observation
from ..fields.plane import PLANE
from ..formats import read_array
from ..formats.maps import split_selector
from .base import Noise, channels_height_width
from .estimate import estimate_sigma

_SLOPES = {"white": 0, "pink": -1, "blue": 1}  # power ∝ f^slope


class GaussianNoise(Noise):
    """ε = σ × (unit white noise, filtered to the colour or the spectrum).

    Args:
        sigma: The standard deviation of a pixel: a number, a list with one for each channel, a map
            (array or file), or "auto", which estimates white noise from each image.
        color: white, pink (power ∝ 1/f) or blue (power ∝ f).
        spectrum: E|fft2 ε|²/HW with DC at [0, 0], as an array or a file. It sets the level too,
            unless `sigma` is given.
    """

    symmetric = True
    _geometry: Geometry = PLANE

    def __init__(
        self,
        sigma: float | list[float] | str | Path | np.ndarray | Tensor = "auto",
        color: str = "white",
        spectrum: str | Path | np.ndarray | Tensor | None = None,
    ) -> None:
        self.sigma, self.color, self.spectrum = sigma, one_of("color", color, list(_SLOPES)), spectrum
        automatic = isinstance(sigma, str) and sigma == "auto"
        if spectrum is not None and color != "white":
            raise InputError(f"Both a spectrum and color={color!r} were given. Give one of the two.")
        if automatic and color != "white":
            raise InputError(f"The level of {color} noise cannot be estimated from an image. Give its sigma.")
        given = ([] if automatic else [sigma]) + [spectrum]
        self._files = [Path(split_selector(value)[0]) for value in given if isinstance(value, str | Path)]
        self._level = None if automatic else _read_sigma(sigma)
        self._spectrum = None
        if spectrum is not None:
            self._spectrum, level = _read_spectrum(spectrum)
            self._level = level if automatic else self._level

    def __repr__(self) -> str:
        sigma = self.sigma if getattr(self.sigma, "ndim", 0) < 2 else "<map>"
        return f"GaussianNoise(sigma={sigma!r}, color={self.color!r})"

    def describes_level(self) -> bool:
        return self._level is not None

    def source_files(self) -> list[Path]:
        return self._files

    def sample(self, count: int, shape: Sequence[int], generator: torch.Generator) -> Tensor:
        shape = channels_height_width(shape)
        level, power = self._level_for(shape), self._power_for(shape)
        noise = torch.randn(count, *shape, generator=generator, dtype=torch.float32, device=generator.device)
        if power is not None:
            noise = self._geometry.colour(noise, torch.from_numpy(power))
        if 0 < level.max() < 1e-30 or level.max() > 1e30:
            noise = noise.double()
        return noise.mul_(torch.from_numpy(level).to(noise))

    def _level_for(self, shape: tuple[int, int, int]) -> np.ndarray:
        """σ, to broadcast against (C, H, W)."""
        level = self._level
        if level is None:
            raise InputError('Noise with sigma="auto" has no level to draw from. Give its sigma.')
        if level.shape[1:] != (1, 1):
            gaps = np.isnan(fit_planes(level, shape, "The sigma map", shared=True))
            return np.where(gaps, np.nanmedian(level), level) if gaps.any() else level
        if len(level) not in (1, shape[0]):
            raise InputError(
                f"sigma has {len(level)} values, but the image has {shape[0]} channel(s). "
                "Give one value, or one for each channel."
            )
        return level

    def _power_for(self, shape: tuple[int, int, int]) -> np.ndarray | None:
        """The spectrum's shape, (1 or C, H, W) with a mean of one; None if it is flat."""
        if self._spectrum is not None:
            return fit_planes(self._spectrum, shape, "The spectrum", shared=True)
        return None if self.color == "white" else _power_law(self._geometry, shape[1:], _SLOPES[self.color])

    def _fitted_to(self, observation: Observation) -> "GaussianNoise":
        fitted = copy(self)
        fitted._geometry = observation.geometry
        if fitted._level is None:
            fitted._level = estimate_sigma(observation)[:, None, None] * observation.scale
        fitted._level_for(observation.shape)
        fitted._power_for(observation.shape)
        observation.refuse_gaps(np.isnan(fitted._level), "The sigma map")
        return fitted


def is_gaussian(noise: Noise) -> bool:
    """A subclass that draws its own samples may be anything."""
    return isinstance(noise, GaussianNoise) and type(noise).sample is GaussianNoise.sample


def _read_sigma(sigma: Any) -> np.ndarray:
    if isinstance(sigma, str | Path):
        if not Path(split_selector(sigma)[0]).is_file():
            raise InputError(
                f'sigma is {str(sigma)!r}, which is no file. Give a number, a map\'s file or "auto".'
            )
        sigma = read_array(Path(sigma))
    level = as_floats(sigma, "sigma")
    is_map = level.ndim > 1
    level = PLANE.arrange(level, "The sigma map") if is_map else level.reshape(-1, 1, 1)
    if isinstance(sigma, bool) or np.isnan(level).all() or (np.isnan(level).any() and not is_map):
        raise InputError("sigma must be finite. Give the noise's standard deviation, in the image's units.")
    if (lowest := np.nanmin(level)) < 0:
        raise InputError(f"sigma is negative ({lowest:g}). Give a standard deviation, which is 0 or more.")
    return level


def _read_spectrum(spectrum: Any) -> tuple[np.ndarray, np.ndarray]:
    """Its shape, with a mean of one, and the σ that it implies."""
    power = as_planes(
        read_array(Path(spectrum)) if isinstance(spectrum, str | Path) else spectrum, "The spectrum"
    )
    if not (power >= 0).all() or not power.any(axis=(1, 2)).all():
        raise InputError("The spectrum must be finite, not negative and not all zero. Give E|fft2 ε|²/HW.")
    variance = power.mean((1, 2), keepdims=True)
    # Real noise has the same power at k and −k.
    power = (power + reflect(torch.from_numpy(power)).numpy()) / 2
    return power / variance, np.sqrt(variance)


@lru_cache(maxsize=1)
def _power_law(geometry: Geometry, shape: Shape, slope: int) -> np.ndarray:
    radius = geometry.frequencies(shape)
    if radius.size == 1:
        raise InputError("A single pixel has no colour of noise. Use white noise.")
    power = np.power(radius, slope, out=np.zeros_like(radius), where=radius > 0)
    return (power / power.mean())[None]
