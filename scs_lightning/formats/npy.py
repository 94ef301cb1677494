"""NumPy's .npy and .npz. Nothing is ever unpickled."""

import io
import zipfile
from dataclasses import dataclass
from typing import IO, BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from .layout import Layout, StoredArray
from .names import NPY_SUFFIXES, NPZ_SUFFIXES
from .picture import Picture, StoredImage, UnusableFileError, Writer
from .values import find_bad, full_range, native, require_real, to_file_type


@dataclass(frozen=True)
class _ArrayWriter(Writer):
    layout: Layout
    dtype: np.dtype
    key: str | None  # within an .npz
    suffixes: tuple[str, ...]

    def encode(self, values: np.ndarray, like: Picture) -> bytes:
        array = self.layout.to_stored(to_file_type(values, like)).astype(self.dtype)
        file = io.BytesIO()
        np.save(file, array, allow_pickle=False)
        if self.key is None:
            return file.getvalue()
        zipped = io.BytesIO()
        with zipfile.ZipFile(zipped, "w") as archive:
            # A bare ZipInfo has a fixed date, so equal pixels give equal bytes.
            archive.writestr(zipfile.ZipInfo(f"{self.key}.npy"), file.getvalue())
        return zipped.getvalue()


class _NumpyArray(StoredArray):
    channels_may_trail = True

    def __init__(self, file: IO[bytes], key: str | None = None) -> None:
        self.file, self.key, self.name = file, key, key or ""
        major, _ = npy_format.read_magic(file)
        read_header = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
        self.stored_shape, _, self.dtype = read_header(file)

    def read_values(self) -> tuple[np.ndarray, np.ndarray | None]:
        require_real(self.dtype)
        self.file.seek(0)
        values = native(npy_format.read_array(self.file, allow_pickle=False))
        return values, find_bad(values)

    def read(self) -> Picture:
        pixels, bad = self.read_image()
        suffixes = NPY_SUFFIXES if self.key is None else NPZ_SUFFIXES
        writer = _ArrayWriter(self.layout, self.dtype, self.key, suffixes)
        return Picture(pixels, writer, bad, full_range(self.dtype))


def list_images(file: BinaryIO) -> list[StoredImage]:
    zipped = file.read(2) == b"PK"
    file.seek(0)
    if not zipped:
        array = _NumpyArray(file)
        require_real(array.dtype)
        return [array]
    archive = zipfile.ZipFile(file)
    members = [name for name in archive.namelist() if name.endswith(".npy")]
    arrays = [_NumpyArray(archive.open(name), name.removesuffix(".npy")) for name in members]
    # Scalars, vectors and text beside an image are its metadata.
    images = [array for array in arrays if len(array.stored_shape) >= 2 and array.dtype.kind in "biufc"]
    if not images:
        for array in arrays:
            require_real(array.dtype)
        raise UnusableFileError("is an archive with no array of two or more axes. Save one with numpy.savez.")
    for index, image in enumerate(images):
        image.index = index
    return list(images)
