"""Arrays of any number of axes, as NumPy and FITS files hold, seen as (C, H, W) images."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Self

import numpy as np

from ..errors.checks import size_text
from .picture import PLANE, Shape, StoredImage, UnusableFileError

_MOST_CHANNELS_LAST = 4
NARROWEST = 16  # no image is narrower, so a shorter axis holds bands


def has_channels_last(shape: Sequence[int]) -> bool:
    return len(shape) == 3 and shape[2] <= _MOST_CHANNELS_LAST < shape[0]


def may_have_bands_last(shape: Sequence[int]) -> bool:
    """Whether the last of three axes looks more like bands than the first does."""
    if len(shape) != 3 or shape[1] == shape[2] or shape[0] <= _MOST_CHANNELS_LAST:
        return False
    return shape[2] < min(shape[:2]) or (shape[0] == shape[1] and shape[0] >= NARROWEST)


@dataclass(frozen=True)
class Layout:
    """Which axes of a stored array are the channels, if any, the rows and the columns."""

    stored: tuple[int, ...]
    axes: tuple[int, ...]  # the last two are the rows and the columns

    @classmethod
    def of(
        cls,
        stored: tuple[int, ...],
        *,
        channels_may_trail: bool,
        channel_axis: int | None = None,
        is_stack: bool = False,
    ) -> "Layout":
        if len(stored) == 1 and stored[0]:
            raise UnusableFileError(
                f"holds an array of shape {stored}, not an image. Say what it is with --data.geometry: "
                "line for a series, or sphere or sphere-nested for a HEALPix map."
            )
        if len(stored) < 2 or 0 in stored:
            raise UnusableFileError(f"holds an array of shape {stored}, not an image. Save rows and columns.")
        axes = list(range(len(stored)))
        for axis, length in enumerate(stored):
            if length == 1 and len(axes) > 2:
                axes.remove(axis)
        if len(axes) > 3 and not is_stack:
            raise UnusableFileError(
                f"holds a {size_text(stored)} array, but an image has at most three axes longer than one. "
                "Add --data.select all to separate every plane."
            )
        if channel_axis is not None and not -len(stored) <= channel_axis < len(stored):
            raise UnusableFileError(
                f"has {len(stored)} axes. Give a --data.channel_axis from 0 to {len(stored) - 1}."
            )
        lengths = [stored[axis] for axis in axes[-3:]]
        if channel_axis is None and channels_may_trail and len(axes) > 2:
            if has_channels_last(lengths) or lengths[2] < NARROWEST <= min(lengths[:2]):
                channel_axis = axes[-1]
            elif len(axes) == 3 and may_have_bands_last(lengths):
                raise UnusableFileError(
                    f"holds a {size_text(stored)} array, whose channels may come first or last. "
                    f"Which axis holds them? Add --data.channel_axis {axes[2]} if the last, or {axes[0]}."
                )
        if channel_axis is not None and len(axes) > 2 and (chosen := channel_axis % len(stored)) in axes:
            axes.remove(chosen)
            axes.insert(len(axes) - 2, chosen)
        return cls(stored, tuple(axes))

    @property
    def ndim(self) -> int:
        return len(self.stored)

    @property
    def shape(self) -> Shape:
        *planes, height, width = (self.stored[axis] for axis in self.axes)
        return prod(planes), height, width

    def of_one_channel(self) -> Self:
        kept = sorted(self.axes[-2:] if self.shape[1] > 1 else self.axes[-1:])
        return type(self)(tuple(self.stored[axis] for axis in kept), tuple(range(len(kept))))

    def to_image(self, array: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(np.moveaxis(array, self.axes, range(len(self.axes))).reshape(self.shape))

    def to_stored(self, image: np.ndarray) -> np.ndarray:
        kept = len(self.axes)
        # The mean of the channels has only one.
        planes = [self.stored[axis] if len(image) > 1 else 1 for axis in self.axes[:-2]]
        padded = image.reshape(*planes, *image.shape[1:], *[1] * (self.ndim - kept))
        return np.ascontiguousarray(np.moveaxis(padded, range(kept), self.axes))


class Rows(Layout):
    """A series or a sky in each channel. The last of `axes` runs along it."""

    @classmethod
    def along(cls, stored: tuple[int, ...], channel_axis: int | None) -> "Rows":
        axes = [axis for axis, length in enumerate(stored) if length > 1]
        if len(axes) not in (1, 2) or 0 in stored:
            raise UnusableFileError(f"holds an array of shape {stored}. Save one row for each channel.")
        is_longer = stored[axes[0]] > stored[axes[-1]]
        channels_trail = is_longer if channel_axis is None else channel_axis % len(stored) == axes[-1]
        return cls(stored, tuple(reversed(axes) if channels_trail else axes))

    @property
    def shape(self) -> Shape:
        return prod(self.stored) // self.stored[self.axes[-1]], 1, self.stored[self.axes[-1]]

    def to_stored(self, image: np.ndarray) -> np.ndarray:
        rows = image[:, 0] if self.axes[0] <= self.axes[-1] else image[:, 0].T
        return np.ascontiguousarray(rows).reshape(self.stored)


class StoredArray(StoredImage):
    """An array in an open file, which may be an image or a stack of them."""

    stored_shape: tuple[int, ...]
    channels_may_trail: bool
    channel_axis: int | None = None  # as the user gave it
    is_stack = False  # whether every plane is wanted, on however many axes

    @abstractmethod
    def read_values(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The values in physical units, and where they are bad, both in the stored shape."""

    @property
    def layout(self) -> Layout:
        if self.geometry != PLANE:
            return Rows.along(self.stored_shape, self.channel_axis)
        return Layout.of(
            self.stored_shape,
            channels_may_trail=self.channels_may_trail,
            channel_axis=self.channel_axis,
            is_stack=self.is_stack,
        )

    @property
    def shape(self) -> Shape:
        return self.layout.shape

    def read_image(self) -> tuple[np.ndarray, np.ndarray | None]:
        values, bad = self.read_values()
        return self.layout.to_image(values), None if bad is None else self.layout.to_image(bad)

    def _dimensions(self) -> str:
        return size_text(self.stored_shape)
