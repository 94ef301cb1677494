"""Users' arrays, of any kind, type and layout, to and from float64 planes of (C, H, W)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from .errors import InputError
from .formats.layout import has_channels_last
from .formats.picture import format_shape
from .formats.values import HEALPIX_UNSEEN, full_range


def as_numpy(array: Any, name: str) -> np.ndarray:
    """A real NumPy array, masked if `array` is, and a view where possible."""
    if isinstance(array, torch.Tensor):
        tensor = array.detach().cpu().resolve_conj().resolve_neg()
        return as_numpy((tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy(), name)
    try:
        values = array if np.ma.isMaskedArray(array) else np.asarray(array)
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular array. Give rows of one length.") from error
    if values.dtype.kind == "c":
        raise InputError(f"{name} has complex values. Give its real and imaginary parts as two channels.")
    if values.dtype.kind not in "biuf":
        raise InputError(f"{name} is not an array of numbers. Give a NumPy array or a tensor.")
    return values


def as_floats(array: Any, name: str) -> np.ndarray:
    """A float64 copy with NaN at every bad value."""
    values = as_numpy(array, name)
    floats = np.array(np.ma.getdata(values), np.float64, order="C")
    unseen = (floats < HEALPIX_UNSEEN * (1 - 1e-5)) & (floats > HEALPIX_UNSEEN * (1 + 1e-5))
    floats[np.ma.getmask(values) | np.isinf(floats) | unseen] = np.nan
    return floats


def channels_first(image: np.ndarray, name: str) -> np.ndarray:
    if image.ndim not in (2, 3) or image.size == 0:
        raise InputError(f"{name} has shape {image.shape}. Give one image: (H, W), (C, H, W) or (H, W, C).")
    if has_channels_last(image.shape):
        return np.moveaxis(image, 2, 0)
    return image if image.ndim == 3 else image[None]


def as_planes(image: Any, name: str) -> np.ndarray:
    return as_floats(channels_first(as_numpy(image, name), name), name)


def fit_planes(planes: np.ndarray, shape: tuple[int, ...], name: str, shared: bool = False) -> np.ndarray:
    """`planes`, if it has the image's shape; if `shared`, one plane may serve every channel."""
    if planes.shape != tuple(shape) and not (shared and planes.shape == (1, *shape[1:])):
        own, wanted = format_shape(planes.shape), format_shape(shape)
        raise InputError(f"{name} is {own}, but the image is {wanted}. Give one of the image's size.")
    return planes


def integer_range(image: Any) -> float | None:
    """None for floats, and for 64-bit integers, which are Python's default and no format's range."""
    dtype = as_numpy(image, "The image").dtype
    return full_range(dtype) if dtype.kind in "iu" and dtype.itemsize < 8 else None


@dataclass(frozen=True)
class Style:
    """How the user gave an image, so that results go back the same way."""

    has_channels: bool
    channels_last: bool
    dtype: type
    masked: bool
    device: torch.device | None  # None for NumPy

    @classmethod
    def of(cls, image: Any) -> "Style":
        values = as_numpy(image, "The image")
        # Float32 holds every integer of up to 16 bits; wider ones need float64.
        wide = values.dtype.itemsize > (4 if values.dtype.kind == "f" else 2)
        return cls(
            has_channels=values.ndim == 3,
            channels_last=has_channels_last(values.shape),
            dtype=np.float64 if wide else np.float32,
            masked=bool(np.ma.isMaskedArray(values)),
            device=image.device if isinstance(image, torch.Tensor) else None,
        )

    def image(self, planes: np.ndarray) -> Any:
        arranged = np.moveaxis(planes, 0, 2) if self.channels_last else planes
        image: np.ndarray = np.array(arranged if self.has_channels else arranged[0], self.dtype, order="C")
        return np.ma.masked_invalid(image) if self.masked else self.array(image)

    def array(self, values: np.ndarray) -> Any:
        if self.device is None:
            return values
        # Apple's GPUs have no float64.
        return torch.from_numpy(values).to("cpu" if self.device.type == "mps" else self.device)
