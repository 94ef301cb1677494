"""NumPy's .npy and .npz. Nothing is ever unpickled."""

import io
import zipfile
from dataclasses import dataclass, replace
from typing import IO, BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from .layout import Layout, Rows, StoredArray
from .names import NPY_SUFFIXES, NPZ_SUFFIXES
from .picture import Picture, Shape, StoredImage, UnusableFileError, Writer
from .values import find_bad, full_range, native, require_numbers, to_file_type


@dataclass(frozen=True)
class _ArrayWriter(Writer):
    layout: Layout
    dtype: np.dtype
    key: str | None  # within an .npz
    suffixes: tuple[str, ...]

    def encode(self, values: np.ndarray, like: Picture) -> bytes:
        values = to_file_type(values, like)
        values = values[:1] + 1j * values[1:] if like.is_complex else values
        array = self.layout.to_stored(values).astype(self.dtype)
        file = io.BytesIO()
        np.save(file, array, allow_pickle=False)
        if self.key is None:
            return file.getvalue()
        zipped = io.BytesIO()
        with zipfile.ZipFile(zipped, "w") as archive:
            # A bare ZipInfo has a fixed date, so equal pixels give equal bytes.
            archive.writestr(zipfile.ZipInfo(f"{self.key}.npy"), file.getvalue())
        return zipped.getvalue()

    def of_one_channel(self) -> Writer:
        return replace(self, layout=self.layout.of_one_channel())


def array_writer(shape: Shape, is_flat: bool) -> Writer:
    """For float32 values that no other format can hold."""
    layout = Layout(shape, (0, 1, 2)) if is_flat else Rows((shape[0], shape[2]), (0, 1))
    return _ArrayWriter(
        layout.of_one_channel() if shape[0] == 1 else layout, np.dtype("f4"), None, NPY_SUFFIXES
    )


class _NumpyArray(StoredArray):
    channels_may_trail = True

    def __init__(self, file: IO[bytes], key: str | None = None) -> None:
        self.file, self.key, self.name = file, key, key or ""
        major, _ = npy_format.read_magic(file)
        read_header = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
        self.stored_shape, _, self.dtype = read_header(file)
        self.is_vector = len(self.stored_shape) == 1

    def read_values(self) -> tuple[np.ndarray, np.ndarray | None]:
        require_numbers(self.dtype)
        self.file.seek(0)
        values = native(npy_format.read_array(self.file, allow_pickle=False))
        return values, find_bad(np.abs(values) if self.dtype.kind == "c" else values)

    @property
    def shape(self) -> Shape:
        channels, height, width = self.layout.shape
        if self.dtype.kind == "c" and channels > 1:
            raise UnusableFileError(f"holds {channels} complex maps. Save one, Q + iU, in each file.")
        return 2 if self.dtype.kind == "c" else channels, height, width

    def read_image(self) -> tuple[np.ndarray, np.ndarray | None]:
        """A complex map is Q + iU, and becomes those two channels."""
        pixels, bad = super().read_image()
        if self.dtype.kind != "c":
            return pixels, bad
        return np.concatenate([pixels.real, pixels.imag]), None if bad is None else bad.repeat(2, 0)

    def read(self) -> Picture:
        pixels, bad = self.read_image()
        suffixes = NPY_SUFFIXES if self.key is None else NPZ_SUFFIXES
        writer = _ArrayWriter(self.layout, self.dtype, self.key, suffixes)
        return Picture(pixels, writer, bad, full_range(pixels.dtype), is_complex=self.dtype.kind == "c")


def list_images(file: BinaryIO) -> list[StoredImage]:
    zipped = file.read(2) == b"PK"
    file.seek(0)
    if not zipped:
        array = _NumpyArray(file)
        require_numbers(array.dtype)
        return [array]
    archive = zipfile.ZipFile(file)
    members = [name for name in archive.namelist() if name.endswith(".npy")]
    arrays = [_NumpyArray(archive.open(name), name.removesuffix(".npy")) for name in members]
    # Scalars and text are metadata. Vectors are numbered last, since beside an image they are too.
    images = [each for each in arrays if each.stored_shape not in ((), (1,)) and each.dtype.kind in "biufc"]
    images.sort(key=lambda array: array.is_vector)
    if not images:
        for array in arrays:
            require_numbers(array.dtype)
        if "xl/workbook.xml" in archive.namelist():
            raise UnusableFileError("is an Excel workbook, which is not read. Save the sheet as CSV.")
        raise UnusableFileError("is an archive with no array of numbers. Save one with numpy.savez.")
    for index, image in enumerate(images):
        image.index = index
    return list(images)
