"""Bump-steerable wavelets (Mallat, Zhang and Rochette 2020), each scale on its own grid.

A wavelet of scale j vanishes beyond 1.7π/2ʲ, so its coefficients fit on a grid that shrinks with j.
"""

from dataclasses import dataclass
from itertools import product
from math import comb, pi, sqrt

import numpy as np

from ...cpu.memory import LARGE
from ...cpu.sizes import GRAIN, fast_length
from ...fields.fourier import Shape, frequencies
from ..octaves import central_frequency

_VALUES_AT_ONCE = 2**14
_NEGLIGIBLE = 1e-8  # smaller gains are zeroed: their products would be slow denormals


@dataclass(frozen=True)
class Pyramid:
    """The grids of one wavelet transform. Each step of `oversampling` doubles the coarse ones."""

    shape: Shape
    scales: int
    angles: int
    oversampling: int = 0

    @property
    def is_large(self) -> bool:
        return self.shape[0] * self.shape[1] > LARGE

    def grid(self, scale: int) -> Shape:
        shrink = 2 ** max(scale - 1 - self.oversampling, 0)
        height, width = (min(side, fast_length(-(-side // shrink), 2 * GRAIN)) for side in self.shape)
        return height, width

    def filters(self, scale: int) -> np.ndarray:
        """The wavelets of one scale in Fourier space, (angles, *grid), with DC at [0, 0]."""
        grid, count = self.grid(scale), self.angles
        rows, columns = (2 * pi * frequencies(n) / side for n, side in zip(grid, self.shape, strict=True))
        centre = central_frequency(scale)
        gain = sqrt(4 ** (count - 1) / (count * comb(2 * count - 2, count - 1))) / 1.29
        bank = np.zeros((count, *grid), np.float32)
        # Only the finest scale reaches past the Nyquist frequency and folds back.
        folds = (-2 * pi, 0, 2 * pi) if scale == 0 else (0,)
        step = max(1, _VALUES_AT_ONCE // grid[1])
        for top, fold_y, fold_x in product(range(0, grid[0], step), folds, folds):
            folded = rows[top : top + step] + fold_y, columns + fold_x
            ky, kx = ((each / centre).astype(np.float32) for each in folded)
            (near,) = np.nonzero(kx**2 + (ky**2).min() < 4)
            if len(near):
                span = slice(near[0], near[-1] + 1)
                bank[:, top : top + step, span] += gain * _wavelets(ky[:, None], kx[span], count)
        for wavelet in bank:
            wavelet[wavelet < _NEGLIGIBLE] = 0
        return bank


def _wavelets(ky: np.ndarray, kx: np.ndarray, count: int) -> np.ndarray:
    """At frequencies in units of their centre."""
    radius = np.sqrt(ky**2 + kx**2)
    offset = (radius - 1) ** 2
    bump = np.exp(-np.minimum(offset, 1) / np.maximum(1 - offset, 0.04)) * (offset < 0.96)
    turns = pi * np.arange(count)[:, None, None] / count
    cosines = (kx * np.cos(turns).astype(np.float32) + ky * np.sin(turns).astype(np.float32)).clip(0)
    wavelets = bump * (cosines > 0)  # with one angle, it is analytic
    cosines /= np.maximum(radius, 1e-30)
    for _ in range(count - 1):
        wavelets *= cosines
    return wavelets
