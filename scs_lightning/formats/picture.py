"""What every format reads into and writes from."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors.checks import size_text

Shape = tuple[int, int, int]
PLANE, LINE = "plane", "line"


class Setting(NamedTuple):
    """What a file says of where its values lie."""

    geometry: str | None = None  # None for an array or a flat image
    frame: str | None = None  # a rate or a system of coordinates, in words


class UnusableFileError(Exception):
    """A format's reason for refusing a file, worded to follow the file's name."""


@dataclass(frozen=True)
class Placement:
    """Where a resized and cropped image lies on the pixel grid of its file.

    The point at (row, column) from the file's first corner moves to `zoom * (row, column) - origin`.
    """

    zoom: tuple[float, float] = (1.0, 1.0)
    origin: tuple[int, int] = (0, 0)


@dataclass(frozen=True, eq=False)
class Picture:
    """One image of a file, with what it takes to write another like it.

    Attributes:
        pixels: (C, H, W), upright, in native byte order and in the file's physical units.
        writer: Encodes pixels in the file's format and depth.
        bad: (C, H, W), true where the file holds no valid value; None if there is no such pixel.
        data_range: The full range of an integer file, and None for a float file.
        alpha: (H, W) opacity, in the type and range of `pixels`.
        placement: How `pixels` lie on the file's grid; None once that is unknown.
        fills: The values among the bad pixels that are written back as they came, and not as NaN.
        is_complex: Whether the file holds one complex map, whose parts are the two channels.
        geometry: As `separate` names it. A series or a sky is one row, in the order of the file.
        frame: A series' rate or a sky's coordinates, in words, if the file gives them.
        is_stokes: Whether the file names its channels as Q and U, or as I, Q and U.
        history: What was done, for a format that keeps such a line.
    """

    pixels: np.ndarray
    writer: "Writer"
    bad: np.ndarray | None = None
    data_range: float | None = None
    alpha: np.ndarray | None = None
    placement: Placement | None = Placement()
    fills: tuple[float, ...] = ()
    is_complex: bool = False
    geometry: str = PLANE
    frame: str | None = None
    is_stokes: bool = False
    history: str = ""

    def floats(self) -> np.ndarray:
        """A copy of the pixels with NaN at the bad ones, in float32 unless that would lose digits."""
        return as_floats(self.pixels, self.bad)


class Writer(ABC):
    """Encodes images as one file was encoded."""

    suffixes: tuple[str, ...]  # those that name the format written, the usual one first
    replaces_lossy: bool = False

    @abstractmethod
    def encode(self, values: np.ndarray, like: Picture) -> bytes:
        """A whole file of `values`: float64, of the shape of `like.pixels`, NaN at bad pixels."""

    def encode_stack(self, values: list[np.ndarray], likes: list[Picture]) -> bytes:
        """One file of all the pages or frames that were read, where the format has such."""
        raise NotImplementedError

    def of_one_channel(self) -> "Writer | None":
        """One for a single map in place of all the channels, where the format can hold that."""
        return None

    def pixel_arcmin(self) -> tuple[float, float] | None:
        """The sides of a pixel on the sky, if the file gives them."""
        return None

    def pixel_micron(self) -> tuple[float, float] | None:
        """The sides of a pixel on the specimen, down and across, if the file gives them."""
        return None


class StoredImage(ABC):
    """An image in an open file, known so far by its header."""

    index: int = 0
    name: str = ""
    is_frame = False  # whether the file's images are the pages of one stack
    is_default = False  # whether it is taken, of several, when none is selected
    is_chosen = False  # whether the user has named it
    is_vector = False  # one axis: metadata beside an image, unless a series or a sky is wanted
    answers_to_any_name = False  # as a recording's only instrument does, but for those of its channels
    geometry = PLANE
    frame: str | None = None

    @property
    @abstractmethod
    def shape(self) -> Shape:
        """(C, H, W) of what `read` returns."""

    @abstractmethod
    def read(self) -> Picture:
        """Decode the pixels."""

    def describe(self) -> str:
        return f"{self.index} {self.name}".strip() + f" ({self._dimensions()})"

    def _dimensions(self) -> str:
        return format_shape(self.shape)


def as_floats(values: np.ndarray, bad: np.ndarray | None) -> np.ndarray:
    floats = values.astype(np.float32 if np.can_cast(values.dtype, np.float32) else np.float64, order="C")
    if bad is not None:
        floats[bad] = np.nan
    return floats


def format_shape(shape: tuple[int, ...]) -> str:
    """`(1, 32, 48)` as `32×48`, and `(3, 32, 48)` as `3×32×48`."""
    return size_text(shape[1:] if len(shape) == 3 and shape[0] == 1 else shape)
