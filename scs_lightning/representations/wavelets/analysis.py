"""The wavelet transform in plain torch, for any device and size."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor

from ...fields.fourier import crop
from ..encoder import Statistics, channel_pairs
from .layout import Layout


def both_sides(values: Tensor, between_channels: bool, axis: int = 1) -> tuple[Tensor, Tensor]:
    """Every statistic is one of two maps: of two channels, or of a channel and itself."""
    if not between_channels:
        return values, values
    first, second = (torch.tensor(side, device=values.device) for side in channel_pairs(values.shape[axis]))
    return values.index_select(axis, first), values.index_select(axis, second)


class Analysis(ABC):
    """Called on (N, C, *layout), it gives statistics of (N, C, …), or of (N, pairs, …) `between_channels`."""

    def __init__(self, layout: Layout, like: Tensor, between_channels: bool = False) -> None:
        self.pyramid, self.between_channels = layout.pyramid, between_channels
        self.groups = self._grouped(range(self.pyramid.scales))
        self._banks = [
            torch.cat([torch.from_numpy(self.pyramid.filters(scale)) for scale in group]).to(like)
            for group in self.groups
        ]
        self.filters = [each for bank in self._banks for each in bank.split(self.pyramid.angles)]
        self.weights = layout.weights_like(like)

    @abstractmethod
    def __call__(self, embedded: Tensor) -> Statistics: ...

    def _grouped(self, scales: range) -> list[list[int]]:
        """The scales that are transformed together."""
        return [[scale] for scale in scales]

    def spectra(self, embedded: Tensor) -> list[Tensor]:
        """ψX for each group of scales, (N, C, L, h, w), scaled so that the inverse FFT needs no factor."""
        spectrum, spectra = torch.fft.fft2(embedded, norm="forward")[:, :, None], []
        for filters in self._banks:
            spectrum = crop(spectrum, (filters.shape[-2], filters.shape[-1]))
            spectra.append(spectrum * filters)
        return spectra

    def sides(self, values: Tensor) -> tuple[Tensor, Tensor]:
        return both_sides(values, self.between_channels)
