"""All that depends on where a field's pixels lie.

Inside the package every field is (C, H, W), with pixels of equal area. A geometry decides how its pixels
fill those two axes, and which of them are neighbours.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from torch import Tensor

Shape = tuple[int, int]
LinearMap = Callable[[Tensor], Tensor]
"""Of (N, C, H, W). Being linear, it treats y and every x̂ + ε alike, and gradients pass through."""


class Canvas(NamedTuple):
    """A field laid on a periodic grid, which is what the wavelets take."""

    level: LinearMap  # takes away what no wavelet sees, but a margin would crease
    spread: LinearMap  # onto the grid, with holes and margins filled
    weights: np.ndarray  # (1 or C, *grid): one at each real pixel, and zero elsewhere


class Geometry(ABC):
    axes: int  # of a user's array of one channel

    @abstractmethod
    def arrange(self, array: np.ndarray, name: str) -> np.ndarray:
        """A user's array as (C, H, W). Raises `InputError` if it is no field of this geometry."""

    @abstractmethod
    def put_back(self, field: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Undoes `arrange` for an array of that shape."""

    @abstractmethod
    def filler(self, good: Tensor) -> LinearMap:
        """Continues the good pixels smoothly into the bad ones."""

    @abstractmethod
    def canvas(self, shape: Shape, size: Shape, periodic: bool, good: Tensor | None) -> Canvas:
        """For fields of `shape`, on a grid of `size`."""

    @abstractmethod
    def blur(self, field: np.ndarray) -> np.ndarray:
        """The mean over a few dozen neighbours."""

    @abstractmethod
    def frequencies(self, shape: Shape) -> np.ndarray:
        """Of each mode of a spectrum, in cycles per pixel."""

    @abstractmethod
    def colour(self, white: Tensor, power: Tensor) -> Tensor:
        """White noise, given this power in each mode."""

    @abstractmethod
    def spectrum(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies, and the mean power about each: σ² for white noise. NaN is left out."""

    @abstractmethod
    def polarised_spectra(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies, and the rows EE, BB and EB, of a field whose channels are Q and U."""

    @abstractmethod
    def picture(self, field: np.ndarray, longest: int | None = None) -> np.ndarray:
        """(C, h, w) to draw, with no side over `longest`."""
