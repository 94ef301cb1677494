"""NIfTI 1 and 2 in one file, through NiBabel's headers. Its first axis runs along our rows."""

import io
from dataclasses import dataclass
from math import prod
from typing import Any, BinaryIO

import numpy as np

from .compression import packed, unpacked
from .extras import optional_module
from .layout import Layout, StoredArray
from .names import GZIPPED_NIFTI_SUFFIXES, NIFTI_SUFFIXES
from .picture import Picture, Placement, StoredImage, Writer
from .values import find_bad, full_range, native, require_real, to_file_type, to_integers


@dataclass(frozen=True, eq=False)
class _NiftiWriter(Writer):
    header: Any
    layout: Layout
    suffixes: tuple[str, ...]

    def encode(self, values: np.ndarray, like: Picture) -> bytes:
        header, dtype = self.header.copy(), self.header.get_data_dtype()
        if (scaling := _scaling(header)) is None:
            values = to_file_type(values, like)
        elif dtype.kind == "f":
            values = (values - scaling[1]) / scaling[0]
        else:
            values = np.where(np.isnan(values), like.pixels, values)
            values = to_integers((values - scaling[1]) / scaling[0], dtype.newbyteorder("="))
        stored = self.layout.to_stored(values).astype(dtype)
        if stored.shape != self.layout.stored:
            header.set_data_shape(stored.shape[::-1])
        if like.placement != Placement():
            _move(header, like.placement, [stored.ndim - 1 - axis for axis in self.layout.axes[-2:]])
        header.write_to(file := io.BytesIO())
        return packed(
            file.getvalue().ljust(header.get_data_offset(), b"\0") + stored.tobytes(), self.suffixes
        )

    def pixel_micron(self) -> tuple[float, float] | None:
        unit = {"meter": 1e6, "mm": 1e3, "micron": 1}.get(self.header.get_xyzt_units()[0], 0)
        down, across = (unit * float(self.header.get_zooms()[::-1][axis]) for axis in self.layout.axes[-2:])
        return (down, across) if down and across else None


def _scaling(header: Any) -> tuple[float, float] | None:
    scaling = header.get_slope_inter()
    return None if scaling in ((None, None), (1, 0)) else scaling


def _move(header: Any, placement: Placement | None, axes: list[int]) -> None:
    """Keeps each voxel at its place in the scanner, through a resize and a crop."""
    if placement is None or max(axes) > 2:
        header["qform_code"] = header["sform_code"] = 0
        return
    to_former, sizes = np.eye(4), header["pixdim"].copy()
    for axis, zoom, origin in zip(axes, placement.zoom, placement.origin, strict=True):
        to_former[axis, axis], to_former[axis, 3] = 1 / zoom, (origin + 0.5) / zoom - 0.5
        sizes[axis + 1] /= zoom
    for get, put in ((header.get_qform, header.set_qform), (header.get_sform, header.set_sform)):
        affine, code = get(coded=True)
        if code:
            put(affine @ to_former, code)
    header["pixdim"] = sizes


class _Volume(StoredArray):
    channels_may_trail = False

    def __init__(self, file: BinaryIO) -> None:
        nibabel, (self._content, self._is_gzipped) = optional_module("nibabel", "NIfTI"), unpacked(file)
        is_second = self._content.read(7)[4:] == b"n+2"
        self._content.seek(0)
        self._header = (nibabel.Nifti2Header if is_second else nibabel.Nifti1Header).from_fileobj(
            self._content
        )
        self.stored_shape = tuple(int(length) for length in self._header.get_data_shape()[::-1])

    def read_values(self) -> tuple[np.ndarray, np.ndarray | None]:
        require_real(dtype := self._header.get_data_dtype())
        self._content.seek(self._header.get_data_offset())
        values = native(np.frombuffer(self._content.read(), dtype, prod(self.stored_shape)))
        if scaling := _scaling(self._header):
            values = values.astype(np.float64) * scaling[0] + scaling[1]
        values = values.reshape(self.stored_shape)
        return values, find_bad(values)

    def read(self) -> Picture:
        (pixels, bad), header = self.read_image(), self._header
        writer = _NiftiWriter(
            header, self.layout, GZIPPED_NIFTI_SUFFIXES if self._is_gzipped else NIFTI_SUFFIXES
        )
        span, (slope, _) = full_range(header.get_data_dtype()), _scaling(header) or (1, 0)
        return Picture(pixels, writer, bad, span and span * abs(slope))


def list_images(file: BinaryIO) -> list[StoredImage]:
    return [_Volume(file)]
