"""The scattering covariance in plain torch, and the standard that the tuned form is held to."""

import torch
from torch import Tensor

from ...fields.fourier import crop
from ..encoder import Statistics
from ..wavelets.analysis import Analysis
from ..wavelets.layout import Layout
from .indices import places


def from_grams(grams: list[Tensor]) -> Statistics:
    """`grams` are (…, L, rows, rows), by scale."""
    flat = torch.cat([gram.flatten(-3) for gram in grams], -1)
    where = places(len(grams), grams[0].shape[-3])
    return {key: flat[..., torch.from_numpy(index).to(flat.device)] for key, index in where.items()}


class PlainScattering(Analysis):
    def __init__(self, layout: Layout, like: Tensor, between_channels: bool = False) -> None:
        super().__init__(layout, like, between_channels)
        self._cover = torch.from_numpy(layout.cover).to(like)[:, None, None, None]

    def __call__(self, embedded: Tensor) -> Statistics:
        rows = torch.fft.fft2(embedded, norm="forward")[:, :, None] / self._cover.sqrt()
        means, powers, grams = [], [], []
        by_scale = zip(self.spectra(embedded), self.weights, self.filters, strict=True)
        for spectrum, weights, filters in by_scale:
            w, grid = torch.fft.ifft2(spectrum, norm="forward"), (spectrum.shape[-2], spectrum.shape[-1])
            modulus, (first, second) = w.abs(), self.sides(w)
            means.append((modulus * weights).sum((-2, -1)))
            products = first * second.conj() if self.between_channels else modulus.square()
            powers.append((products * weights).sum((-2, -1)))
            # Without its mean, or the edge of every hole would count as structure.
            envelopes = (modulus - means[-1][..., None, None]) * weights.sqrt()
            rows = torch.cat([crop(rows, grid), torch.fft.fft2(envelopes, norm="ortho")], 2)
            grams.append(torch.stack([self._gram(rows.flatten(-2), each.flatten()) for each in filters], 2))
        return {"S1": torch.stack(means, 2), "S2": torch.stack(powers, 2)} | from_grams(grams)

    def _gram(self, rows: Tensor, wavelet: Tensor) -> Tensor:
        support = wavelet.nonzero().flatten()
        first, second = self.sides(rows.index_select(-1, support) * wavelet[support])
        return first @ second.mH
