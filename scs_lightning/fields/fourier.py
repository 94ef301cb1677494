"""Spectra on a periodic grid, with DC at [0, 0]."""

import numpy as np
import torch
from torch import Tensor

Shape = tuple[int, int]


def frequencies(length: int) -> np.ndarray:
    """The signed index of each bin of an FFT."""
    return (np.arange(length) + length // 2) % length - length // 2


def reflect(spectra: Tensor) -> Tensor:
    """f(k) → f(−k) over the last two axes."""
    return spectra.flip((-2, -1)).roll((1, 1), (-2, -1))


def crop(spectrum: Tensor, grid: Shape) -> Tensor:
    """The low frequencies of `spectrum`, on a coarser grid."""
    for axis, count in zip((-2, -1), grid, strict=True):
        if count < (side := spectrum.shape[axis]):
            low, negative = spectrum.narrow(axis, 0, count - count // 2), side - count // 2
            spectrum = torch.cat([low, spectrum.narrow(axis, negative, count // 2)], axis)
    return spectrum


def resample_spectrum(power: Tensor, size: Shape) -> Tensor:
    """A spectrum at the frequencies of another grid, by the nearest that it has."""
    if power.shape[-2:] == size:
        return power
    sides = zip(power.shape[-2:], size, strict=True)
    rows, columns = (np.rint(frequencies(new) * old / new).astype(int) % old for old, new in sides)
    return power[..., rows[:, None], columns]
