"""Bump-steerable wavelets (Mallat, Zhang and Rochette 2020), each scale on its own grid.

A wavelet of scale j vanishes beyond 1.7π/2ʲ, so its coefficients fit on a grid that shrinks with j.
"""

from dataclasses import dataclass
from itertools import product
from math import factorial, pi, sqrt

import numpy as np

from ...cpu.fft import GRAIN, fast_length
from ...fields.fourier import Shape, frequencies

_FINEST_CENTRE = 0.85 * pi
_NEGLIGIBLE = 1e-8  # smaller gains are zeroed: their products would be slow denormals


@dataclass(frozen=True)
class Pyramid:
    """The grids of one wavelet transform. Each step of `oversampling` doubles the coarse ones."""

    shape: Shape
    scales: int
    angles: int
    oversampling: int = 0

    def grid(self, scale: int) -> Shape:
        shrink = 2 ** max(scale - 1 - self.oversampling, 0)
        height, width = (min(side, fast_length(-(-side // shrink), 2 * GRAIN)) for side in self.shape)
        return height, width

    def filters(self, scale: int) -> np.ndarray:
        """The wavelets of one scale in Fourier space, (angles, *grid), with DC at [0, 0]."""
        grid, count = self.grid(scale), self.angles
        rows, columns = (2 * pi * frequencies(n) / side for n, side in zip(grid, self.shape, strict=True))
        centre = _FINEST_CENTRE / 2**scale
        gain = 2 ** (count - 1) * factorial(count - 1) / sqrt(count * factorial(2 * count - 2)) / 1.29
        bank = np.zeros((count, *grid), np.float32)
        # Only the finest scale reaches past the Nyquist frequency and folds back.
        folds = (-2 * pi, 0, 2 * pi) if scale == 0 else (0,)
        for fold_y, fold_x in product(folds, folds):
            ky, kx = (rows + fold_y)[:, None], (columns + fold_x)[None, :]
            radius = np.sqrt(ky**2 + kx**2)
            offset = (radius / centre - 1) ** 2
            bump = np.exp(-offset / np.maximum(1 - offset, 1e-2)).astype(np.float32) * (offset < 1)
            radius = np.maximum(radius, 1e-30)
            along_y, along_x = (ky / radius).astype(np.float32), (kx / radius).astype(np.float32)
            for angle in range(count):
                turn = pi * angle / count
                cosine = along_x * float(np.cos(turn)) + along_y * float(np.sin(turn))
                wavelet = gain * bump * (cosine > 0)  # with one angle, it is analytic
                for _ in range(count - 1):
                    wavelet *= np.maximum(cosine, 0)
                bank[angle] += wavelet
        bank[bank < _NEGLIGIBLE] = 0
        return bank
