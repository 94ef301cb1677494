"""WAV files of integers or floats. Only the samples are replaced, so every other chunk stays as it came."""

import struct
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from .names import WAV_SUFFIXES
from .picture import LINE, Picture, Shape, StoredImage, UnusableFileError, Writer
from .values import find_bad, native, to_file_type

_INTEGERS, _FLOATS, _EXTENSIBLE = 1, 3, 0xFFFE
_WIDTHS = {_INTEGERS: (1, 2, 3, 4), _FLOATS: (4, 8)}  # in bytes
_UNKNOWN_SIZES = 0xFFFFFFFF, 0x7FFFFFFF, 0x7FFFF000  # as recorders that write to a pipe leave it


@dataclass(frozen=True)
class _WavWriter(Writer):
    before: bytes
    after: bytes
    width: int
    is_big_endian: bool = False
    suffixes: tuple[str, ...] = WAV_SUFFIXES

    def encode(self, values: np.ndarray, like: Picture) -> bytes:
        if like.pixels.dtype.kind == "i":
            values = values.clip(-(2 ** (8 * self.width - 1)), 2 ** (8 * self.width - 1) - 1)
        frames = np.ascontiguousarray(to_file_type(values, like)[:, 0].T, like.pixels.dtype.newbyteorder("<"))
        octets = frames.view(np.uint8).reshape(-1, frames.itemsize)[:, : self.width]
        octets = octets[:, ::-1] if self.is_big_endian else octets
        return self.before + (octets ^ 0x80 if self.width == 1 else octets).tobytes() + self.after


class _Recording(StoredImage):
    geometry = LINE

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._is_big_endian = file, file.read(4) == b"RIFX"
        order = ">" if self._is_big_endian else "<"
        chunks = _chunks(file, order)
        file.seek(chunks[b"fmt "][0])
        description = file.read(min(chunks[b"fmt "][1], 40))
        self._kind, self._channels, rate, _, frame_size = struct.unpack_from(f"{order}HHIIH", description)
        if self._kind == _EXTENSIBLE:
            (self._kind,) = struct.unpack_from(f"{order}I", description, 24)
        self._width, self.frame = frame_size // self._channels, f"{rate:g} Hz"
        if self._width not in _WIDTHS.get(self._kind, ()):
            raise UnusableFileError("is a compressed WAV file. Save it as plain PCM, or as floats.")
        self._start, self._length = chunks[b"data"][0], chunks[b"data"][1] // frame_size
        if not self._length:
            raise UnusableFileError("holds no samples. Export it again.")

    @property
    def shape(self) -> Shape:
        return self._channels, 1, self._length

    def read(self) -> Picture:
        file, width = self._file, self._width
        file.seek(0)
        sizes = self._start, self._length * self._channels * width, -1
        before, samples, after = map(file.read, sizes)
        octets = np.frombuffer(samples, np.uint8).reshape(-1, width)
        octets = np.ascontiguousarray(octets[:, ::-1]) if self._is_big_endian else octets
        if width == 1:  # unsigned, with silence at 128
            values = (octets ^ 0x80).view(np.int8)
        elif width == 3:
            values = np.pad(octets, [(0, 0), (1, 0)]).view("<i4") >> 8
        else:
            values = octets.view(f"<{'f' if self._kind == _FLOATS else 'i'}{width}")
        pixels = native(values.reshape(-1, 1, self._channels).T)
        data_range = None if self._kind == _FLOATS else 2.0 ** (8 * width) - 1
        return Picture(
            pixels, _WavWriter(before, after, width, self._is_big_endian), find_bad(pixels), data_range
        )


def _chunks(file: BinaryIO, order: str) -> dict[bytes, tuple[int, int]]:
    """The start and the size of each, up to the samples and their format."""
    file.seek(4)
    (claimed,), position, end = struct.unpack(f"{order}I", file.read(4)), 12, file.seek(0, 2)
    chunks: dict[bytes, tuple[int, int]] = {}
    while position + 8 <= end and not {b"fmt ", b"data"} <= chunks.keys():
        file.seek(position)
        name, size = struct.unpack(f"{order}4sI", file.read(8))
        position += 8
        if name == b"data" and b"ds64" in chunks:  # RF64 keeps its sizes there
            file.seek(chunks[b"ds64"][0] + 8)
            (size,) = struct.unpack("<Q", file.read(8))
        elif (size in _UNKNOWN_SIZES and position + size > end) or (
            name == b"data" and not size and claimed < position
        ):
            size = end - position
        chunks[name] = position, size
        position += size + size % 2
    if not {b"fmt ", b"data"} <= chunks.keys() or sum(chunks[b"data"]) > end:
        raise ValueError("it ends before its samples do")
    return chunks


def list_images(file: BinaryIO) -> list[StoredImage]:
    return [_Recording(file)]
