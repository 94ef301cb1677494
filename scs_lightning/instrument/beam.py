"""The blur of a telescope, a microscope or a recorder, as the user describes it."""

import warnings
from copy import copy
from math import log, pi, sqrt
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from ..errors import InputError, InputWarning
from ..errors.checks import finite_number, size_text
from ..fields.arrays import as_floats
from ..fields.domain import FieldShape
from ..fields.geometry import Geometry
from ..fields.sphere.harmonics import frequency_of
from ..fields.sphere.strips import nside_of_field
from ..formats import read_array
from ..formats.beams import read_transfer
from ..formats.layout import has_channels_last
from .transfer import SHARP, GaussianTransfer, KernelTransfer, RadialTransfer, Transfer

Table = str | Path | list[str] | np.ndarray | Tensor

_FWHM = sqrt(8 * log(2))  # of a Gaussian, in deviations
_ARCMIN = pi / 180 / 60
_OFF_CENTRE = 0.4  # pixels: an even kernel whose peak lies between its two middle pixels is half a pixel off
_BRIGHT, _ONSET = 0.1, 3  # of a kernel's peak; the samples in which an impulse response rises to that
_CALIBRATED = 0.02  # how far from one a transfer function may begin
_READERS = {"kernel": read_array, "transfer": read_transfer}


class Beam:
    """The instrument's blur: y = beam ⋆ x + ε. Results are then those of x. Give one of the first four.

    Each may also be a list, or have a first axis, with one beam for each channel.

    Args:
        fwhm: The full width at half maximum of a Gaussian beam, in pixels or samples.
        arcmin: The same as an angle.
        kernel: A point spread function or an impulse response, as an array or a file. It is on the grid of y,
            with its centre at index n // 2, and is scaled to sum to one.
        transfer: On the sphere, b_ℓ from ℓ = 0, as an array or a file.
        pixel_arcmin: The side of a flat image's pixels, for `arcmin`. `scs fit` reads it from a FITS header.

    Example:
        >>> from scipy.ndimage import gaussian_filter
        >>> blurred = gaussian_filter(x, 3 / 2.355, mode="wrap") + (y - x) / 25
        >>> result = scs.separate(blurred, scs.GaussianNoise(0.02), beam=scs.Beam(fwhm=3), progress=False)
        >>> bool(np.std(result.denoised - x) < 0.7 * np.std(blurred - x))
        True
    """

    def __init__(
        self,
        fwhm: float | list[float] | None = None,
        arcmin: float | list[float] | None = None,
        kernel: Table | None = None,
        transfer: Table | None = None,
        pixel_arcmin: float | None = None,
    ) -> None:
        self.fwhm, self.arcmin, self.kernel, self.transfer = fwhm, arcmin, kernel, transfer
        given = [name for name in ("fwhm", "arcmin", "kernel", "transfer") if getattr(self, name) is not None]
        if len(given) != 1:
            raise InputError(
                f"The beam has {' and '.join(given) or 'no description'}. "
                "Give one of fwhm, arcmin, kernel and transfer."
            )
        if pixel_arcmin is not None and finite_number("pixel_arcmin", pixel_arcmin) <= 0:
            raise InputError(f"pixel_arcmin is {pixel_arcmin}. Give the side of a pixel, above zero.")
        self.pixel_arcmin, (self._kind,) = pixel_arcmin, given
        value = getattr(self, self._kind)
        if self._kind in _READERS:
            self._values = _tables(value, _READERS[self._kind])
        else:
            self._values = _widths(value, self._kind)

    def __repr__(self) -> str:
        value = getattr(self, self._kind)
        is_array = self._kind in _READERS and not isinstance(_items(value)[0], str | Path)
        return f"Beam({self._kind}={'<array>' if is_array else repr(value)})"

    def _transfers(self, geometry: Geometry, shape: FieldShape) -> list[Transfer]:
        if self._kind == "kernel":
            return [
                _of_a_kernel(each, shape)
                for table in self._values
                for each in _kernels(table, geometry, shape)
            ]
        if self._kind == "transfer":
            return [
                _of_degrees(row, geometry, shape) for table in self._values for row in np.atleast_2d(table)
            ]
        pixel = 1.0 if self._kind == "fwhm" else self._pixel(geometry, shape)
        for width in self._values:
            _check_width(width / pixel, shape, f"Its {self._kind} is {width:g}")
        return [GaussianTransfer(float(width / pixel / _FWHM)) for width in self._values]

    def _pixel(self, geometry: Geometry, shape: FieldShape) -> float:
        if not geometry.has_rows:
            return sqrt(4 * pi / (shape[1] * shape[2])) / _ARCMIN
        if self.pixel_arcmin is None or geometry.dimensions == 1:
            raise InputError(
                "The beam is an angle, but the size of the pixels is not known, or they are not square. "
                "Give its fwhm in pixels, or a kernel, or for square pixels on the sky their pixel_arcmin."
            )
        return self.pixel_arcmin


def known_beam(transfers: tuple[Transfer, ...]) -> Beam:
    """Hands the transfers of one separation to another."""
    return _KnownBeam(transfers)


class _KnownBeam(Beam):
    def __init__(self, transfers: tuple[Transfer, ...]) -> None:
        self._known = transfers

    def _transfers(self, geometry: Geometry, shape: FieldShape) -> list[Transfer]:
        return list(self._known)


def transfers_of(beam: Beam | None, geometry: Geometry, shape: FieldShape) -> tuple[Transfer, ...]:
    """One for each channel."""
    transfers = [SHARP] if beam is None else beam._transfers(geometry, shape)
    if len(transfers) not in (1, shape[0]):
        raise InputError(
            f"There are {len(transfers)} beams, but the image has {shape[0]} channel(s). "
            "Give one beam, or one for each channel."
        )
    if set(transfers) != {SHARP} and not any(geometry.scales(shape[1:])):
        raise InputError(f"The image is too small to undo a beam. Give at least {geometry.smallest}.")
    return tuple(transfers) * (shape[0] // len(transfers))


def with_pixel_size(beam: Beam, arcmin: float | None) -> Beam:
    """With that of a file, unless the user has given one."""
    other = copy(beam)
    other.pixel_arcmin = beam.pixel_arcmin or arcmin
    return other


def _items(value: Any) -> list[Any]:
    """A list of files or of arrays has a beam in each item. A list of numbers is one array."""
    is_list = isinstance(value, list | tuple) and all(
        isinstance(v, str | Path) or hasattr(v, "ndim") for v in value
    )
    return list(value) if is_list and len(value) and not isinstance(value[0], np.generic) else [value]


def _widths(value: Any, name: str) -> list[Any]:
    widths = [finite_number(name, each) for each in (value if np.ndim(value) else [value])]
    if not widths or min(widths) < 0:
        raise InputError(f"{name} is {value!r}. Give the beam's full width at half maximum: 0 or more.")
    return widths


def _tables(value: Any, read: Any) -> list[Any]:
    tables = [
        as_floats(read(each) if isinstance(each, str | Path) else each, "The beam") for each in _items(value)
    ]
    if any(not each.size or not each.ndim or np.isnan(each).any() for each in tables):
        raise InputError(
            "The beam is empty, or has NaN or infinity. Give finite values, and 0 where it has no light."
        )
    return tables


def _kernels(table: np.ndarray, geometry: Geometry, shape: FieldShape) -> np.ndarray:
    """(1 or C, h, w)."""
    if not geometry.has_rows:
        raise InputError(
            "A kernel needs rows of pixels, and this is a sphere. Give the beam's transfer or arcmin."
        )
    if geometry.dimensions == 1 and table.ndim <= 2:
        return table.reshape(-1, 1, table.shape[-1])
    if geometry.dimensions == 2 and table.ndim in (2, 3):
        is_last = table.ndim == 3 and len(table) != shape[0] and has_channels_last(table.shape)
        return np.moveaxis(table, 2, 0) if is_last else table.reshape(-1, *table.shape[-2:])
    wanted = "(n,) or (C, n)" if geometry.dimensions == 1 else "(h, w) or (C, h, w)"
    raise InputError(
        f"The kernel has shape {table.shape}, and the data are on {geometry.place}. Give {wanted}."
    )


def _of_a_kernel(kernel: np.ndarray, shape: FieldShape) -> KernelTransfer:
    if not kernel.sum() > 1e-6 * abs(kernel).sum():
        raise InputError(
            f"The kernel sums to {kernel.sum():.3g}, and not above 0. Give the image of a point."
        )
    is_series, is_bright = shape[1] == 1, kernel > _BRIGHT * kernel.max()
    height, width = kernel.shape
    if not kernel.argmax() and width > 4 and is_bright[0, -1] and not is_bright[height // 2, width // 2]:
        raise InputError(
            "The kernel peaks at its first value and wraps around, as an FFT takes it. "
            "Centre it at index n // 2, with numpy.fft.fftshift."
        )
    transfer = KernelTransfer(kernel / kernel.sum())
    _check_width(2 * transfer.radius(0.5), shape, f"Its kernel is {size_text(kernel.shape[is_series:])}")
    down, across = transfer.centre
    # An impulse response trails behind its start, so only that start need be at the centre.
    if (
        not is_bright[0, width // 2 :][:_ONSET].any()
        if is_series
        else max(abs(down), abs(across)) > _OFF_CENTRE
    ):
        offset = f"{across:.3g} samples" if is_series else f"{down:.2f} rows and {across:.2f} columns"
        warnings.warn(
            f"The kernel is off centre: its weight lies {offset} from index n // 2, so the result is "
            "moved back by that. Centre it, if the data are not shifted so.",
            InputWarning,
            stacklevel=2,
        )
    return transfer


def _check_width(pixels: float, shape: FieldShape, what: str) -> None:
    side = shape[2] if shape[1] == 1 else min(shape[1:])
    if pixels > side / 2:
        raise InputError(
            f"The beam is {pixels:.3g} pixels wide, over half of the {side} across the data. {what}: "
            "check its units, its centre and that it is on the grid of the data."
        )


def _of_degrees(row: np.ndarray, geometry: Geometry, shape: FieldShape) -> RadialTransfer:
    if geometry.has_rows:
        raise InputError(
            f"transfer is b_ℓ of a sky, and this is on {geometry.place}. Give the kernel or fwhm."
        )
    nside = nside_of_field(shape)
    if row.ndim != 1 or (len(row) < 3 * nside and abs(row[-1]) > _CALIBRATED):
        raise InputError(
            f"The transfer function has shape {row.shape}, and does not fall to zero. "
            f"Give b_ℓ from ℓ = 0 to {3 * nside - 1}."
        )
    # Files for polarisation, or without a monopole, have zeros below ℓ = 2.
    values = np.where((np.arange(len(row)) < 2) & (row == 0), 1, row)
    if abs(values[0] - 1) > _CALIBRATED:
        raise InputError(
            f"The transfer function begins at {row[0]:.4g}. Give b_ℓ from ℓ = 0, scaled to begin at one."
        )
    values = np.concatenate([[1], values[1:], [0] * (len(row) < 3 * nside)])
    return RadialTransfer(frequency_of(np.arange(len(values)), nside), values)
