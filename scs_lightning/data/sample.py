"""One image ready to separate, and the way back to its file."""

import io
import warnings
from dataclasses import dataclass, replace

import numpy as np

from .. import formats
from ..errors import InputWarning
from ..formats.npy import array_writer
from ..formats.picture import PLANE

_CLIPPED = 0.1  # of a file's range: a sharp edge overshoots by less
_SQUARE = 0.02  # how far the sides of a pixel may differ


@dataclass(frozen=True, eq=False)
class Sample:
    """An input after the protocol. Arrays are (C, H, W) floats with NaN at bad pixels.

    Attributes:
        image: The input.
        reference: The clean image, if there is one.
        initial: The start of the separation, if there is one.
        data_range: The full range of an integer file; None for a float file, and once standardised.
        output_name: The relative name of the files made by `encode`.
        like: The input file, on the grid of `image`.
        offset: With `scale`, the way back to the file's units: `offset + scale * image`.
        scale: See `offset`.
        repeats: More exposures of the image.
        group: In a stack, how many planes make one image to separate. Otherwise None.
        tracer: A map that is correlated with the signal, in its own units, with one channel or the image's.
        bands: More channels, from files of their own.
    """

    image: np.ndarray
    reference: np.ndarray | None
    initial: np.ndarray | None
    data_range: float | None
    output_name: str
    like: formats.Picture
    offset: float = 0.0
    scale: float = 1.0
    repeats: tuple[np.ndarray, ...] = ()
    group: int | None = None
    tracer: np.ndarray | None = None
    bands: tuple[np.ndarray, ...] = ()

    def with_channels(self, count: int) -> "Sample":
        """The model for results that have so many: bands give one signal, and a residual in each.

        They go in an array of floats if the input's format cannot hold them.
        """
        like = self.like
        if count == len(self.image):
            return self
        if count == 1 and like.pixels.dtype.kind == "f" and (writer := like.writer.of_one_channel()):
            single = replace(like, pixels=like.pixels[:1], bad=None, writer=writer, fills=())
            return replace(self, image=np.zeros(single.pixels.shape, np.float32), like=single)
        return self.as_array(count)

    def as_array(self, channels: int) -> "Sample":
        """The model for results that go in a NumPy file of floats."""
        _, height, width = self.image.shape
        blank = np.zeros((channels, height, width), np.float32)
        array = formats.Picture(blank, array_writer((channels, height, width), self.like.geometry == PLANE))
        name = self.output_name.removesuffix(".npy") + ".npy"
        return replace(self, image=blank, like=array, output_name=name)

    @property
    def pixel_arcmin(self) -> float | None:
        """The side of a pixel on the sky, after any resize. None if that is unknown or not square."""
        return self._side(self.like.writer.pixel_arcmin())

    @property
    def pixel_micron(self) -> float | None:
        return self._side(self.like.writer.pixel_micron())

    def _side(self, sides: tuple[float, float] | None) -> float | None:
        if sides is None or (placement := self.like.placement) is None:
            return None
        down, across = (side / zoom for side, zoom in zip(sides, placement.zoom, strict=True))
        return (down * across) ** 0.5 if abs(down / across - 1) < _SQUARE else None

    def encode(self, pixels: np.ndarray) -> bytes:
        """A file like the input, in its units, from `pixels` of the shape and the units of `image`."""
        values = np.asarray(pixels, dtype=np.float64)
        if values.shape != self.image.shape:
            raise ValueError(f"Expected pixels of shape {self.image.shape}, not {values.shape}.")
        values = np.where(np.isnan(self.image), np.nan, self.offset + self.scale * values)
        return formats.encode(values, self.like)

    def beyond_range(self, pixels: np.ndarray) -> float | None:
        """The value that lies furthest outside the range of an integer file, if any does so by much."""
        dtype, span = self.like.pixels.dtype, self.like.data_range
        if span is None:
            return None
        low, high = (self.offset + self.scale * float(each(pixels)) for each in (np.nanmin, np.nanmax))
        least = np.iinfo(dtype).min if dtype.kind in "iu" else low
        excess, value = max((least - low, low), (high - least - span, high))
        return value if excess > _CLIPPED * span else None

    @property
    def _holds_negatives(self) -> bool:
        kind = self.like.pixels.dtype.kind
        return kind == "i" or (kind == "f" and self.like.data_range is None)

    @property
    def residual_name(self) -> str:
        return self.output_name + ".npy" * (not self._holds_negatives)

    def encode_residual(self, difference: np.ndarray) -> bytes:
        """In the input's units. A file of unsigned integers could not hold it, and gives way to an array."""
        if self._holds_negatives:
            return replace(self, offset=0.0).encode(difference)
        np.save(file := io.BytesIO(), (self.scale * difference).squeeze().astype(np.float32))
        return file.getvalue()


def standardized(sample: Sample, name: str) -> Sample:
    """The sample with zero mean and unit variance over its good pixels. Its partners move with it."""
    good = sample.image[~np.isnan(sample.image)].astype(np.float64)
    offset, scale = float(good.mean()), float(good.std())
    # Resizing a constant leaves rounding errors, which must not be blown up to unit variance.
    if scale <= 8 * np.finfo(np.float64).eps * abs(offset):
        warnings.warn(f"{name} is constant, so it is centred but not scaled.", InputWarning, stacklevel=2)
        scale = 1.0

    def move(values: np.ndarray) -> np.ndarray:
        return ((values.astype(np.float64) - offset) / scale).astype(values.dtype)

    return replace(
        sample,
        image=move(sample.image),
        reference=None if sample.reference is None else move(sample.reference),
        initial=None if sample.initial is None else move(sample.initial),
        repeats=tuple(map(move, sample.repeats)),
        data_range=None,
        offset=offset,
        scale=scale,
    )
