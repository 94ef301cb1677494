"""Halving an image and its noise, by the cosine transform: it does not wrap, and white noise stays white."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import pi

import torch
from torch import Tensor
from torch.nn import functional as F

from ..fields.fourier import crop
from .patches.tiles import REACH

_FADE = (0.15, 0.7)  # the band, as shares of the halved image's, over which it hands back; tuned for PSNR


def _half(shape: Sequence[int]) -> tuple[int, int]:
    return shape[-2] // 2, shape[-1] // 2


def _resize(planes: Tensor, axis: int, length: int, fade: bool) -> Tensor:
    planes = planes.movedim(axis, -1)
    old = planes.shape[-1]
    band = min(old, length)
    frequency = torch.arange(band, dtype=planes.dtype, device=planes.device)
    # The mirrored signal's FFT is the cosine transform; the phase keeps the two grids' ends aligned.
    gain = torch.exp(0.5j * pi * (1 / length - 1 / old) * frequency)
    if fade:
        progress = ((frequency / band - _FADE[0]) / (_FADE[1] - _FADE[0])).clamp(0, 1)
        gain *= torch.cos(pi / 2 * progress).square()
    spectrum = torch.fft.rfft(torch.cat([planes, planes.flip(-1)], -1), norm="forward")[..., :band] * gain
    return torch.fft.irfft(spectrum, 2 * length, norm="forward")[..., :length].movedim(-1, axis).contiguous()


def halve(planes: Tensor) -> Tensor:
    height, width = _half(planes.shape)
    return _resize(_resize(planes, -1, width, fade=False), -2, height, fade=False)


def add_low_frequencies(planes: Tensor, halved: Tensor) -> Tensor:
    """Without the top of `halved`'s band, which rings at every edge."""
    return planes + _resize(_resize(halved, -2, planes.shape[-2], fade=True), -1, planes.shape[-1], fade=True)


@dataclass(frozen=True)
class PlaneNoise:
    """Gaussian noise in one channel, with a mean variance of one."""

    variance: Tensor  # (1, 1), or a map
    power: Tensor | None  # its spectrum, with a mean of one; None if white
    white: Tensor | None = None  # the part of `variance` that is white, beside a term with that spectrum

    @classmethod
    def of(
        cls, variance: Tensor, power: Tensor | None, white: Tensor | None = None
    ) -> tuple["PlaneNoise", Tensor]:
        """From a variance, a spectrum of any mean and a further white variance; and the noise's σ."""
        variance = variance if power is None else variance * power.mean()
        variance = variance if white is None else variance + white
        total = variance.mean()
        if power is None or power.max() - power.min() < 1e-3 * power.mean():
            return cls(variance / total, None), total.sqrt()
        return cls(
            variance / total, power / power.mean(), None if white is None else white / total
        ), total.sqrt()

    @cached_property
    def correlation(self) -> Tensor | None:
        """By offset, as far apart as two patches of a group can be."""
        if self.power is None:
            return None
        lags = torch.arange(-2 * REACH, 2 * REACH + 1, device=self.power.device)
        height, width = self.power.shape
        return torch.fft.ifft2(self.power).real[lags[:, None] % height, lags % width].contiguous()

    @cached_property
    def white_share(self) -> Tensor | None:
        return None if self.white is None else self.white / self.variance.clamp_min(1e-30)

    @cached_property
    def is_smooth(self) -> bool:
        """Whether neighbouring pixels share most of their noise."""
        if self.correlation is None:
            return False
        centre, share = 2 * REACH, 1 if self.white is None else 1 - self.white.mean()
        return bool(share * (self.correlation[centre, centre + 1] + self.correlation[centre + 1, centre]) > 1)

    def halved(self, shape: Sequence[int]) -> tuple["PlaneNoise", Tensor]:
        """What `halve` leaves of this noise in a plane of `shape`, and the standard deviation of that."""
        grid = _half(shape)

        def left(variance: Tensor) -> Tensor:
            variance = F.adaptive_avg_pool2d(variance[None], grid)[0] if variance.numel() > 1 else variance
            return variance * (grid[0] * grid[1] / (shape[0] * shape[1]))

        power = None if self.power is None else crop(self.power, grid) + 1e-6  # it may lie above this band
        if self.white is None:
            return PlaneNoise.of(left(self.variance), power)
        return PlaneNoise.of(left((self.variance - self.white).clamp_min(0)), power, left(self.white))
