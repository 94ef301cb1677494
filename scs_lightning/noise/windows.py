"""Samples of any length, from recordings of noise that are longer or shorter."""

from collections.abc import Sequence
from copy import copy
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..fields.gaps import rising
from ..fields.geometry import Geometry
from .base import Noise, channels_height_width

_SHORTEST = 32  # samples without a gap
_FEWEST_PIECES = 4  # that the recordings must hold, or the samples would all be much the same
_OVERLAP = 4  # a piece's length over the part of it that fades into the next


class Windows(Noise):
    """Pieces from random places between the gaps. Where one is too short, several fade into each other."""

    def __init__(self, recordings: np.ndarray, files: list[Path]) -> None:
        """(N, 1 or C, T), with NaN in the gaps."""
        self._files, self._size = files, recordings.shape
        # End to end, with a gap after each.
        joined = np.concatenate(list(np.pad(recordings, [(0, 0), (0, 0), (0, 1)], constant_values=np.nan)), 1)
        self._values, self._usable = torch.from_numpy(joined), ~np.isnan(joined).any(0)
        if self._stretches()[1].max(initial=0) < _SHORTEST:
            raise InputError(
                f"The bank has no {_SHORTEST} samples in a row without a gap. Give a longer recording."
            )
        self._mean = self._values[:, self._usable].mean(1, keepdim=True)

    def __repr__(self) -> str:
        count, _, length = self._size
        return f"NoiseBank(<windows of {count} recording{'s' * (count > 1)} of {length} samples>)"

    def source_files(self) -> list[Path]:
        return self._files

    def sample(self, count: int, shape: Sequence[int], generator: torch.Generator) -> Tensor:
        channels, _, length = channels_height_width(shape)
        places, fade = self._places(count, channels, length, generator)
        piece, overlap = places.shape[-1], len(fade)
        pieces = (self._values[:, places] - self._mean[..., None, None]).movedim(0, 1)
        if overlap:
            # The squares of the two fades add up to one, so the variance stays even.
            heads = pieces[..., 1:, :overlap] * fade + pieces[..., :-1, -overlap:] * fade.flip(0)
            pieces[..., 1:, :overlap] = heads
        samples = pieces[..., : piece - overlap].flatten(-2)[..., :length] + self._mean
        return samples.reshape(count, channels, 1, length).to(generator.device)

    def _places(
        self, count: int, channels: int, length: int, generator: torch.Generator
    ) -> tuple[Tensor, Tensor]:
        """(draws, pieces, samples of a piece), and the fade at the start of each piece."""
        if len(self._values) not in (1, channels):
            raise InputError(
                f"The bank has {len(self._values)} channels, but the series has {channels}. "
                "Give recordings of the same channels, or of one."
            )
        starts, lengths = self._stretches()
        piece = int(min(length, lengths.max(), max(_SHORTEST, lengths.sum() // _FEWEST_PIECES)))
        overlap = 0 if piece == length else piece // _OVERLAP
        choices = (lengths - piece + 1).clip(0)
        size = count * channels // len(self._values), -(-length // (piece - overlap))
        picks = (
            torch.randint(int(choices.sum()), size, generator=generator, device=generator.device)
            .cpu()
            .numpy()
        )
        stretch = np.searchsorted(np.cumsum(choices), picks, side="right")
        firsts = starts[stretch] + picks - (np.cumsum(choices) - choices)[stretch]
        fade = torch.sin(np.pi / 2 * rising(overlap)).to(self._values)
        return torch.from_numpy(firsts)[..., None] + torch.arange(piece), fade

    def _stretches(self) -> tuple[np.ndarray, np.ndarray]:
        starts, ends = np.flatnonzero(np.diff(self._usable, prepend=False)).reshape(-1, 2).T
        return starts, ends - starts

    def _without_next(self, shape: tuple[int, int, int], generator: torch.Generator) -> Noise:
        """If the sample takes most of the recordings, they cannot spare it. It is then cut up anew."""
        rest = copy(self)
        rest._usable = self._usable.copy()
        rest._usable[self._places(1, shape[0], shape[2], generator)[0].flatten()] = False
        return (
            rest
            if 2 * rest._usable.sum() > self._usable.sum() and rest._stretches()[1].max() >= _SHORTEST
            else self
        )

    def _laid_on(self, geometry: Geometry, shape: tuple[int, int, int]) -> Noise:
        if geometry.dimensions != 1:
            raise InputError(
                f"This noise was cut from recordings, and cannot serve on {geometry.place}. Give another."
            )
        return self
