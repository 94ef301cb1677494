"""Hum and pickup: narrow lines in the spectrum."""

from dataclasses import dataclass, replace
from math import pi
from typing import Self

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..fields.domain import FieldShape
from ..fields.geometry import Geometry
from .found import Finding, FoundNoise, FoundPart
from .gaussian_model import GaussianModel
from .lines.fitting import fit_lines
from .lines.peaks import SMALLEST, describe

_MOST_NAMED = 3  # frequencies, in a description


class PeriodicNoise(FoundNoise):
    """Mains hum with its harmonics, or pickup on a detector: lines whose amplitude and phase may drift.

    Alone, it stands for itself plus `GaussianNoise()`. It serves the plane and the line.

    Args:
        frequencies: In cycles a sample, such as `[50 / rate]`. On the plane each is a pair, down the rows and
            across the columns. Their harmonics are looked for too. With none, every narrow line in y is
            taken, even if it is a tone of the signal's.

    Example:
        >>> hum = 3 * np.sin(2 * np.pi * 0.14 * np.arange(y.size))
        >>> series = np.random.default_rng(0).standard_normal(y.size) + hum
        >>> result = scs.separate(series, scs.PeriodicNoise([0.14]), geometry="line", progress=False)
        >>> bool(np.std(result.components[0] - hum) < 0.1)
        True
    """

    symmetric = True

    def __init__(self, frequencies: float | list[float] | list[list[float]] | None = None) -> None:
        self.frequencies = frequencies
        self._given = None if frequencies is None else _read(frequencies)

    def __repr__(self) -> str:
        return "PeriodicNoise()" if self._given is None else f"PeriodicNoise({self._given.tolist()})"

    def _new_part(self, geometry: Geometry, shape: FieldShape) -> "PeriodicPart":
        if not geometry.has_rows:
            raise InputError(
                f"PeriodicNoise takes flat images and series, and this is on {geometry.place}. "
                "Give its spectrum, or a bank of samples."
            )
        if min(shape[-geometry.axes :]) < SMALLEST:
            raise InputError(
                f"The image is {geometry.describe(shape)}, too small to show lines. Give {SMALLEST} pixels a "
                "side or more, or leave PeriodicNoise out."
            )
        given = None if self._given is None else _as_pairs(self._given, geometry)
        return PeriodicPart(self, geometry, shape, given=given)


@dataclass(frozen=True, eq=False, kw_only=True)
class PeriodicPart(FoundPart):
    """Its draws are the lines that were found, at another phase. Frequencies are pairs, even in a series."""

    given: np.ndarray | None
    lines: tuple[tuple[float, float], ...] = ()

    def __str__(self) -> str:
        if self.finding is None:
            return repr(self.source)
        named = ", ".join(describe(line, self.geometry) for line in self.lines[:_MOST_NAMED])
        more = f" and {len(self.lines) - _MOST_NAMED} more" * (len(self.lines) > _MOST_NAMED)
        size = f"rms {np.sqrt(np.mean(self.finding.values**2)):.3g}"
        return f"lines at {named}{more}, {size}" if self.lines else "no lines found"

    def afresh(self) -> Self:
        return replace(self, finding=None, lines=())

    def take_out(self, planes: np.ndarray) -> tuple[Self, np.ndarray]:
        fits = [fit_lines(plane, self.geometry, self.given) for plane in planes]
        values, power = (
            np.stack(each) for each in zip(*((fit.values, fit.lost) for fit in fits), strict=True)
        )
        variance = power.mean((1, 2), keepdims=True)
        shape = np.divide(power, variance, out=np.ones_like(power), where=variance > 0).astype(np.float32)
        finding = Finding(values, (GaussianModel(np.sqrt(variance), shape),))
        lines = max([self.lines, *(fit.frequencies for fit in fits)], key=len)
        return replace(self, lines=lines).with_finding(finding), planes - values

    def _draw(self, count: int, generator: torch.Generator) -> Tensor:
        values = torch.from_numpy(self.found.values).to(generator.device)
        turns = torch.rand(count, 1, 1, 1, generator=generator, device=generator.device)
        return torch.fft.irfft2(torch.fft.rfft2(values) * torch.exp(2j * pi * turns), self.shape[1:])


def _read(frequencies: object) -> np.ndarray:
    try:
        values = np.atleast_1d(np.asarray(frequencies, float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if not values.size or values.ndim > 2 or not np.isfinite(values).all():
        raise InputError(
            f"frequencies is {frequencies!r}. Give a list of numbers or of pairs, or leave it out."
        )
    if np.abs(values).max() > 0.5:
        raise InputError(
            f"A frequency of {np.abs(values).max():g} is above half a cycle a sample. "
            "Divide it by the sampling rate, as in [50 / 360]."
        )
    return values


def _as_pairs(values: np.ndarray, geometry: Geometry) -> np.ndarray:
    if geometry.dimensions == 1 and values.shape[1:] in ((), (1,)):
        pairs = np.stack([np.zeros(len(values)), values.ravel()], 1)
    elif geometry.dimensions == 2 and values.shape[-1] == 2:
        pairs = values.reshape(-1, 2)
    else:
        wanted = "a number" if geometry.dimensions == 1 else "a pair, down the rows and across the columns"
        raise InputError(f"frequencies is {values.tolist()}. On {geometry.place}, give each as {wanted}.")
    if not pairs.any(1).all():
        raise InputError("A frequency of zero is the image's mean, which is no noise. Leave it out.")
    return np.unique(pairs, axis=0)
