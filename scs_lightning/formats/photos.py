"""JPEG, BMP and WebP, through Pillow."""

import io
import struct
from dataclasses import dataclass, replace
from typing import BinaryIO

import numpy as np
from PIL import Image
from PIL.BmpImagePlugin import BmpImageFile
from PIL.JpegImagePlugin import JpegImageFile
from PIL.WebPImagePlugin import WebPImageFile

from .names import BMP_SUFFIXES, WEBP_SUFFIXES
from .picture import Picture, Shape, StoredImage, Writer
from .png import PngWriter
from .raster import (
    ORIENTATION_TAG,
    encode_film,
    fitting_profile,
    picture_from_samples,
    samples_to_write,
    upright_shape,
)


@dataclass(frozen=True)
class _WebpWriter(Writer):
    profile: bytes | None
    duration: float = PngWriter.duration
    suffixes = WEBP_SUFFIXES

    def encode(self, values: np.ndarray, like: Picture) -> bytes:
        image, file = Image.fromarray(samples_to_write(values, like)), io.BytesIO()
        profile = fitting_profile(self.profile, len(values)) or b""
        # `exact` keeps the colours under transparent pixels.
        image.save(file, "WEBP", lossless=True, exact=True, icc_profile=profile)
        return file.getvalue()

    def encode_stack(self, values: list[np.ndarray], likes: list[Picture]) -> bytes:
        durations = [getattr(like.writer, "duration", self.duration) for like in likes]
        profile = fitting_profile(self.profile, len(values[0])) or b""
        return encode_film(values, likes, "WEBP", lossless=True, duration=durations, icc_profile=profile)


@dataclass(frozen=True)
class _BmpWriter(Writer):
    bilevel: bool
    suffixes = BMP_SUFFIXES

    def encode(self, values: np.ndarray, like: Picture) -> bytes:
        samples = samples_to_write(values, like)
        image, file = Image.fromarray(samples > 127 if self.bilevel else samples), io.BytesIO()
        if like.alpha is not None:
            return _bmp_with_alpha(image.convert("RGBA"))
        image.save(file, "BMP")
        return file.getvalue()


class _PillowImage(StoredImage):
    is_frame = True

    def __init__(self, image: Image.Image, writer: Writer, index: int = 0) -> None:
        self.image, self.writer, self.index = image, writer, index
        self.orientation = image.getexif().get(ORIENTATION_TAG, 1)

    @property
    def shape(self) -> Shape:
        grey = self.image.mode in ("1", "L")
        if self.image.mode == "P" and self.image.palette is not None:
            # `getpalette` would decode the pixels. A BMP's entries are BGR or BGRX until then.
            layout, entries = self.image.palette.getdata()
            step = len(layout)
            grey = entries[0::step] == entries[1::step] == entries[2::step]
        return upright_shape((1 if grey else 3, self.image.height, self.image.width), self.orientation)

    def read(self) -> Picture:
        channels = self.shape[0]
        self.image.seek(self.index)
        mode = ("L" if channels == 1 else "RGB") + ("A" if self.image.mode == "RGBA" else "")
        samples = np.asarray(self.image.convert(mode))
        writer = self.writer
        if isinstance(writer, PngWriter | _WebpWriter) and self.image.info.get("duration"):
            writer = replace(writer, duration=self.image.info["duration"])
        return picture_from_samples(samples, channels, self.orientation, writer)


def list_images(file: BinaryIO) -> list[StoredImage]:
    # Pillow's classes are called directly: `Image.open` would refuse a large image before our limit does.
    head = file.read(4)
    file.seek(0)
    if head.startswith(b"BM"):
        bmp = BmpImageFile(file)
        return [_PillowImage(bmp, _BmpWriter(bilevel=bmp.mode == "1"))]
    image = WebPImageFile(file) if head == b"RIFF" else JpegImageFile(file)
    profile = image.info.get("icc_profile")
    lossless = head == b"RIFF" and _is_lossless_webp(file)
    writer = _WebpWriter(profile) if lossless else PngWriter(profile, replaces_lossy=True)
    return [_PillowImage(image, writer, index) for index in range(getattr(image, "n_frames", 1))]


def _is_lossless_webp(file: BinaryIO) -> bool:
    file.seek(12)
    while len(head := file.read(8)) == 8:
        kind, length = struct.unpack("<4sI", head)
        if kind in (b"VP8L", b"VP8 "):
            return kind == b"VP8L"
        # A frame of an animation holds its own chunks, after 16 bytes of position and timing.
        file.seek(16 if kind == b"ANMF" else length + length % 2, io.SEEK_CUR)
    return False


def _bmp_with_alpha(image: Image.Image) -> bytes:
    """A version 4 bitmap. Pillow writes the oldest header, under which readers ignore alpha."""
    data = image.tobytes("raw", ("BGRA", 0, -1))
    header = struct.pack("<IiiHHII16x", 108, image.width, image.height, 1, 32, 3, len(data))
    header += struct.pack("<4I4s48x", 0xFF0000, 0xFF00, 0xFF, 0xFF000000, b"BGRs")
    start = 14 + len(header)
    return struct.pack("<2sI4xI", b"BM", start + len(data), start) + header + data
