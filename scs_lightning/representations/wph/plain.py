"""WPH in plain torch: for any device and size, and the standard that the tuned form is held to."""

from itertools import combinations_with_replacement, groupby, product

import torch
from torch import Tensor

from ...fields.fourier import crop
from ..encoder import Statistics
from ..wavelets.analysis import Analysis
from ..wavelets.layout import Layout


class PlainTransform(Analysis):
    """S11, S00, S01 and `mean` as (N, C, J, L), and C01 if it is asked for."""

    def __init__(self, layout: Layout, with_c01: bool, like: Tensor, between_channels: bool = False) -> None:
        super().__init__(layout, like, between_channels)
        self._with_c01, angles = with_c01, self.pyramid.angles
        blocks = [
            (fine[:-1], fine[1:]) if fine is coarse else (fine, coarse)
            for fine, coarse in combinations_with_replacement(self.groups, 2)
        ]
        entries = [
            (first, second, one, other)
            for fine, coarse in blocks
            for first, one, second, other in product(fine, range(angles), coarse, range(angles))
        ]
        order = sorted((n for n, entry in enumerate(entries) if entry[0] < entry[1]), key=entries.__getitem__)
        self._order = torch.tensor(order, dtype=torch.long, device=like.device)

    def _grouped(self, scales: range) -> list[list[int]]:
        """Those that share a grid, since a GPU pays for each operation."""
        return [list(group) for _, group in groupby(scales, self.pyramid.grid)]

    def __call__(self, embedded: Tensor) -> Statistics:
        spectra, moments, blocks, angles = self.spectra(embedded), [], [], self.pyramid.angles
        seconds = [self.sides(spectrum)[1] for spectrum in spectra]
        for index, (spectrum, group) in enumerate(zip(spectra, self.groups, strict=True)):
            w, weights = torch.fft.ifft2(spectrum, norm="forward"), self.weights[group[0]]
            modulus, own = self._between(w, weights) if self.between_channels else _alone(w, weights)
            moments.append(own)
            if self._with_c01 and group[0] + 1 < self.pyramid.scales:
                # By Parseval, each coarser scale needs the modulus only at its own few frequencies.
                moduli = self.sides(torch.fft.fft2(modulus))[0]
                if moduli.shape[2] > angles:
                    blocks.append(_products(moduli[:, :, :-angles], seconds[index][:, :, angles:]))
                for coarse in seconds[index + 1 :]:
                    moduli = crop(moduli, (coarse.shape[-2], coarse.shape[-1]))
                    blocks.append(_products(moduli, coarse))
        stacks = (torch.cat(values, 2).unflatten(2, (-1, angles)) for values in zip(*moments, strict=True))
        statistics = dict(zip(("S11", "S00", "S01", "mean"), stacks, strict=False))
        if self._with_c01:
            flat = torch.cat(blocks, 2) if blocks else seconds[0].new_zeros(*seconds[0].shape[:2], 0)
            shape = len(self._order) // angles**2, angles, angles
            statistics["C01"] = flat.index_select(2, self._order).unflatten(2, shape)
        return statistics

    def _between(self, w: Tensor, weights: Tensor) -> tuple[Tensor, tuple[Tensor, ...]]:
        modulus = w.abs()
        centred = (modulus - (modulus * weights).sum((-2, -1), keepdim=True)) * weights
        first, second = self.sides(w)
        own, other = self.sides(centred)[0], self.sides(modulus)[1]
        products = first * second.conj() * weights, own * other, own * second.conj()
        return centred, tuple(each.sum((-2, -1)) for each in products)


def _products(first: Tensor, second: Tensor) -> Tensor:
    return (first.flatten(-2) @ second.flatten(-2).mH).flatten(-2)


def _alone(w: Tensor, weights: Tensor) -> tuple[Tensor, tuple[Tensor, ...]]:
    """The weighted modulus, and the moments as the CPU kernels give them: with the mean of w left in."""
    size = w.abs()
    modulus = size * weights
    power = (modulus * size).sum((-2, -1))
    variance = power - modulus.sum((-2, -1)).square()
    return modulus, (power, variance, (w * modulus).sum((-2, -1)).conj(), (w * weights).sum((-2, -1)))
