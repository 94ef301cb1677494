"""The `spectrum` of `GaussianNoise`: read from any of its forms, and then laid on an image's modes."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..errors.checks import size_text
from ..fields.arrays import as_floats, fit_planes
from ..fields.domain import FieldShape
from ..fields.fourier import Shape
from ..fields.geometry import Geometry
from ..formats import read_array
from ..formats.maps import split_selector
from ..formats.spectra import PAIRS, PLAIN, SpectrumTable, pair_named, read_spectrum_table
from .gaussian_model import GaussianModel
from .matrices import are_covariances
from .polarised import Polarised

AS_A_DICT = 'spectrum={"TT": …, "EE": …, "BB": …, "TE": …}'
_OF_A_SPECTRUM = "must be finite, not negative and not all zero. Give E|fft2 ε|²/HW, or C_ℓ."
_OF_ANAFAST = f"If its rows are TT, EE, BB, TE and so on, as healpy.anafast gives them, give {AS_A_DICT}."
_ROWS_OF_ANAFAST = 4, 6
_NYQUIST, _HIGHEST_K = 0.5, 1.0  # cycles per pixel; the corners of a grid are at 0.71


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One spectrum as it was given. What a bare array means depends on the image."""

    values: np.ndarray
    name: str = "The spectrum"
    k: np.ndarray | None = None  # of a table against |k|
    is_by_degree: bool = False  # a table against ℓ

    def power(self, geometry: Geometry, shape: Shape) -> np.ndarray:
        """(1 or C, H, W), whose mean is the variance."""
        values = self.values
        if self.is_by_degree == geometry.has_rows and (self.is_by_degree or self.k is not None):
            given, wanted = ("ℓ", "|k| in cycles per pixel") if self.is_by_degree else ("|k|", "ℓ")
            raise InputError(
                f"{self.name} is a table against {given}, but the image is on {geometry.place}. "
                f"Give it against {wanted}."
            )
        if not values.ndim:  # white
            return geometry.power_of(np.full(shape if geometry.has_rows else shape[0], values), shape)
        if self.k is not None:
            return self._radial(self.k, values, geometry, shape)
        if geometry.axes == 2 and values.ndim < 3 and (rows := np.atleast_2d(values)).shape != shape:
            if len(rows) == 1:
                return self._radial(self._up_to_nyquist(rows.size, shape), rows[0], geometry, shape)
            if 2 in rows.shape:
                k, power = rows if len(rows) == 2 else rows.T
                return self._radial(k, power, geometry, shape)
        return geometry.power_of(np.atleast_2d(values) if geometry.axes == 2 else values, shape)

    def _up_to_nyquist(self, count: int, shape: Shape) -> np.ndarray:
        side = next((side for side in shape if side // 2 + 1 == count), None)
        if side is None:
            raise InputError(
                f"{self.name} has {count} values, and the image is {size_text(shape)}. Give "
                f"{max(shape) // 2 + 1} from zero to Nyquist's frequency, a pair (k, power) with k in cycles "
                'per pixel, or E|fft2 ε|²/HW. C_ℓ needs geometry="sphere".'
            )
        return np.fft.rfftfreq(side)

    def _radial(self, k: np.ndarray, power: np.ndarray, geometry: Geometry, shape: Shape) -> np.ndarray:
        """Linear between the given frequencies, which keeps TE² ≤ TT EE, and constant beyond them."""
        if len(k) < 3 or k[0] < 0 or (np.diff(k) <= 0).any() or k[-1] > _HIGHEST_K:
            raise InputError(
                f"{self.name} is not of the image's size, {size_text(shape)}, nor a pair (k, power) whose k "
                "rises in three steps or more from 0 to about 0.5. Give k in cycles per pixel."
            )
        if power[-1] and 2 * k[-1] - k[-2] < _NYQUIST - 1e-6:
            raise InputError(
                f"{self.name} ends at k = {k[-1]:.3g} cycles per pixel. Give it up to 0.5, or end it with a "
                "zero if there is no power beyond."
            )
        return np.interp(geometry.frequencies(shape), k, power)[None]


Spectra = Spectrum | dict[str, Spectrum]
"""A plain spectrum, or those of T, E and B by their pairs of letters."""


def read_spectra(given: Any) -> Spectra:
    if isinstance(given, Mapping):
        spectra = {pair: _one_of_a_dict(pair, value) for pair, value in _by_pair(given).items()}
    else:
        spectra = _read(given)
    if PLAIN in spectra:
        values = spectra[PLAIN].values
        if not (values >= 0).all() or not values.any() or not values.ndim:
            has_crosses = values.ndim == 2 and len(values) in _ROWS_OF_ANAFAST
            raise InputError(f"The spectrum {_OF_A_SPECTRUM}" + f" {_OF_ANAFAST}" * has_crosses)
        return spectra[PLAIN]
    for pair, spectrum in spectra.items():
        if np.isnan(spectrum.values).any() or (pair[0] == pair[1] and (spectrum.values < 0).any()):
            raise InputError(
                f"{spectrum.name} must be finite{' and not negative' * (pair[0] == pair[1])}. "
                "Check the order of the spectra."
            )
    return spectra


def files_of(given: Any) -> list[Path]:
    values = given.values() if isinstance(given, Mapping) else [given]
    return [Path(split_selector(each)[0]) for each in values if isinstance(each, str | Path)]


def model_of(spectra: Spectra, geometry: Geometry, shape: FieldShape) -> GaussianModel:
    """With the level that the spectra imply."""
    if isinstance(spectra, dict):
        if shape[0] > 1:
            return _polarised(spectra, geometry, shape)
        if "TT" not in spectra:
            raise InputError(
                "The image has one channel, which takes the spectrum TT, and there is none. Give Q and U, "
                "as two channels or as Q + iU."
            )
        spectra = spectra["TT"]
    power = spectra.power(geometry, shape[1:])
    if not geometry.has_rows and len(power) in _ROWS_OF_ANAFAST and len(power) != shape[0]:
        raise InputError(f"The spectrum has {len(power)} rows, for {shape[0]} map(s). {_OF_ANAFAST}")
    variance = power.mean((1, 2), keepdims=True)
    if not variance.all():
        raise InputError(f"The spectrum {_OF_A_SPECTRUM}")
    return GaussianModel(np.sqrt(variance), power / variance, traits=("of a given spectrum",))


def _polarised(spectra: dict[str, Spectrum], geometry: Geometry, shape: FieldShape) -> GaussianModel:
    if shape[0] > 3 or geometry.dimensions != 2:
        raise InputError(
            f"Spectra of T, E and B need maps of Q and U, or of I, Q and U, but there are {shape[0]} "
            f"channels on {geometry.place}. Give a plain spectrum."
        )
    letters, matrices = "TEB"[-shape[0] :], np.zeros((shape[0], *shape))
    used = [pair for pair in PAIRS if pair in spectra and set(pair) <= set(letters)]
    for pair in used:
        power, (i, j) = spectra[pair].power(geometry, shape[1:]), map(letters.index, pair)
        matrices[i, j] = matrices[j, i] = fit_planes(
            power, (1, *shape[1:]), spectra[pair].name, False, geometry
        )[0]
    matrices = geometry.stokes_modes(matrices)
    if not are_covariances(matrices).all():
        raise InputError(
            "No noise has these spectra: one between two of T, E and B is too large, as TE is if "
            "TE² > TT × EE. Check their order and their units, and that none is missing."
        )
    power = geometry.stokes_powers(matrices)
    variance = power.mean((1, 2), keepdims=True)
    if not variance.any():
        raise InputError(f"The spectra give these {shape[0]} channels no noise. Give EE or BB for Q and U.")
    size, has_noise = variance.max(), variance > 0
    return GaussianModel(
        np.sqrt(variance),
        np.divide(power, variance, out=np.ones_like(power), where=has_noise),
        traits=(f"of given spectra {' '.join(used)}",),
        polarised=Polarised(matrices / size, np.sqrt(np.where(has_noise, variance / size, 1))),
    )


def _by_pair(given: Mapping[Any, Any]) -> dict[str, Any]:
    pairs = [pair_named(str(key)) for key in given]
    if not pairs or None in pairs or len(set(pairs)) < len(pairs):
        raise InputError(
            f"The spectrum has the keys {list(given)}. Give one or more of {', '.join(PAIRS)}, each once."
        )
    return {str(pair): value for pair, value in zip(pairs, given.values(), strict=True)}


def _one_of_a_dict(pair: str, value: Any) -> Spectrum:
    """A table of several spectra gives the one of that name."""
    spectra = _read(value, pair)
    if pair not in spectra and PLAIN not in spectra:
        raise InputError(f"{value} has no spectrum {pair}, only {', '.join(spectra)}. Leave that key out.")
    return spectra.get(pair) or spectra[PLAIN]


def _read(given: Any, key: str = PLAIN) -> dict[str, Spectrum]:
    def name(pair: str) -> str:
        return f"The spectrum {pair or key}".strip()

    table: SpectrumTable | None = None
    if isinstance(given, str | Path):
        table = None if split_selector(given)[1] else read_spectrum_table(given)
        given = read_array(Path(given)) if table is None else None
    if table is None:
        return {PLAIN: Spectrum(as_floats(given, name(PLAIN)), name(PLAIN))}
    return {
        pair: Spectrum(each, name(pair), table.k, table.k is None) for pair, each in table.spectra.items()
    }
