"""The modes of a field in rings and sectors, and smooth functions fitted over them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .fourier import Shape

_RINGS_PER_OCTAVE, _SECTORS = 4, 8
_FINER = 4  # modes are first sorted into bins this much smaller, so that each needs one index
_CORNER = 0.72  # cycles per pixel: beyond every mode
_NYQUIST, _FINEST_OCTAVE = 0.5, 0.4
_ITERATIONS, _SETTLED = 30, 0.01


class Misfit(NamedTuple):
    """Of a model in each bin."""

    residual: np.ndarray
    slope: np.ndarray  # of the model against its parameter
    variance: np.ndarray  # of the residual


class Stiffness(NamedTuple):
    """Penalties on a function of the bins, in units of χ²."""

    bend: float  # on the curvature along the radius
    twist: float  # on a change of the anisotropy from ring to ring
    turn: float  # on a change from sector to sector
    tilt: float = 0.0  # on the slope along the radius
    size: float = 0.0  # on the distance from zero


OF_A_SPECTRUM = Stiffness(bend=30, twist=100, turn=1)  # of its logarithm


class Bins(ABC):
    """Overlapping bins of (rings, sectors), finest first. Spectra are laid out by `transform`.

    They have two axes, with the mean at [0, 0], and white noise has its variance in every entry.
    """

    has_band_edges = False  # whether spectra often end sharply
    areas: Tensor | float = 1.0  # the weight of each pixel in `transform`
    octaves = 5  # that have enough modes to show where a texture is

    def __init__(
        self,
        shape: Shape,
        frequency: Tensor,
        lowest: float,
        copies: Tensor,
        direction: Tensor | None = None,
        even_rings: float = 0,
    ) -> None:
        """`copies` are the degrees of freedom of each entry. Without a `direction` there is one sector.

        `even_rings` are added for each unit of frequency, so that a fit can follow the end of a band.
        """
        self.shape, self.frequency, self._copies = shape, frequency, copies
        self.sectors = count = 1 if direction is None else _SECTORS
        radius = frequency.cpu().clamp_min(lowest)
        place = torch.log2(_CORNER / radius) * _RINGS_PER_OCTAVE
        place += even_rings * (_NYQUIST - radius).clamp_min(0)
        ring = (place * _FINER).round().long()
        sector = 0 if direction is None else (direction * (count * _FINER / np.pi)).round().long()
        index = ring * (count * _FINER) + sector % (count * _FINER)
        self._index, self._host_index = index.to(frequency.device), index.flatten().numpy()
        self.rings = -(-int(ring.max()) // _FINER) + 1
        self._radial = _hats(np.arange(int(ring.max()) + 1) / _FINER - np.arange(self.rings)[:, None])
        angles = np.arange(count * _FINER) / _FINER - np.arange(count)[:, None]
        wrapped = (angles + count / 2) % count - count / 2
        self._angular = np.ones_like(angles) if count == 1 else _hats(wrapped)

    @abstractmethod
    def transform(self, planes: Tensor) -> Tensor: ...

    @abstractmethod
    def inverse(self, spectra: Tensor) -> Tensor: ...

    @abstractmethod
    def to_e_and_b(self, planes: Tensor, sign: int) -> Tensor:
        """`transform`, where the last two planes are Q and `sign` × U, and their spectra are E and B."""

    @abstractmethod
    def from_e_and_b(self, spectra: Tensor, sign: int) -> Tensor: ...

    def without_aliases(self, planes: Tensor, spectra: Tensor, sign: int) -> Tensor:
        """`planes` are `from_e_and_b(spectra)`. This takes out what `to_e_and_b` would misread as others."""
        return planes

    @property
    @abstractmethod
    def extent(self) -> int:
        """The pixels across the field."""

    @abstractmethod
    def of_power(self, power: Tensor) -> Tensor:
        """A noise's power, which is (…, H, W) as its geometry lays it out, at these modes."""

    @abstractmethod
    def as_power(self, values: Tensor, shape: Shape) -> Tensor:
        """Undoes `of_power`, for fields of that shape."""

    def average(self, values: Tensor) -> Tensor:
        """Over all modes: the last two axes."""
        return values.mean((-2, -1))

    @cached_property
    def modes(self) -> np.ndarray:
        """The real degrees of freedom in each bin. Never quite zero, so that it can divide."""
        return self._sums(torch.ones_like(self._copies)) + 1e-9

    def mean(self, values: Tensor) -> np.ndarray:
        """Over the modes of each bin."""
        return self._sums(values) / self.modes

    def by_ring(self, bins: np.ndarray) -> np.ndarray:
        """The mean over sectors, as (rings, 1)."""
        return (bins * self.modes).sum(1, keepdims=True) / self.modes.sum(1, keepdims=True)

    def at_modes(self, bins: np.ndarray) -> Tensor:
        """Interpolated from (rings, sectors) or (rings, 1)."""
        return self._spread(self._radial.T @ np.broadcast_to(bins, self.modes.shape) @ self._angular)

    @cached_property
    def narrow_modes(self) -> np.ndarray:
        """As `modes`, for the narrowest rings, which neither overlap nor have sectors."""
        return self._fine_sums(torch.ones_like(self._copies)).sum(1) + 1e-9

    def narrow_mean(self, values: Tensor) -> np.ndarray:
        return self._fine_sums(values).sum(1) / self.narrow_modes

    def at_narrow_modes(self, rings: np.ndarray) -> Tensor:
        return self._spread(rings.repeat(self._angular.shape[1]))

    def octave(self, index: int, count: int) -> Tensor:
        """One of `count` windows that sum to one, finest first. The last takes all that is coarser."""
        place = torch.log2(_FINEST_OCTAVE / self.frequency).clamp(0, count - 1)
        return torch.cos((place - index).clamp(-1, 1) * (np.pi / 2)).square()

    def blur(self, planes: Tensor, width: float) -> Tensor:
        """By a Gaussian of so many pixels."""
        return self.inverse(self.transform(planes) * torch.exp(-2 * (np.pi * width * self.frequency) ** 2))

    def fit(
        self, misfit: Callable[[np.ndarray], Misfit], start: np.ndarray, stiffness: Stiffness
    ) -> np.ndarray:
        """The parameter of each bin that minimises χ² and the penalties, by Gauss-Newton steps."""
        penalty, values = _penalty(self.rings, self.sectors, stiffness), start + np.zeros_like(self.modes)
        for _ in range(_ITERATIONS):
            residual, slope, variance = misfit(values)
            curvature = penalty + np.diag((slope**2 / variance).ravel() + 1e-4)
            pull = (slope * residual / variance).ravel() - penalty @ values.ravel()
            step = torch.linalg.solve(torch.from_numpy(curvature), torch.from_numpy(pull)).numpy()
            values += 0.7 * step.clip(-1, 1).reshape(values.shape)
            if np.abs(step).max() < _SETTLED:
                break
        return values

    def fit_error(self, misfit: Misfit, stiffness: Stiffness) -> np.ndarray:
        """One standard error of what `fit` found. It grows with the distance from the bins that have data."""
        _, slope, variance = misfit
        curvature = _penalty(self.rings, self.sectors, stiffness) + np.diag(
            (slope**2 / variance).ravel() + 1e-4
        )
        return (
            torch.linalg.inv(torch.from_numpy(curvature)).diagonal().sqrt().numpy().reshape(self.modes.shape)
        )

    def _spread(self, fine: np.ndarray) -> Tensor:
        return torch.from_numpy(fine.astype(np.float32)).to(self._index.device).take(self._index)

    def _sums(self, values: Tensor) -> np.ndarray:
        return self._radial @ self._fine_sums(values) @ self._angular.T

    def _fine_sums(self, values: Tensor) -> np.ndarray:
        shape = self._radial.shape[1], self._angular.shape[1]
        weights = (values * self._copies).cpu().flatten().numpy()
        fine = np.bincount(self._host_index, weights, shape[0] * shape[1])
        return fine.reshape(shape)


def _hats(distances: np.ndarray) -> np.ndarray:
    return (1 - np.abs(distances)).clip(0)


def _penalty(rings: int, sectors: int, stiffness: Stiffness) -> np.ndarray:
    radial, angular = np.eye(rings), np.eye(sectors)
    slope, curvature = (np.diff(radial, order, axis=0) for order in (1, 2))
    turn, mean = np.roll(angular, 1, 0) - angular, np.full_like(angular, 1 / sectors)
    return (
        np.kron(
            stiffness.bend * curvature.T @ curvature
            + stiffness.tilt * slope.T @ slope
            + stiffness.size * radial,
            mean,
        )
        + np.kron(stiffness.twist * slope.T @ slope, angular - mean)
        + np.kron(stiffness.turn * radial, turn.T @ turn)
    ) / sectors


def signal_power(bins: Bins, observed: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """A smooth and positive spectrum that the noise's brings up to the `observed` one, by bins."""

    def misfit(logarithm: np.ndarray) -> Misfit:
        power = np.exp(logarithm)
        return Misfit(observed - noise - power, power, 2 * (power + noise) ** 2 / bins.modes)

    floor = 0.05 * bins.by_ring(noise) + 1e-12
    start = np.log(np.maximum(bins.by_ring(observed - noise), floor))
    return np.exp(bins.fit(misfit, start, OF_A_SPECTRUM))
