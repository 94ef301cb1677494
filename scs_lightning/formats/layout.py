"""Arrays of any number of axes, as NumPy and FITS files hold, seen as (C, H, W) images."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors.checks import size_text
from .picture import Shape, StoredImage, UnusableFileError

_MOST_CHANNELS_LAST = 4


def has_channels_last(shape: Sequence[int]) -> bool:
    return len(shape) == 3 and shape[2] <= _MOST_CHANNELS_LAST < shape[0]


@dataclass(frozen=True)
class Layout:
    """Which axes of a stored array are the channels, if any, the rows and the columns."""

    ndim: int
    axes: tuple[int, ...]

    @classmethod
    def of(cls, stored: tuple[int, ...], *, channels_may_trail: bool) -> "Layout":
        if len(stored) < 2 or 0 in stored:
            raise UnusableFileError(f"holds an array of shape {stored}, not an image. Save rows and columns.")
        axes = list(range(len(stored)))
        for axis, length in enumerate(stored):
            if length == 1 and len(axes) > 2:
                axes.remove(axis)
        if len(axes) > 3:
            raise UnusableFileError(
                f"holds a {size_text(stored)} array, but an image has at most three axes longer than one. "
                "Save each image as a file of its own."
            )
        if channels_may_trail and has_channels_last([stored[axis] for axis in axes]):
            axes = [axes[2], axes[0], axes[1]]
        return cls(len(stored), tuple(axes))

    def shape(self, stored: tuple[int, ...]) -> Shape:
        channels, height, width = [1, *(stored[axis] for axis in self.axes)][-3:]
        return channels, height, width

    def to_image(self, array: np.ndarray) -> np.ndarray:
        image = np.moveaxis(array, self.axes, range(len(self.axes))).reshape(self.shape(array.shape))
        return np.ascontiguousarray(image)

    def to_stored(self, image: np.ndarray) -> np.ndarray:
        kept = len(self.axes)
        padded = image.reshape(image.shape[-kept:] + (1,) * (self.ndim - kept))
        return np.ascontiguousarray(np.moveaxis(padded, range(kept), self.axes))


class StoredArray(StoredImage):
    """An array in an open file, which may be an image or a stack of them."""

    stored_shape: tuple[int, ...]
    channels_may_trail: bool

    @abstractmethod
    def read_values(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The values in physical units, and where they are bad, both in the stored shape."""

    @property
    def layout(self) -> Layout:
        return Layout.of(self.stored_shape, channels_may_trail=self.channels_may_trail)

    @property
    def shape(self) -> Shape:
        return self.layout.shape(self.stored_shape)

    def read_image(self) -> tuple[np.ndarray, np.ndarray | None]:
        values, bad = self.read_values()
        return self.layout.to_image(values), None if bad is None else self.layout.to_image(bad)

    def _dimensions(self) -> str:
        return size_text(self.stored_shape)
