"""MRC, as electron microscopes write it, through mrcfile. Both headers are kept."""

import warnings
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from .compression import packed, unpacked
from .extras import optional_module
from .layout import Layout, StoredArray
from .names import GZIPPED_MRC_SUFFIXES, MRC_SUFFIXES
from .picture import Picture, Placement, StoredImage, UnusableFileError, Writer
from .values import find_bad, full_range, native, require_real, to_file_type

_HEADER_BYTES, _MOST_LABELS = 1024, 10
_IMOD_STAMP = (1146047817).to_bytes(4, "little")


@dataclass(frozen=True, eq=False)
class _MrcWriter(Writer):
    header: Any
    extended: bytes
    dtype: np.dtype
    layout: Layout
    suffixes: tuple[str, ...]

    def encode(self, values: np.ndarray, like: Picture) -> bytes:
        header, stored = self.header.copy(), self.layout.to_stored(to_file_type(values, like))
        header.nz, header.ny, header.nx = (1, *stored.shape)[-3:]
        if like.placement != Placement():
            _move(header, like.placement, [stored.ndim - 1 - axis for axis in self.layout.axes[-2:]])
        if (good := stored[np.isfinite(stored)].astype(np.float64)).size:
            header.dmin, header.dmax, header.dmean, header.rms = (
                good.min(),
                good.max(),
                good.mean(),
                good.std(),
            )
        if like.history and 0 <= header.nlabl < _MOST_LABELS:
            header.label[header.nlabl] = like.history.encode()
            header.nlabl += 1
        return packed(header.tobytes() + self.extended + stored.astype(self.dtype).tobytes(), self.suffixes)

    def pixel_micron(self) -> tuple[float, float] | None:
        sides = [(self.header.cella[axis], self.header[f"m{axis}"]) for axis in "yx"]
        down, across = (float(length) / (int(count) or 1) / 1e4 for length, count in sides)  # from ångströms
        return (down, across) if down > 0 and across > 0 else None


def _move(header: Any, placement: Placement | None, axes: list[int]) -> None:
    """Keeps the voxels' size and place true, through a resize and a crop. A size of zero is unknown."""
    for index, axis in enumerate(axes):
        stored, spatial = "xyz"[axis], "xyz"[header[("mapc", "mapr", "maps")[axis]] - 1]
        zoom, origin = (np.inf, 0) if placement is None else (placement.zoom[index], placement.origin[index])
        former = header.cella[spatial] / (header[f"m{spatial}"] or 1)
        header[f"m{spatial}"] = header[f"n{stored}"]
        header.cella[spatial] = header[f"n{stored}"] * former / zoom
        header.origin[spatial] += former * (header[f"n{stored}start"] + (origin + 0.5) / zoom - 0.5)
        header[f"n{stored}start"] = 0


class _Sections(StoredArray):
    channels_may_trail = False

    def __init__(self, file: BinaryIO) -> None:
        reader, utils = (optional_module(f"mrcfile.{name}", "MRC") for name in ("mrcinterpreter", "utils"))
        self._content, self._is_gzipped = unpacked(file)
        with warnings.catch_warnings(action="ignore"):  # microscopes' own software often breaks the standard
            opened = reader.MrcInterpreter(self._content, permissive=True, header_only=True)
        self._header, self.stored_shape = opened.header.copy(), ()
        try:
            self._dtype = utils.data_dtype_from_header(self._header)
        except ValueError:
            mode = self._header.mode
            raise UnusableFileError(f"is MRC of mode {mode}, which is not read. Save it as floats.") from None
        self._content.seek(152)
        stamp, flags = self._content.read(4), self._content.read(4)
        if self._dtype.itemsize == 1 and stamp == _IMOD_STAMP and not flags[0] & 1:
            self._dtype = np.dtype(np.uint8)  # IMOD's bytes have a sign only if it says so
        shape = int(self._header.nz), int(self._header.ny), int(self._header.nx)
        self.stored_shape = shape[shape[0] == 1 :]

    def read_values(self) -> tuple[np.ndarray, np.ndarray | None]:
        require_real(self._dtype)
        self._content.seek(_HEADER_BYTES + int(self._header.nsymbt))
        flat = np.frombuffer(self._content.read(), self._dtype, np.prod(self.stored_shape))
        return (values := native(flat.reshape(self.stored_shape))), find_bad(values)

    def read(self) -> Picture:
        pixels, bad = self.read_image()
        self._content.seek(_HEADER_BYTES)
        extended = self._content.read(int(self._header.nsymbt))
        suffixes = GZIPPED_MRC_SUFFIXES if self._is_gzipped else MRC_SUFFIXES
        writer = _MrcWriter(self._header, extended, self._dtype, self.layout, suffixes)
        return Picture(pixels, writer, bad, full_range(pixels.dtype))


def list_images(file: BinaryIO) -> list[StoredImage]:
    return [_Sections(file)]
