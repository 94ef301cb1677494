"""Encoding a result as its input was encoded."""

import warnings
from dataclasses import replace

import numpy as np

from ..errors import InputError, InputWarning
from .picture import Picture, format_shape
from .values import to_integers


def encode(pixels: np.ndarray, like: Picture) -> bytes:
    """A whole file in the format, depth and metadata of `like`.

    Args:
        pixels: (C, H, W) in the file's units, with NaN at bad pixels. C is that of `like`, or one.
        like: The picture that was read. If its size is another, nothing tells where `pixels` lie on
            it, so alpha and coordinates are left out, with a warning.
    """
    values = np.asarray(pixels, dtype=np.float64)
    if values.ndim != 3 or len(values) not in (1, len(like.pixels)):
        raise InputError(
            f"Pixels of shape {values.shape} do not fit a {format_shape(like.pixels.shape)} image. "
            "Pass (C, H, W), with its number of channels or with one."
        )
    if values.shape[1:] != like.pixels.shape[1:]:
        like = _at_unknown_place(like, values)
    elif len(values) != len(like.pixels):
        like = _in_grey(like)
    if like.fills and like.bad is not None and like.pixels.dtype.kind == "f":
        is_fill = np.isin(like.pixels, np.array(like.fills).astype(like.pixels.dtype))
        values = np.where(np.isnan(values) & like.bad & is_fill, like.pixels, values)
    return like.writer.encode(values, like)


def _in_grey(like: Picture) -> Picture:
    dtype, mean = like.pixels.dtype, np.nan_to_num(like.floats()).mean(0, keepdims=True, dtype=np.float64)
    pixels = mean.astype(dtype) if dtype.kind == "f" else to_integers(mean, dtype)
    if like.bad is None:
        return replace(like, pixels=pixels)
    # Where a channel is blank, so is the mean.
    bad, blank = np.asarray(like.bad.any(0, keepdims=True)), like.pixels.flat[like.bad.argmax()]
    return replace(like, pixels=np.where(bad, blank, pixels), bad=bad)


def _at_unknown_place(like: Picture, values: np.ndarray) -> Picture:
    gaps = np.isnan(values)
    if gaps.any() and like.data_range is not None and like.bad is None:
        raise InputError(
            "An integer file cannot hold NaN, and its old values are of another size. Fill the gaps first."
        )
    if like.alpha is not None:
        message = "Alpha cannot follow this change of size, so the output has none."
        warnings.warn(message, InputWarning, stacklevel=3)
    blank = 0 if like.bad is None else like.pixels.flat[like.bad.argmax()]
    pixels = np.full(values.shape, blank, like.pixels.dtype)
    return replace(like, pixels=pixels, bad=None if like.bad is None else gaps, alpha=None, placement=None)
