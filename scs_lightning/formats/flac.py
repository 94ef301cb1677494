"""FLAC, through libsndfile. The rate, the depth and the tags are kept."""

import io
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from .extras import optional_module
from .names import FLAC_SUFFIXES
from .picture import LINE, Picture, Shape, StoredImage, Writer
from .values import to_file_type

_BITS = {"PCM_S8": 8, "PCM_16": 16, "PCM_24": 24}


@dataclass(frozen=True)
class _FlacWriter(Writer):
    rate: int
    subtype: str
    tags: dict[str, str]
    suffixes: tuple[str, ...] = FLAC_SUFFIXES

    def encode(self, values: np.ndarray, like: Picture) -> bytes:
        soundfile, bits, file = optional_module("soundfile", "FLAC"), _BITS[self.subtype], io.BytesIO()
        samples = to_file_type(values.clip(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1), like)
        with soundfile.SoundFile(file, "w", self.rate, len(values), self.subtype, format="FLAC") as sound:
            for name, text in self.tags.items():
                setattr(sound, name, text)
            sound.write(np.ascontiguousarray(samples[:, 0].T, np.int32) << (32 - bits))
        return file.getvalue()


class _Recording(StoredImage):
    geometry = LINE

    def __init__(self, file: BinaryIO) -> None:
        self._sound = optional_module("soundfile", "FLAC").SoundFile(io.BytesIO(file.read()))
        self.frame = f"{self._sound.samplerate:g} Hz"

    @property
    def shape(self) -> Shape:
        return self._sound.channels, 1, self._sound.frames

    def read(self) -> Picture:
        sound, bits = self._sound, _BITS[self._sound.subtype]
        samples = sound.read(dtype="int32", always_2d=True) >> (32 - bits)  # libsndfile fills the top bits
        if len(samples) != sound.frames:
            raise ValueError("it ends before its samples do")
        pixels = np.ascontiguousarray(samples.T[:, None], {8: np.int8, 16: np.int16, 24: np.int32}[bits])
        writer = _FlacWriter(sound.samplerate, sound.subtype, sound.copy_metadata())
        return Picture(pixels, writer, data_range=2.0**bits - 1)


def list_images(file: BinaryIO) -> list[StoredImage]:
    return [_Recording(file)]
