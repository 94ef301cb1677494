"""H, the factor that a beam puts on each mode."""

import hashlib
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..fields.bins import Bins

_REACH = 4  # deviations of a Gaussian, beyond which it has next to no light
_STRAY_LIGHT = 1e-3  # the share of a kernel that may lie beyond its reach


class Transfer(ABC):
    """Of one channel. It is one at frequency zero. Two are equal if their numbers are."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Transfer) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    @cached_property
    def digest(self) -> str:
        tables = (np.asarray(each, np.float32) for each in self._numbers())
        return hashlib.sha256(
            b"".join(repr(each.shape).encode() + each.tobytes() for each in tables)
        ).hexdigest()[:16]

    @abstractmethod
    def _numbers(self) -> list[Any]: ...

    @abstractmethod
    def at(self, bins: Bins) -> Tensor:
        """At the modes of `bins`. It is complex if the beam is not symmetric."""

    @property
    def reach(self) -> int:
        """How many pixels the light of a point spreads along a row or a column."""
        return 0

    @property
    def centre(self) -> tuple[float, float]:
        """The rows and the columns by which that light is moved, in the mean."""
        return 0.0, 0.0


@dataclass(frozen=True, eq=False)
class GaussianTransfer(Transfer):
    """exp(−2π²s²f²), which on the sphere is exp(−ℓ(ℓ + 1)s²/2)."""

    deviation: float  # s, in pixels

    def _numbers(self) -> list[Any]:
        return [self.deviation]

    def at(self, bins: Bins) -> Tensor:
        return torch.exp(-2 * (np.pi * self.deviation * bins.frequency) ** 2)

    @property
    def reach(self) -> int:
        return ceil(_REACH * self.deviation)


SHARP = GaussianTransfer(0.0)


@dataclass(frozen=True, eq=False)
class RadialTransfer(Transfer):
    """A table against the frequency, in cycles per pixel."""

    frequency: np.ndarray
    values: np.ndarray

    def _numbers(self) -> list[Any]:
        return [self.frequency, self.values]

    def at(self, bins: Bins) -> Tensor:
        values = np.interp(bins.frequency.cpu().numpy(), self.frequency, self.values)
        return torch.from_numpy(values).to(bins.frequency)


@dataclass(frozen=True, eq=False)
class KernelTransfer(Transfer):
    """Of an (h, w) kernel that sums to one, with its centre at [h // 2, w // 2]."""

    kernel: np.ndarray

    def _numbers(self) -> list[Any]:
        return [self.kernel]

    def at(self, bins: Bins) -> Tensor:
        """A kernel that is larger than the grid wraps around it."""
        rows, columns = (lags % side for lags, side in zip(self.lags, bins.shape, strict=True))
        grid = np.zeros(bins.shape)
        np.add.at(grid, (rows[:, None], columns), self.kernel)
        return torch.from_numpy(np.fft.rfft2(grid).astype(np.complex64)).to(bins.frequency.device)

    @property
    def lags(self) -> list[np.ndarray]:
        return [np.arange(side) - side // 2 for side in self.kernel.shape]

    @property
    def reach(self) -> int:
        return self.radius(1 - _STRAY_LIGHT)

    @property
    def centre(self) -> tuple[float, float]:
        down, across = (float(lags @ self.kernel.sum(1 - axis)) for axis, lags in enumerate(self.lags))
        return down, across

    def radius(self, share: float) -> int:
        """Half the side of the square about the centre that holds that share of the light."""
        rows, columns = self.lags
        light = np.bincount(np.maximum.outer(abs(rows), abs(columns)).ravel(), abs(self.kernel).ravel())
        return int(np.searchsorted(light.cumsum(), share * light.sum()))


@dataclass(frozen=True, eq=False)
class SharpestTransfer(Transfer):
    """In each mode the largest of several, which is the beam of a map that combines them."""

    transfers: tuple[Transfer, ...]

    def _numbers(self) -> list[Any]:
        return [table for each in self.transfers for table in each._numbers()]

    def at(self, bins: Bins) -> Tensor:
        return torch.stack([each.at(bins).abs() for each in self.transfers]).amax(0)

    @property
    def reach(self) -> int:
        return max(each.reach for each in self.transfers)


def are_alike(transfers: tuple[Transfer, ...]) -> bool:
    return all(each == transfers[0] for each in transfers)


def at_modes(transfers: tuple[Transfer, ...], bins: Bins) -> Tensor:
    """(C, …), or (1, …) if they are alike."""
    return torch.stack([each.at(bins) for each in (transfers[:1] if are_alike(transfers) else transfers)])
