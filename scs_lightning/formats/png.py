"""PNG of every depth and colour type. Decoded by libpng, since Pillow cuts 16-bit colour to 8 bits."""

import struct
import zlib
from dataclasses import dataclass
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from PIL import Image
from PIL.PngImagePlugin import PngImageFile

from . import raster
from .names import PNG_SUFFIXES
from .picture import Picture, Shape, StoredImage, UnusableFileError, Writer
from .values import from_eight_bits

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER_END = len(_SIGNATURE) + 25
_COLOUR_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP")
_WANTED_CHUNKS = (b"IHDR", b"PLTE", b"iCCP", b"eXIf", b"acTL", *_COLOUR_CHUNKS)
_GREY, _PALETTE, _GREY_ALPHA = 0, 3, 4
_MAX_PROFILE_BYTES = 1 << 26
# Three times as fast as zlib's search at level 3, and photographs come out as small.
_QUICKLY: dict[str, Any] = {"level": 1, "strategy": zlib.Z_RLE, "filter": imagecodecs.PNG.FILTER.PAETH}


@dataclass(frozen=True)
class PngWriter(Writer):
    profile: bytes | None = None
    replaces_lossy: bool = False
    colour_chunks: bytes = b""
    packed_bits: int | None = None  # of grey with fewer than 8
    duration: float = 100  # of a frame, in milliseconds
    suffixes = PNG_SUFFIXES

    def encode(self, values: np.ndarray, like: Picture) -> bytes:
        samples = raster.samples_to_write(values, like)
        if self.packed_bits and samples.ndim == 2:
            plain = _encode_packed(from_eight_bits(samples, self.packed_bits), self.packed_bits)
        else:
            plain = bytes(imagecodecs.png_encode(np.ascontiguousarray(samples), **_QUICKLY))
        chunks = self.colour_chunks
        if profile := raster.fitting_profile(self.profile, len(values)):
            chunks += _chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(profile))
        return plain[:_HEADER_END] + chunks + plain[_HEADER_END:]

    def encode_stack(self, values: list[np.ndarray], likes: list[Picture]) -> bytes:
        durations = [getattr(like.writer, "duration", self.duration) for like in likes]
        profile = raster.fitting_profile(self.profile, len(values[0]))
        return raster.encode_film(values, likes, "PNG", duration=durations, icc_profile=profile)


class _PngImage(StoredImage):
    is_frame, duration = True, PngWriter.duration

    def __init__(self, file: BinaryIO, chunks: dict[bytes, bytes], index: int) -> None:
        self.file, self.chunks, self.index = file, chunks, index
        self.width, self.height, self.bits, self.colour_type = struct.unpack(">IIBB", chunks[b"IHDR"][:10])
        exif = Image.Exif()
        exif.load(chunks.get(b"eXIf", b""))
        self.orientation = exif.get(raster.ORIENTATION_TAG, 1)

    @property
    def shape(self) -> Shape:
        if self.colour_type == _PALETTE:
            palette = self.chunks[b"PLTE"]
            grey = palette[0::3] == palette[1::3] == palette[2::3]
        else:
            grey = self.colour_type in (_GREY, _GREY_ALPHA)
        return raster.upright_shape((1 if grey else 3, self.height, self.width), self.orientation)

    def read(self) -> Picture:
        samples, channels = np.atleast_3d(self._decode()), self.shape[0]
        if channels == 1 and samples.shape[-1] >= 3:
            samples = np.delete(samples, [1, 2], axis=-1)
        kept = [_chunk(kind, self.chunks[kind]) for kind in _COLOUR_CHUNKS if kind in self.chunks]
        writer = PngWriter(
            profile=self._profile(),
            duration=self.duration,
            colour_chunks=b"".join(kept),
            packed_bits=self.bits if self.colour_type == _GREY and self.bits < 8 else None,
        )
        return raster.picture_from_samples(samples, channels, self.orientation, writer)

    def _decode(self) -> np.ndarray:
        self.file.seek(0)
        if b"acTL" not in self.chunks:
            with raster.captured_log("imagecodecs"):
                return imagecodecs.png_decode(self.file.read())
        # A frame may be a patch on those before it. Pillow composes them; libpng does not.
        if self.bits == 16:
            raise UnusableFileError("is an animated PNG of 16 bits. Save the frame as a file of its own.")
        animation = PngImageFile(self.file)
        animation.seek(self.index)
        self.duration = animation.info.get("duration", self.duration)
        return np.asarray(animation.convert("RGBA" if animation.has_transparency_data else "RGB"))

    def _profile(self) -> bytes | None:
        if b"iCCP" not in self.chunks:
            return None
        _, _, method_and_data = self.chunks[b"iCCP"].partition(b"\0")
        return zlib.decompressobj().decompress(method_and_data[1:], _MAX_PROFILE_BYTES)


def list_images(file: BinaryIO) -> list[StoredImage]:
    chunks = _read_chunks(file)
    file.seek(0)
    frames = PngImageFile(file).n_frames if b"acTL" in chunks else 1
    if frames > file.seek(0, 2):
        raise ValueError(f"it claims {frames} frames")
    return [_PngImage(file, chunks, index) for index in range(frames)]


def _read_chunks(file: BinaryIO) -> dict[bytes, bytes]:
    """The chunks that describe the image, seeking past its pixels."""
    chunks = {}
    file.seek(len(_SIGNATURE))
    while len(head := file.read(8)) == 8 and head[4:] != b"IEND":
        length, kind = struct.unpack(">I4s", head)
        end = file.tell() + length + 4
        if kind in _WANTED_CHUNKS:
            chunks[kind] = file.read(length)
        file.seek(end)
    if b"IHDR" not in chunks:
        raise ValueError("it has no header")
    return chunks


def _encode_packed(levels: np.ndarray, bits: int) -> bytes:
    """Grey of 1, 2 or 4 bits, which imagecodecs does not write."""
    height, width = levels.shape
    rows = np.packbits(np.unpackbits(levels[..., None], axis=-1)[..., -bits:].reshape(height, -1), axis=-1)
    unfiltered = np.pad(rows, ((0, 0), (1, 0)))
    header = struct.pack(">IIBBBBB", width, height, bits, _GREY, 0, 0, 0)
    data = zlib.compress(unfiltered.tobytes())
    return _SIGNATURE + _chunk(b"IHDR", header) + _chunk(b"IDAT", data) + _chunk(b"IEND", b"")


def _chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
