"""The planes of `Modes` in octaves, and each octave summed over blocks of pixels that suit its scale."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from ..cpu.threads import map_parallel, thread_count
from ..fields.geometry import Geometry
from .modes import Modes

Value = TypeVar("Value")
_MOST_SHARED = 2**21  # values: on a larger field, more threads would raise the peak of the memory
_MOST_BLOCKS = 2**14  # regions are a sixteenth of the field or so, and need no finer ones


class Octaves:
    """Spectra are (P, …) as `Modes.transform` gives them, bands (P, H, W) on its grid, and blocks (P, h, w).

    Attributes:
        pixels: For each octave, the good pixels in each block, (h, w).
    """

    def __init__(self, modes: Modes, geometry: Geometry) -> None:
        self._modes, self._geometry, bins = modes, geometry, modes.bins
        self.count = bins.octaves
        self._is_kept = torch.stack([plane.is_smooth for plane in modes.planes])
        self._is_kept[:, 0, 0] = False  # neither the mean, nor a spike of the noise
        self._real, least = modes.real.float(), 4 // geometry.dimensions  # halvings, to blocks of 16 pixels
        self._shapes, halved = [bins.shape], self._real[None, None]
        while max(self._shapes[-1]) > 1:
            halved = geometry.halve(halved)
            self._shapes.append((halved.shape[-2], halved.shape[-1]))
        while np.prod(self._shapes[least]) > _MOST_BLOCKS:
            least += 1
        # A block is about a wavelength wide on a surface, and several on a line.
        wanted = (max(least, octave + 1 + 2 * (geometry.dimensions == 1)) for octave in range(self.count))
        self._halvings = [min(each, len(self._shapes) - 2) for each in wanted]
        self.pixels = [self.sums(self._real[None], octave)[0] for octave in range(self.count)]
        self.windows = [bins.octave(octave, self.count) for octave in range(self.count)]

    def band(self, spectra: Tensor, octave: int) -> Tensor:
        return self._modes.bins.inverse(spectra * (self.windows[octave] * self._is_kept))

    def powers(self, spectra: Tensor) -> list[np.ndarray]:
        return self.in_parallel(
            lambda octave: self.sums(self.band(spectra, octave).square_(), octave), self.count
        )

    def in_parallel(self, task: Callable[[int], Value], items: int) -> list[Value]:
        """For tasks that each hold a few bands."""
        is_small = self._real.is_cpu and self._real.numel() * len(self._is_kept) <= _MOST_SHARED
        return map_parallel(task, items, thread_count() if is_small else 1)

    def sums(self, values: Tensor, octave: int) -> np.ndarray:
        """Over the good pixels of each block."""
        blocks, halvings = (values * self._real)[None], self._halvings[octave]
        for _ in range(halvings):
            blocks = self._geometry.halve(blocks)
        return blocks[0].cpu().double().numpy() * 2.0 ** (halvings * self._geometry.dimensions)

    def nearby(self, sums: np.ndarray, octave: int, on: int | None = None) -> np.ndarray:
        """The mean about each block of the octave `on`, from sums over this one's blocks."""
        start, end = self._halvings[octave], self._halvings[octave if on is None else on]
        both = torch.from_numpy(np.concatenate([self.pixels[octave][None], sums]))[None]
        top = min(max(start, end) + 1, len(self._shapes) - 1)
        for _ in range(start, top):
            both = self._geometry.halve(both)
        pixels, *totals = self._finer(both, top, end)[0].numpy()
        return np.array(totals) / pixels.clip(1e-9)

    def at_pixels(self, blocks: np.ndarray, octave: int) -> Tensor:
        return self._finer(torch.from_numpy(blocks).to(self._real)[None], self._halvings[octave], 0)[0]

    def _finer(self, blocks: Tensor, start: int, end: int) -> Tensor:
        for shape in reversed(self._shapes[end:start]):
            blocks = self._geometry.double(blocks, blocks.new_zeros(()).expand(*blocks.shape[:2], *shape))
        return blocks
