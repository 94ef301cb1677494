"""Samples of any length, from recordings of noise that are longer or shorter."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..fields.domain import FieldShape
from ..fields.gaps import rising
from ..fields.geometry import Geometry
from .base import Noise
from .built_in import BuiltInPart

_SHORTEST = 32  # samples without a gap
_FEWEST_PIECES = 4  # that the recordings must hold, or the samples would all be much the same
_OVERLAP = 4  # a piece's length over the part of it that fades into the next


@dataclass(frozen=True, eq=False, kw_only=True)
class Windows(BuiltInPart):
    """Pieces from random places between the gaps. Where one is too short, several fade into each other."""

    values: Tensor  # (1 or C, T): the recordings end to end, with a gap after each
    usable: np.ndarray  # (T,), false in the gaps
    mean: Tensor
    words: str

    @classmethod
    def of(cls, bank: Noise, geometry: Geometry, shape: FieldShape, recordings: np.ndarray) -> "Windows":
        """`recordings` are (N, 1 or C, T), with NaN in the gaps."""
        joined = np.concatenate(list(np.pad(recordings, [(0, 0), (0, 0), (0, 1)], constant_values=np.nan)), 1)
        values, usable = torch.from_numpy(joined), ~np.isnan(joined).any(0)
        count, _, length = recordings.shape
        if _stretches(usable)[1].max(initial=0) < _SHORTEST:
            raise InputError(
                f"The bank has no {_SHORTEST} samples in a row without a gap. Give a longer recording."
            )
        words = f"NoiseBank(<windows of {count} recording{'s' * (count > 1)} of {length} samples>)"
        mean = values[:, usable].mean(1, keepdim=True)
        return cls(bank, geometry, shape, values=values, usable=usable, mean=mean, words=words)

    def __str__(self) -> str:
        return self.words

    def _draw(self, count: int, generator: torch.Generator) -> Tensor:
        (channels, _, length), (places, fade) = self.shape, self._places(count, generator)
        piece, overlap = places.shape[-1], len(fade)
        pieces = (self.values[:, places] - self.mean[..., None, None]).movedim(0, 1)
        if overlap:
            # The squares of the two fades add up to one, so the variance stays even.
            heads = pieces[..., 1:, :overlap] * fade + pieces[..., :-1, -overlap:] * fade.flip(0)
            pieces[..., 1:, :overlap] = heads
        samples = pieces[..., : piece - overlap].flatten(-2)[..., :length] + self.mean
        return samples.reshape(count, channels, 1, length).to(generator.device)

    def _places(self, count: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        """(draws, pieces, samples of a piece), and the fade at the start of each piece."""
        channels, rows, length = self.shape
        if rows > 1:
            raise InputError(
                f"This noise is cut from recordings, and cannot serve on {self.geometry.place}. Give another."
            )
        if len(self.values) not in (1, channels):
            raise InputError(
                f"The bank has {len(self.values)} channels, but the series has {channels}. "
                "Give recordings of the same channels, or of one."
            )
        starts, lengths = _stretches(self.usable)
        piece = int(min(length, lengths.max(), max(_SHORTEST, lengths.sum() // _FEWEST_PIECES)))
        overlap = 0 if piece == length else piece // _OVERLAP
        choices = (lengths - piece + 1).clip(0)
        size = count * channels // len(self.values), -(-length // (piece - overlap))
        drawn = torch.randint(int(choices.sum()), size, generator=generator, device=generator.device)
        picks = drawn.cpu().numpy()
        stretch = np.searchsorted(np.cumsum(choices), picks, side="right")
        firsts = starts[stretch] + picks - (np.cumsum(choices) - choices)[stretch]
        fade = torch.sin(np.pi / 2 * rising(overlap)).to(self.values)
        return torch.from_numpy(firsts)[..., None] + torch.arange(piece), fade

    def without_next(self, generator: torch.Generator) -> "Windows":
        """If the sample takes most of the recordings, they cannot spare it. It is then cut up anew."""
        usable = self.usable.copy()
        usable[self._places(1, generator)[0].flatten()] = False
        can_spare = 2 * usable.sum() > self.usable.sum() and _stretches(usable)[1].max() >= _SHORTEST
        return replace(self, usable=usable) if can_spare else self


def _stretches(usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The start and the length of each run without a gap."""
    starts, ends = np.flatnonzero(np.diff(usable, prepend=False)).reshape(-1, 2).T
    return starts, ends - starts
