"""WPH in plain torch: for any device and size, and the standard that the tuned form is held to."""

import torch
from torch import Tensor

from ...fields.arrays import squared
from ...fields.fourier import crop
from ..encoder import Statistics
from ..wavelets.analysis import Analysis
from ..wavelets.frame import Frame


class PlainTransform(Analysis):
    """S11, S00, S01 and `mean` as (N, C, J, L), and C01 if it is asked for."""

    def __init__(self, frame: Frame, with_c01: bool, like: Tensor, between_channels: bool = False) -> None:
        super().__init__(frame, like, between_channels)
        self._with_c01 = with_c01

    def __call__(self, embedded: Tensor) -> Statistics:
        spectra, moments, c01 = self.spectra(embedded), [], {}
        seconds = [self.sides(spectrum)[1] for spectrum in spectra]
        for scale, (spectrum, weights) in enumerate(zip(spectra, self.weights, strict=True)):
            w = torch.fft.ifft2(spectrum, norm="forward")
            modulus, own = self._between(w, weights) if self.between_channels else _alone(w, weights)
            moments.append(own)
            if self._with_c01 and scale + 1 < len(spectra):
                # By Parseval, each coarser scale needs the modulus only at its own few frequencies.
                moduli = self.sides(torch.fft.fft2(modulus))[0]
                for coarse in range(scale + 1, len(spectra)):
                    moduli = crop(moduli, self.pyramid.grid(coarse))
                    c01[scale, coarse] = moduli.flatten(-2) @ seconds[coarse].flatten(-2).mH
        stacks = (torch.stack(values, 2) for values in zip(*moments, strict=True))
        statistics = dict(zip(("S11", "S00", "S01", "mean"), stacks, strict=False))
        if self._with_c01:
            angles, pairs = self.pyramid.angles, [c01[pair] for pair in sorted(c01)]
            empty = spectra[0].new_zeros(*seconds[0].shape[:2], 0, angles, angles)
            statistics["C01"] = torch.stack(pairs, 2) if pairs else empty
        return statistics

    def _between(self, w: Tensor, weights: Tensor) -> tuple[Tensor, tuple[Tensor, ...]]:
        modulus = w.abs()
        centred = (modulus - (modulus * weights).sum((-2, -1), keepdim=True)) * weights
        first, second = self.sides(w)
        own, other = self.sides(centred)[0], self.sides(modulus)[1]
        products = first * second.conj() * weights, own * other, own * second.conj()
        return centred, tuple(each.sum((-2, -1)) for each in products)


def _alone(w: Tensor, weights: Tensor) -> tuple[Tensor, tuple[Tensor, ...]]:
    """The weighted modulus, and the moments as the CPU kernels give them: with the mean of w left in."""
    modulus, power = w.abs() * weights, (squared(w) * weights).sum((-2, -1))
    variance = power - modulus.sum((-2, -1)).square()
    return modulus, (power, variance, (w * modulus).sum((-2, -1)).conj(), (w * weights).sum((-2, -1)))
