"""WPH in plain torch: for any device and size, and the standard that the tuned form is held to."""

import torch
from torch import Tensor

from ...fields.arrays import squared
from ...fields.fourier import crop
from ..encoder import Statistics
from .frame import Frame


class PlainTransform:
    """Called on (N, C, *frame), it gives S11, S00, S01 and `mean` as (N, C, J, L), and C01 if `cross`."""

    def __init__(self, frame: Frame, cross: bool, like: Tensor) -> None:
        self.pyramid, self._cross = frame.pyramid, cross
        self.filters = [
            torch.from_numpy(self.pyramid.filters(j)).to(like) for j in range(self.pyramid.scales)
        ]
        self.weights = frame.weights_like(like)

    def spectra(self, embedded: Tensor) -> list[Tensor]:
        """ψX for each scale, (N, C, L, h, w), scaled so that the inverse FFT needs no factor."""
        spectrum, spectra = torch.fft.fft2(embedded, norm="forward")[:, :, None], []
        for scale, filters in enumerate(self.filters):
            spectrum = crop(spectrum, self.pyramid.grid(scale))
            spectra.append(spectrum * filters)
        return spectra

    def __call__(self, embedded: Tensor) -> Statistics:
        spectra, moments, cross = self.spectra(embedded), [], {}
        for scale, (spectrum, weights) in enumerate(zip(spectra, self.weights, strict=True)):
            w = torch.fft.ifft2(spectrum, norm="forward")
            modulus = w.abs() * weights
            power = (squared(w) * weights).sum((-2, -1))
            variance = power - modulus.sum((-2, -1)).square()
            moments.append((power, variance, (w * modulus).sum((-2, -1)).conj(), (w * weights).sum((-2, -1))))
            if self._cross and scale + 1 < len(spectra):
                # By Parseval, each coarser scale needs the modulus only at its own few frequencies.
                moduli = torch.fft.fft2(modulus)
                for coarse in range(scale + 1, len(spectra)):
                    moduli = crop(moduli, self.pyramid.grid(coarse))
                    cross[scale, coarse] = moduli.flatten(-2) @ spectra[coarse].flatten(-2).mH
        stacks = (torch.stack(values, 2) for values in zip(*moments, strict=True))
        statistics = dict(zip(("S11", "S00", "S01", "mean"), stacks, strict=True))
        if self._cross:
            angles, pairs = self.pyramid.angles, [cross[pair] for pair in sorted(cross)]
            empty = spectra[0].new_zeros(*embedded.shape[:2], 0, angles, angles)
            statistics["C01"] = torch.stack(pairs, 2) if pairs else empty
        return statistics
