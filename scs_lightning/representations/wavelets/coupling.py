"""Undoes what a mask does to the power of the wavelets, as MASTER does for C_ℓ (Hivon et al., 2002).

Holes are filled smoothly, so a wavelet beside one sees too little of its own octave, and some of the coarser
ones. Gaussian fields of one octave each measure both effects for this mask. An image is then taken as the sum
of such fields that has its powers.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from ...fields.domain import Domain
from .layout import Layout

_VALUES, _MOST_DRAWS = 2**17, 16  # for each octave: enough for a gain to 1%, except at the coarsest scales
_ITERATIONS = 12  # of Richardson and Lucy's fit, which keeps each octave's share positive
_SLOPE = 1.3  # of the power within an octave, for each dimension


class MaskCoupling:
    """`power` is ⟨|w|²⟩, (N, C, J, L), of fields that are laid on `layout`."""

    def __init__(
        self, domain: Domain, layout: Layout, periodic: bool, power: Callable[[Tensor], Tensor]
    ) -> None:
        geometry, (height, width), scales = domain.geometry, layout.shape, layout.pyramid.scales
        whole = geometry.padding(layout.shape, layout.pyramid.shape, periodic, None)
        _, bins = geometry.modes(layout.shape, periodic, None, torch.device("cpu"))
        channels, lowest = len(layout.cover), 0.1 / 2**scales  # one channel, if all have one mask
        draws, generator = (
            min(max(1, _VALUES // (height * width)), _MOST_DRAWS),
            torch.Generator().manual_seed(0),
        )
        spectra = bins.transform(torch.randn(draws, *bins.shape, generator=generator, dtype=torch.float32))
        spectra *= (bins.frequency**2 + lowest**2) ** (-_SLOPE * geometry.dimensions / 4)
        masked, unmasked = [], []
        for octave in range(scales):
            fields = bins.inverse(spectra * bins.octave(octave, scales).sqrt())[:, None, :height, :width]
            fields = (
                fields.div(fields.std()).to(domain.device, domain.dtype).expand(-1, domain.shape[0], -1, -1)
            )
            masked.append(power(layout.embed(fields)[:, :channels].contiguous()).mean(0))
            unmasked.append(power(whole.pad(whole.detrend(fields[:, :channels])).contiguous()).mean(0))
        self._masked, self._unmasked = torch.stack(masked, 1), torch.stack(unmasked, 1)  # (C, octaves, J, L)

    def gains(self, power: Tensor) -> Tensor:
        """What multiplies a power of (…, C, J, L) that was measured under the mask."""
        seen, masked, unmasked = power.sum(-1), self._masked.to(power), self._unmasked.to(power)
        seen = (seen / seen.amax(-1, keepdim=True).clamp_min(1e-30)).clamp_min(1e-12)[..., None, :]
        response = masked.sum(-1).clamp_min(1e-12)
        shares = (seen / response).amin(-1, keepdim=True)
        for _ in range(_ITERATIONS):
            predicted = (shares * response).sum(-2, keepdim=True)
            weights = response / predicted  # so that every scale counts, however faint
            shares = (
                shares * (weights * seen / predicted).sum(-1, keepdim=True) / weights.sum(-1, keepdim=True)
            )
        return (shares[..., None] * unmasked).sum(-3) / (shares[..., None] * masked).sum(-3).clamp_min(1e-30)
