"""Gaussian noise, as the user describes it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from torch import Tensor

from ..errors import InputError
from ..errors.checks import one_of
from ..fields.choice import geometry_of_partner
from ..fields.domain import FieldShape
from ..fields.geometry import Geometry
from ..fields.plane import PLANE
from ..formats.maps import setting_of, split_selector
from .arguments import level_for, read_covariance, read_level, read_spectrum, shape_and_level
from .base import Noise
from .built_in import BuiltInNoise, overrides_sample
from .gaussian_model import GaussianModel
from .gaussian_part import SLOPES, GaussianPart

Level = float | list[float] | str | Path | np.ndarray | Tensor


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
            unless that is given. For a series it is E|fft ε|²/T, and for a sky C_ℓ from ℓ = 0.
        variance: σ², in place of `sigma`.
        weight: 1/σ², in place of `sigma`. A weight of zero marks a bad pixel.
        covariance: Between the channels, C×C. It may be singular. One σ or one map rescales it.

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
        spectrum: str | Path | np.ndarray | Tensor | None = None,
        variance: Level | None = None,
        weight: Level | None = None,
        covariance: list[list[float]] | np.ndarray | Tensor | None = None,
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
        files = (each for each in (*levels.values(), spectrum) if isinstance(each, str | Path))
        self._files = [Path(split_selector(each)[0]) for each in files]
        self._level_name = next(iter(levels), "sigma")
        level = read_level(self._level_name, levels[self._level_name]) if levels else None
        self._order = setting_of(levels.get(self._level_name)).geometry  # that the level's file declares
        mixing = power = None
        if covariance is not None:
            level, mixing = _rescaled(*read_covariance(covariance), level)
        self._spectrum = None if spectrum is None else read_spectrum(spectrum)
        self._spectrum_sets_level = level is None
        if self._spectrum is not None:
            power, implied = shape_and_level(PLANE.power_of(np.atleast_2d(self._spectrum), (0, 0)))
            level = implied if level is None else level
        if level is None and color in ("pink", "blue"):
            raise InputError(f"The level of {color} noise cannot be estimated from an image. Give its sigma.")
        self.color = "white" if color is None and level is not None else color
        traits = ("of a given spectrum",) if power is not None else (self.color or "white",)
        self._model = None if level is None else GaussianModel(level, power, mixing, traits=traits)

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
        shown = (f"{name}={'<array>' if getattr(v, 'ndim', 0) else repr(v)}" for name, v in given.items())
        return f"GaussianNoise({', '.join(shown)})"

    def describes_level(self) -> bool:
        return (self._fitted.model if isinstance(self._fitted, GaussianPart) else self._model) is not None

    def _is_left_to_estimate(self) -> bool:
        model = self._fitted.model if isinstance(self._fitted, GaussianPart) else self._model
        return model is None or model.traits == ("auto",)

    def source_files(self) -> list[Path]:
        return self._files

    def _new_part(self, geometry: Geometry, shape: FieldShape) -> GaussianPart:
        model, name = self._model, self._level_name
        order = geometry_of_partner(self._order, geometry, f"The {name} map")
        if model is not None:
            level, power = level_for(model.level, order, shape, name), model.power
            if self._spectrum is not None and geometry is not PLANE:
                power, implied = shape_and_level(geometry.power_of(self._spectrum, shape[1:]))
                level = implied if self._spectrum_sets_level else level
            model = replace(model, level=level, power=power)
        return GaussianPart(self, geometry, shape, model=model, color=self.color, level_name=name)


def is_gaussian(noise: Noise) -> bool:
    return isinstance(noise, GaussianNoise) and not overrides_sample(noise)


def is_estimated_in_full(noise: Noise) -> bool:
    """Whether this is the default, of which nothing is given."""
    return isinstance(noise, GaussianNoise) and noise.color is None and not noise.describes_level()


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
