"""All that depends on where a field's pixels lie.

Inside the package every field is (C, H, W), with pixels of equal area. A geometry decides how its pixels
fill those two axes, and which of them are neighbours. Pixels that adjoin in a field are nearly always so.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .bins import Bins
from .fourier import Shape, resample_spectrum
from .gaps import HoleFiller

LinearMap = Callable[[Tensor], Tensor]
"""Of (N, C, H, W). Being linear, it treats y and every x̂ + ε alike, and gradients pass through."""


class Padding(NamedTuple):
    """A field laid on a periodic grid, which is what the wavelets take."""

    detrend: LinearMap  # takes away what no wavelet sees, but a margin would crease
    pad: LinearMap  # onto the grid, with holes and margins filled
    weights: np.ndarray  # (1 or C, *grid): one at each real pixel, and zero elsewhere


class Atlas:
    """A field as flat charts of one size, for whatever works on rows and columns. This one has one chart."""

    margin = 0  # pixels about a chart that belong to its neighbours

    def __init__(self, shape: Shape) -> None:
        self.shape = shape  # of the field

    def cut(self, fields: Tensor) -> Tensor:
        """(…, H, W) → (charts, …, h, w)."""
        return fields[None]

    def join(self, charts: Tensor) -> Tensor:
        return charts[0]

    def turning(self) -> Tensor | None:
        """(charts, h, w): the angle that makes Q + iU smooth on each chart, if it is not so as it is."""
        return None


class Geometry(ABC):
    name: str  # as users choose it
    place: str  # as messages name it
    axes: int  # of a user's array of one channel
    dimensions = 2
    has_rows = True  # whether a field's rows are straight, so that it has Fourier modes and may be striped
    smallest: str  # the least size that has wavelet statistics, in words
    spectrum_name, spectrum_axis = "power spectra", "cycles per pixel"

    # Users' arrays

    @abstractmethod
    def arrange(self, array: np.ndarray, name: str) -> np.ndarray:
        """A user's array as (C, H, W). Raises `InputError` if it is no field of this geometry."""

    @abstractmethod
    def put_back(self, field: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Undoes `arrange` for an array of that shape."""

    def for_user(self, fields: Tensor) -> Tensor:
        """(…, H, W) as users' classes and functions get them: with the pixels in the order of y."""
        return fields

    def from_user(self, fields: Tensor) -> Tensor:
        return fields

    def user_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Of what `for_user` gives."""
        return shape

    @abstractmethod
    def describe(self, shape: tuple[int, ...]) -> str:
        """The size of a field of (C, H, W), for a message."""

    @abstractmethod
    def describe_part(self, shape: Shape, rows: np.ndarray, columns: np.ndarray) -> str:
        """Where those pixels of a field lie, for a message."""

    def stokes_centres(self, means: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        """What may be taken from each Stokes parameter, (C, 1, 1), without adding any structure."""
        return means

    # Neighbours

    @abstractmethod
    def halve(self, fields: Tensor) -> Tensor:
        """(N, C, H, W) as the means of cells that are twice as wide. Zeros make up an odd side."""

    @abstractmethod
    def double(self, fields: Tensor, like: Tensor) -> Tensor:
        """Undoes `halve`, by interpolation."""

    def filler(self, good: Tensor) -> LinearMap:
        """Continues the good pixels smoothly into the bad ones."""
        return HoleFiller(good, self.halve, self.double)

    def filled(self, field: np.ndarray) -> np.ndarray:
        """(C, H, W), with its NaN so continued."""
        good = torch.from_numpy(~np.isnan(field))
        return field if good.all() else self.filler(good)(torch.from_numpy(field)[None])[0].numpy()

    @abstractmethod
    def blur(self, field: np.ndarray) -> np.ndarray:
        """The mean over a few dozen neighbours."""

    def atlas(self, shape: Shape) -> Atlas:
        return Atlas(shape)

    # Wavelets

    @abstractmethod
    def scales(self, shape: Shape) -> tuple[int, int]:
        """How many octaves are taken by default, and the most that fit. Zero if the field is too small."""

    def wraps(self, periodic: bool) -> bool:
        """Whether opposite edges of a field meet, given what the user says."""
        return periodic

    @abstractmethod
    def grid(self, shape: Shape, scales: int, periodic: bool, exact: bool) -> Shape:
        """The size of a padding: one that serves every scale if `exact`, and otherwise a fast one."""

    @abstractmethod
    def padding(self, shape: Shape, size: Shape, periodic: bool, good: Tensor | None) -> Padding:
        """For fields of `shape`, on a grid of `size`."""

    # Spectra. The power of a noise is (…, H, W), with one value for each of its equally many modes.

    @abstractmethod
    def modes(
        self, shape: Shape, periodic: bool, good: Tensor | None, device: torch.device, margin: int = 0
    ) -> tuple[Padding, Bins]:
        """A padding whose first rows and columns are the field's, and the transform of that padding.

        At least `margin` pixels lie between open edges, or else the field's own length.
        """

    @abstractmethod
    def frequencies(self, shape: Shape) -> np.ndarray:
        """Of each mode of a power, in cycles per pixel."""

    @abstractmethod
    def power_of(self, spectrum: np.ndarray, shape: Shape) -> np.ndarray:
        """A user's spectrum as a power of (1 or C, H, W), whose mean is the variance."""

    def flat_power(self, power: Tensor, size: Shape) -> Tensor:
        """The same noise's power on a chart or a padding of that size, as `fft2` lays it out."""
        return resample_spectrum(power, size)

    def from_flat_power(self, power: np.ndarray) -> np.ndarray:
        """A power from one that was measured on a field's rows and columns."""
        return power

    @abstractmethod
    def measure_power(self, samples: np.ndarray) -> np.ndarray:
        """The smoothed power, (H, W), of a noise's (draws, H, W), which have NaN at their gaps."""

    @abstractmethod
    def colour(self, white: Tensor, power: Tensor) -> Tensor:
        """White noise, given this power in each mode."""

    # Spectra of Stokes parameters: (C, C, H, W), a matrix between (T,) E and B for each mode of a power.

    def stokes_modes(self, spectra: np.ndarray) -> np.ndarray:
        """A user's spectra, as far as this geometry's modes can have them."""
        return spectra

    @abstractmethod
    def stokes_powers(self, spectra: np.ndarray) -> np.ndarray:
        """The power of each of (I,) Q and U on its own, (C, H, W)."""

    @abstractmethod
    def mix_stokes(self, fields: Tensor, gains: Tensor) -> Tensor:
        """(N, C, H, W) of (I,) Q and U, with the (T,) E and B of each mode multiplied by its matrix."""

    # Figures

    @abstractmethod
    def spectrum(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Places on `spectrum_axis`, and the mean power about each. NaN is left out."""

    def polarised_spectra(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same with the rows EE, BB and EB, of the last two channels, which are Q and U."""
        raise NotImplementedError

    @abstractmethod
    def picture(self, field: np.ndarray, longest: int | None = None) -> np.ndarray:
        """(C, h, w) to draw, with no side over `longest`. One row is drawn as a trace, and whole."""


def real_pixels(shape: Shape, good: Tensor | None) -> np.ndarray:
    """(1 or C, H, W): one plane if all channels are alike."""
    real = np.ones((1, *shape), bool) if good is None else good.cpu().numpy()
    return real[:1] if (real == real[:1]).all() else real
