"""Users' arrays, of any kind, type and layout, to and from float64 planes of (C, H, W)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from ..errors import InputError
from ..formats.values import full_range, is_blank
from .carriers import with_its_mask
from .geometry import Geometry
from .plane import PLANE


def as_numpy(array: Any, name: str, may_be_complex: bool = False) -> np.ndarray:
    """A NumPy array of numbers, masked if `array` is, and a view where possible."""
    if isinstance(array, torch.Tensor):
        tensor = array.detach().cpu().resolve_conj().resolve_neg()
        tensor = tensor.float() if tensor.dtype == torch.bfloat16 else tensor
        return as_numpy(tensor.numpy(), name, may_be_complex)
    try:
        values = array if np.ma.isMaskedArray(array) else with_its_mask(array)
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular array. Give rows of one length.") from error
    if values.dtype.kind == "c" and not may_be_complex:
        raise InputError(f"{name} has complex values. Give its real and imaginary parts as two channels.")
    if values.dtype.kind not in "biufc":
        raise InputError(f"{name} is not an array of numbers. Give a NumPy array or a tensor.")
    return values


def as_floats(array: Any, name: str) -> np.ndarray:
    """A float64 copy with NaN at every bad value."""
    values = as_numpy(array, name)
    floats = np.array(np.ma.getdata(values), np.float64, order="C")
    floats[np.ma.getmask(values) | is_blank(floats)] = np.nan
    return floats


def as_planes(image: Any, name: str, geometry: Geometry = PLANE) -> np.ndarray:
    return as_floats(arranged(image, name, geometry), name)


def arranged(image: Any, name: str, geometry: Geometry) -> np.ndarray:
    """(C, H, W) in the image's own type. A complex map is Q + iU, and becomes those two channels."""
    values = geometry.arrange(as_numpy(image, name, may_be_complex=True), name)
    if values.dtype.kind != "c":
        return values
    if len(values) > 1:
        raise InputError(f"{name} is {len(values)} complex maps. Give one, Q + iU, at a time.")
    both = np.concatenate([np.ma.getdata(values).real, np.ma.getdata(values).imag])
    both[:, (np.ma.getmaskarray(values)[0] | is_blank(both).any(0) | np.isnan(both).any(0))] = np.nan
    return both


def fit_planes(
    planes: np.ndarray, shape: tuple[int, ...], name: str, shared: bool = False, geometry: Geometry = PLANE
) -> np.ndarray:
    """`planes`, if it has the image's shape; if `shared`, one plane may serve every channel."""
    if planes.shape != tuple(shape) and not (shared and planes.shape == (1, *shape[1:])):
        own, wanted = geometry.describe(planes.shape), geometry.describe(shape)
        raise InputError(f"{name} is {own}, but the image is {wanted}. Give one of the image's size.")
    return planes


def planes_like(
    image: Any, shape: tuple[int, ...], name: str, geometry: Geometry, shared: bool = False
) -> np.ndarray:
    """Of something that goes with an image of that shape."""
    return fit_planes(as_planes(image, name, geometry), shape, name, shared, geometry)


def integer_range(image: Any) -> float | None:
    """None for floats, and for 64-bit integers, which are Python's default and no format's range."""
    dtype = as_numpy(image, "The image", may_be_complex=True).dtype
    return full_range(dtype) if dtype.kind in "iu" and dtype.itemsize < 8 else None


@dataclass(frozen=True)
class Style:
    """How the user gave an image, so that results go back the same way."""

    geometry: Geometry
    shape: tuple[int, ...]
    dtype: type
    masked: bool
    device: torch.device | None  # None for NumPy

    @classmethod
    def of(cls, image: Any, geometry: Geometry = PLANE) -> "Style":
        values = as_numpy(image, "The image", may_be_complex=True)
        # Float32 holds every integer of up to 16 bits; wider ones need float64.
        wide = values.dtype.itemsize > {"f": 4, "c": 8}.get(values.dtype.kind, 2)
        types = (np.complex64, np.complex128) if values.dtype.kind == "c" else (np.float32, np.float64)
        return cls(
            geometry,
            values.shape,
            dtype=types[wide],
            masked=bool(np.ma.isMaskedArray(values)),
            device=image.device if isinstance(image, torch.Tensor) else None,
        )

    @property
    def is_complex(self) -> bool:
        return np.dtype(self.dtype).kind == "c"

    @property
    def has_channels(self) -> bool:
        return len(self.shape) > self.geometry.axes or self.is_complex

    def image(self, planes: np.ndarray) -> Any:
        planes = planes[:1] + 1j * planes[1:] if self.is_complex else planes
        image: np.ndarray = np.array(self.geometry.put_back(planes, self.shape), self.dtype, order="C")
        return np.ma.masked_invalid(image) if self.masked else self.array(image)

    def stack(self, images: list[np.ndarray]) -> Any:
        """Of several, on a new first axis."""
        stack: Any = np.ma.stack if self.masked else np.stack if self.device is None else torch.stack
        return stack([self.image(planes) for planes in images])

    def array(self, values: np.ndarray) -> Any:
        if self.device is None:
            return values
        # Apple's GPUs have no float64.
        return torch.from_numpy(values).to("cpu" if self.device.type == "mps" else self.device)


def squared(values: torch.Tensor) -> torch.Tensor:
    """|values|², with a gradient at zero."""
    return values.real.square() + values.imag.square() if values.is_complex() else values.square()
