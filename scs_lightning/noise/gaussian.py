"""Gaussian noise, as the user describes it."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from ..errors import InputError
from ..errors.checks import one_of
from ..fields.choice import geometry_of_partner
from ..fields.domain import FieldShape
from ..fields.geometry import Geometry
from ..formats.maps import setting_of
from .arguments import level_for, read_covariance, read_level
from .base import Noise
from .built_in import BuiltInNoise, overrides_sample
from .gaussian_model import GaussianModel
from .gaussian_part import SLOPES, GaussianPart
from .pixel_covariance import PixelCovariance
from .spectra import Spectrum, files_of, model_of, read_spectra

Level = float | list[float] | str | Path | np.ndarray | Tensor
_LONGEST_SHOWN = 200  # characters of a list in a repr


class GaussianNoise(BuiltInNoise):
    """ε = σ × (unit white noise, filtered to the colour or the spectrum).

    With no argument, all is estimated from each image: the spectrum, the covariance between channels, and how
    the level changes with brightness and with place. Impulses are then replaced where the evidence is clear.

    Args:
        sigma: The standard deviation of a pixel: a number, a list with one for each channel, a map
            (array or file), or "auto", which estimates it from each image.
        color: white, pink (power ∝ 1/f), blue (power ∝ f), or auto if the noise is known to be correlated and
            its spectrum is to be estimated. Without it, a given level is that of white noise.
        spectrum: E|fft2 ε|²/HW with DC at [0, 0], as an array or a file. It sets the level too,
            unless that is given. For a series it is E|fft ε|²/T, and for a sky C_ℓ from ℓ = 0. On a plane
            it may be a pair (k, power), with k in cycles per pixel. For Q and U, or I, Q and U, it may be
            a dict of TT, EE, BB and TE, a file of healpy.write_cl, or a text table such as CAMB's.
        variance: σ², in place of `sigma`.
        weight: 1/σ², in place of `sigma`. A weight of zero marks a bad pixel.
        covariance: Between the channels, C×C. It may be singular. One σ or one map rescales it.
            Or one for each pixel, (C, C, …pixels), as an array or a file such as planck.fits[COV].

    Example:
        >>> noise = scs.GaussianNoise(sigma=2, color="pink")
        >>> round(noise.sample(16, (1, 64, 64), torch.Generator()).std().item())
        2
    """

    symmetric = True

    def __init__(
        self,
        sigma: Level = "auto",
        color: str | None = None,
        spectrum: dict[str, Any]
        | list[Any]
        | tuple[Any, ...]
        | str
        | Path
        | np.ndarray
        | Tensor
        | None = None,
        variance: Level | None = None,
        weight: Level | None = None,
        covariance: list[list[float]] | str | Path | np.ndarray | Tensor | None = None,
    ) -> None:
        self.sigma, self.spectrum = sigma, spectrum
        self.variance, self.weight, self.covariance = variance, weight, covariance
        is_auto = isinstance(sigma, str) and sigma == "auto"
        others = {"variance": variance, "weight": weight}
        levels = ({} if is_auto else {"sigma": sigma}) | {k: v for k, v in others.items() if v is not None}
        if len(levels) > 1:
            raise InputError(
                f"{' and '.join(levels)} were both given. Give one of sigma, variance and weight."
            )
        is_coloured = color is not None and one_of("color", color, [*SLOPES, "auto"]) != "white"
        if is_coloured and spectrum is not None:
            raise InputError(f"Both a spectrum and color={color!r} were given. Give one of the two.")
        self._files = [file for each in (*levels.values(), covariance, spectrum) for file in files_of(each)]
        self._level_name = next(iter(levels), "sigma")
        level = read_level(self._level_name, levels[self._level_name]) if levels else None
        self._order = setting_of(levels.get(self._level_name)).geometry  # that the level's file declares
        self._spectra = None if spectrum is None else read_spectra(spectrum)
        if covariance is not None and isinstance(self._spectra, dict):
            raise InputError(
                "Spectra of T, E and B already say how the channels are correlated. For a second noise with "
                "that covariance, add the two: GaussianNoise(spectrum=…) + GaussianNoise(covariance=…)."
            )
        self._maps, mixing = None, None
        if covariance is not None:
            read, order = read_covariance(covariance)
            if not isinstance(read, PixelCovariance):
                level, mixing = _rescaled(*read, level)
            elif level is None or (level.size == 1 and np.isfinite(level).all()):
                self._maps, self._order = read, order
            else:
                raise InputError(
                    f"covariance already gives the level at each pixel. Leave {self._level_name} out, or "
                    "give one number."
                )
        self._level, self._mixing = level, mixing
        self._has_level = not (level is None and spectrum is None and covariance is None)
        if not self._has_level and color in ("pink", "blue"):
            raise InputError(f"The level of {color} noise cannot be estimated from an image. Give its sigma.")
        self.color = "white" if color is None and self._has_level else color
        self._last: tuple[Any, GaussianModel, np.ndarray | None] | None = None

    def __repr__(self) -> str:
        if isinstance(self._fitted, GaussianPart) and self._fitted.model is not None:
            return f"GaussianNoise(<{self}>)"
        names = [
            "sigma",
            "color" if self.spectrum is None else "spectrum",
            "variance",
            "weight",
            "covariance",
        ]
        given = {name: value for name in names if (value := getattr(self, name)) is not None}
        return f"GaussianNoise({', '.join(f'{name}={_shown(value)}' for name, value in given.items())})"

    def describes_level(self) -> bool:
        return self._fitted.model is not None if isinstance(self._fitted, GaussianPart) else self._has_level

    def _is_left_to_estimate(self) -> bool:
        if isinstance(self._fitted, GaussianPart):
            return self._fitted.is_open
        return not self._has_level or self.color == "auto"

    def source_files(self) -> list[Path]:
        return self._files

    def _new_part(self, geometry: Geometry, shape: FieldShape) -> GaussianPart:
        model, gaps, last = None, None, self._last
        if self._has_level:
            if last is None or last[0] != (geometry.name, shape):  # `sample` asks again and again
                last = self._last = (geometry.name, shape), *self._model_for(geometry, shape)
            _, model, gaps = last
        name = self._level_name
        return GaussianPart(self, geometry, shape, model=model, color=self.color, level_name=name, gaps=gaps)

    def _model_for(self, geometry: Geometry, shape: FieldShape) -> tuple[GaussianModel, np.ndarray | None]:
        """With the gaps of a covariance for each pixel."""
        name = self._level_name
        order = geometry_of_partner(
            self._order, geometry, "The covariance" if self._maps else f"The {name} map"
        )
        level = None if self._level is None else level_for(self._level, order, shape, name)
        if self._spectra is None:
            model = GaussianModel(np.ones((1, 1, 1)), traits=(self.color or "white",))
        else:
            model = model_of(self._spectra, geometry, shape)
        if self._maps is not None:
            maps = self._maps.arranged(order, shape)
            own = maps.model()
            model = replace(model, level=own.level, mixing=own.mixing, correlation=own.correlation)
            return _with_sigma(model, level, name), maps.gaps
        if model.polarised is not None:
            return _with_sigma(model, level, name), None
        return replace(model, level=model.level if level is None else level, mixing=self._mixing), None


def is_gaussian(noise: Noise) -> bool:
    return isinstance(noise, GaussianNoise) and not overrides_sample(noise)


def is_estimated_in_full(noise: Noise) -> bool:
    """Whether this is the default, of which nothing is given."""
    return isinstance(noise, GaussianNoise) and noise.color is None and not noise.describes_level()


def has_plain_spectra(noise: Noise, count: int) -> bool:
    """Whether it was given an array of so many rows as its spectrum."""
    spectra = noise._spectra if isinstance(noise, GaussianNoise) else None
    return isinstance(spectra, Spectrum) and spectra.values.shape[:-1] == (count,)


def _shown(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{key!r}: {_shown(each)}' for key, each in value.items())}}}"
    is_long = isinstance(value, list | tuple) and len(repr(value)) > _LONGEST_SHOWN
    return "<array>" if getattr(value, "ndim", 0) or is_long else repr(value)


def _with_sigma(model: GaussianModel, level: np.ndarray | None, name: str) -> GaussianModel:
    """With `level` as the root mean square over the channels, if it is given."""
    if level is None:
        return model
    if len(level) > 1:
        raise InputError(f"The spectra already give each channel's level. Leave {name} out, or give one map.")
    shares = model.level / (np.sqrt(np.mean(model.channel_sigma(model.level) ** 2)) or 1)
    with np.errstate(invalid="ignore"):
        return replace(model, level=np.where(np.isinf(level), np.inf, shares * level))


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
