"""The planes of `Modes` in octaves, each summed over small blocks of pixels."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from ..cpu.choice import has_kernels
from ..cpu.threads import map_parallel, thread_count
from ..fields.geometry import Geometry
from .modes import Modes

Value = TypeVar("Value")
_AT_ONCE = 2**21  # values. A larger field goes octave by octave on one thread, to bound the memory.
_MOST_BLOCKS = 2**14  # regions are a sixteenth of the field or so, and need no finer ones


class Octaves:
    """Spectra are (P, …) as `Modes.transform` gives them, bands (O, P, H, W), and blocks (O, P, h, w).

    Attributes:
        windows: (O, …), finest first. They sum to one.
        groups: The octaves that are worked on together.
        pixels: The good ones in each block, (h, w).
    """

    def __init__(self, modes: Modes, geometry: Geometry) -> None:
        self._bins, self._geometry, self._real = modes.bins, geometry, modes.real.float()
        self.count = count = modes.bins.octaves
        self.windows = torch.stack([modes.bins.octave(octave, count) for octave in range(count)])
        self._is_kept = torch.stack([plane.is_smooth for plane in modes.planes])
        self._is_kept[:, 0, 0] = False  # neither the mean, nor a spike of the noise
        self.is_small = self._real.numel() * len(modes.planes) <= _AT_ONCE
        size = max(1, _AT_ONCE // (self._real.numel() * len(modes.planes)))
        self.groups = [slice(first, first + size) for first in range(0, count, size)]
        self._shapes: list[torch.Size] = []  # of the grids that are finer than the blocks
        blocks = self._real[None, None]
        while len(self._shapes) * geometry.dimensions < 4 or blocks.numel() > _MOST_BLOCKS:
            self._shapes.append(blocks.shape[-2:])
            blocks = geometry.halve(blocks)
        self._area = 2.0 ** (len(self._shapes) * geometry.dimensions)
        self.pixels = blocks[0, 0].cpu().double().numpy() * self._area
        # How often blocks are halved to be about a wavelength wide on a surface, and several on a line.
        wavelengths = np.arange(count) + (1 if geometry.dimensions == 2 else 3)
        self._reach = (wavelengths - len(self._shapes)).clip(0)

    def split(self, spectra: Tensor, group: slice) -> Tensor:
        return self._bins.inverse(spectra * self._is_kept * self.windows[group, None])

    def sums(self, values: Tensor) -> Tensor:
        """(…, H, W) over the good pixels of each block."""
        blocks = (values * self._real).flatten(0, -3)[None]
        for _ in self._shapes:
            blocks = self._geometry.halve(blocks)
        return blocks[0].unflatten(0, values.shape[:-2]) * self._area

    def moments(self, spectra: list[Tensor], degree: int = 2) -> np.ndarray:
        """(N, O, P, h, w): the sums of each band's modulus to that power."""

        def of(item: int) -> Tensor:
            bands = (self.split(spectra[item], group) for group in self.groups)
            return torch.cat([self.sums(each.square_() if degree == 2 else each.abs_()) for each in bands])

        return torch.stack(self.in_parallel(of, len(spectra))).cpu().double().numpy()

    def in_parallel(self, task: Callable[[int], Value], items: int) -> list[Value]:
        is_shared = self.is_small and has_kernels(self._real.device)
        return map_parallel(task, items, thread_count() if is_shared else 1)

    def nearby(self, sums: np.ndarray, weights: np.ndarray, wider: int = 1) -> np.ndarray:
        """Blocks of weighted sums as means over each octave's wavelength, doubled `wider` times."""
        both = np.concatenate([np.broadcast_to(weights, sums[:, :1].shape), sums], 1)
        levels, reach = [torch.from_numpy(both)], torch.from_numpy(self._reach + wider)[:, None, None, None]
        while len(levels) <= self._reach[-1] + wider and max(levels[-1].shape[-2:]) > 4:
            levels.append(self._geometry.halve(levels[-1]))
        smooth = levels.pop()
        while levels:
            own = levels.pop()
            smooth = self._geometry.double(smooth, own).where(reach > len(levels), own)
        means = smooth.numpy()
        return means[:, 1:] / means[:, :1].clip(1e-9)

    def at_pixels(self, blocks: np.ndarray) -> Tensor:
        fields = torch.from_numpy(blocks).to(self._real)
        for shape in reversed(self._shapes):
            fields = self._geometry.double(fields, self._real[:1, :1].expand(*blocks.shape[:2], *shape))
        return fields
