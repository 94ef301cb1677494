"""The scattering covariance (Cheng et al., 2023; Morel et al., 2022), on the wavelets of WPH."""

import torch
from torch import Tensor

from ...fields.domain import Domain
from ..encoder import Statistics
from ..wavelets.encoder import WaveletEncoder
from ..wavelets.layout import Layout
from ..wavelets.representation import WaveletRepresentation
from ..wavelets.tuned import Tuned
from .indices import rows
from .plain import PlainScattering, from_grams


class ScatteringCovariance(WaveletRepresentation):
    """With w = ψ ⋆ x, uᵢⱼ = ψⱼ ⋆ |wᵢ| and ⟨·⟩ the mean over pixels, for each channel:

        S1 = ⟨|w|⟩    S2 = ⟨|w|²⟩                  each (J, L)
        S3 = ⟨w₂ ū₁₂⟩ for scales j₁ ≤ j₂           (pairs, L, L)
        S4 = ⟨u₁₃ ū₂₃⟩ for scales j₁ ≤ j₂ ≤ j₃     (triples, L, L, L)

    Args:
        scales: J. None takes as many as fit the image, up to 7.
        angles: L.
        periodic: Whether the image wraps around. If not, its edges are mirrored. None lets each
            image decide: it does not if it jumps across its edges.
        cross: Also S2, S3 and S4 between every two channels, as `S2_cross` and so on.

    Example:
        >>> scs.ScatteringCovariance(scales=3).statistics(np.eye(64))["S4"].shape
        (10, 4, 4, 4)
    """

    classes = ("S1", "S2", "S3", "S4")

    def __init__(
        self, scales: int | None = None, angles: int = 4, periodic: bool | None = True, cross: bool = False
    ) -> None:
        super().__init__(scales, angles, periodic, cross)

    def _bind(self, domain: Domain) -> WaveletEncoder:
        return ScatteringEncoder(self, domain, self._settings(domain))


class ScatteringEncoder(WaveletEncoder):
    power_key, linear_keys = "S2", ("S1",)

    def plain(self, layout: Layout, between_channels: bool) -> PlainScattering:
        return PlainScattering(layout, self.domain.tensor(0), between_channels)

    def tuned(self, layout: Layout) -> Tuned:
        from .tuned import TunedScattering  # needs numba

        return TunedScattering(layout)

    def divisors(self, first: Tensor, second: Tensor) -> Statistics:
        def sizes(power: Tensor, scale: int) -> Tensor:
            """Of each row of that scale's matrices, (…, L, rows)."""
            envelopes = power.flatten(-2)[..., None, : rows(scale, self.angles) - 1]
            envelopes = envelopes.expand(*power.shape[:-2], self.angles, -1)
            return torch.cat([power[..., scale, :, None], envelopes], -1).sqrt()

        grams = [sizes(first, j)[..., None] * sizes(second, j)[..., None, :] for j in range(self.scales)]
        return {"S1": first.sqrt(), "S2": first.sqrt() * second.sqrt()} | from_grams(grams)
