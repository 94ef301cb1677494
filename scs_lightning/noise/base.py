"""The contract of a noise."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..fields.arrays import fit_planes
from ..fields.geometry import Geometry
from ..fields.observation import Observation
from .model import LocalNoise


class Noise(ABC):
    """The distribution of ε, in the units of y. A subclass defines `sample`."""

    symmetric = False
    """Whether −ε is as likely as ε. If so, samples are used in pairs ±ε, which steadies the loss."""

    @abstractmethod
    def sample(self, count: int, shape: Sequence[int], generator: torch.Generator) -> Tensor:
        """`count` draws of `shape`, as (count, C, H, W) on the generator's device, from that generator."""

    def __str__(self) -> str:
        has_own_words = type(self).__repr__ is not object.__repr__
        return " ".join(repr(self).split()) if has_own_words else type(self).__name__

    def describes_level(self) -> bool:
        """False if the level is still to be estimated from an image."""
        return True

    def source_files(self) -> list[Path]:
        """The files that this noise was read from."""
        return []

    def _laid_on(self, geometry: Geometry, shape: tuple[int, int, int]) -> "Noise":
        """This noise for fields of that geometry and shape, whose pixels may not be in the user's order."""
        return self if geometry.user_shape(shape) == shape else _Rearranged(self, geometry)

    def _without_next(self, shape: tuple[int, int, int], generator: torch.Generator) -> "Noise":
        """A noise that cannot give again the sample which `generator` is about to draw."""
        return self

    def _bad_pixels(self) -> np.ndarray | None:
        """(1 or C, H, W), true where this noise leaves nothing of the signal."""
        return None

    def _averaged(self, exposures: int, spread: np.ndarray | None) -> "Noise":
        """The noise in the mean of so many exposures, times `spread` where they do not all count in full."""
        return _Mean(self, exposures, spread)

    def _on(self, signal: np.ndarray) -> "Noise":
        """This noise on a known signal of (C, H, W)."""
        return self

    def _closed_form(self) -> LocalNoise | None:
        """Once fitted, its description as a Gaussian noise, if it is one or nearly."""
        return None

    def _rival(self) -> "Noise | None":
        """Once fitted, the other reading of an image that could not tell its texture from this noise."""
        return None

    def _fitted_to(self, observation: Observation) -> "Noise":
        """This noise, checked against the image, with whatever was left open estimated from it."""
        return self


class _Mean(Noise):
    def __init__(self, noise: Noise, exposures: int, spread: np.ndarray | None) -> None:
        self._noise, self._exposures, self.symmetric = noise, exposures, noise.symmetric
        self._spread = spread

    def __str__(self) -> str:
        return f"the mean of {self._exposures} draws of {self._noise}"

    def sample(self, count: int, shape: Sequence[int], generator: torch.Generator) -> Tensor:
        draws = [self._noise.sample(count, shape, generator) for _ in range(self._exposures)]
        mean = torch.stack(draws).sum(0) / self._exposures
        return (
            mean
            if self._spread is None
            else mean * torch.from_numpy(spread_for(self._spread, shape)).to(mean)
        )

    def _fitted_to(self, observation: Observation) -> Noise:
        return _Mean(self._noise._fitted_to(observation), self._exposures, self._spread)

    def _laid_on(self, geometry: Geometry, shape: tuple[int, int, int]) -> Noise:
        return _Mean(self._noise._laid_on(geometry, shape), self._exposures, self._spread)


class _Rearranged(Noise):
    """A user's own class, which draws in the order of y."""

    def __init__(self, noise: Noise, geometry: Geometry) -> None:
        self._noise, self._geometry, self.symmetric = noise, geometry, noise.symmetric

    def __str__(self) -> str:
        return str(self._noise)

    def sample(self, count: int, shape: Sequence[int], generator: torch.Generator) -> Tensor:
        wanted = self._geometry.user_shape(tuple(shape))
        return self._geometry.from_user(checked_sample(self._noise, count, wanted, generator))

    def _laid_on(self, geometry: Geometry, shape: tuple[int, int, int]) -> Noise:
        return self if geometry.place == self._geometry.place else self._noise._laid_on(geometry, shape)


def checked_sample(noise: Noise, count: int, shape: tuple[int, ...], generator: torch.Generator) -> Tensor:
    samples = noise.sample(count, shape, generator)
    if not isinstance(samples, Tensor) or samples.shape != (count, *shape) or samples.is_complex():
        got = f"{samples.dtype} of {tuple(samples.shape)}" if torch.is_tensor(samples) else type(samples)
        raise InputError(
            f"{type(noise).__name__}.sample returned {got}. Return a real tensor of {(count, *shape)}."
        )
    return samples.detach()


def spread_for(spread: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """The factor on the σ of a mean of shifted repeats, if it serves an image of this shape."""
    name = "The image that this noise is of"
    return spread if spread.size == 1 else fit_planes(spread, channels_height_width(shape), name, shared=True)


def channels_height_width(shape: Sequence[int]) -> tuple[int, int, int]:
    channels, height, width = (1, *shape) if len(shape) == 2 else shape
    return channels, height, width
