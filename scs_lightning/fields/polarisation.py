"""E and B of a flat map: E + iB = exp(−2iφ) (Q + iU) in each mode, with φ from the columns to the rows."""

import torch
from torch import Tensor

from .fourier import Shape


def turning(shape: Shape, is_whole: bool = False) -> Tensor:
    """2φ, for the modes of `rfft2` or, if `is_whole`, of `fft2`.

    It is zero at the Nyquist frequency, where φ and −φ are one mode.
    """
    down = torch.fft.fftfreq(shape[0])[:, None]
    across = torch.fft.fftfreq(shape[1]) if is_whole else torch.fft.rfftfreq(shape[1])
    return (2 * torch.atan2(down, across) * ((down > -0.5) & (across.abs() < 0.5))).float()


def to_e_and_b(spectra: Tensor, angle: Tensor) -> Tensor:
    """The last two spectra are those of Q and U. The negated angle turns them back."""
    (*others, q, u), cosine, sine = spectra, angle.cos(), angle.sin()
    return torch.stack([*others, cosine * q + sine * u, cosine * u - sine * q])
