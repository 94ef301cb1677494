"""The scattering covariance (Cheng et al., 2023; Morel et al., 2022), on the wavelets of WPH."""

import torch
from torch import Tensor

from ...fields.observation import Observation
from ..encoder import CROSS, Encoder, Statistics
from ..wavelets.encoder import WaveletEncoder
from ..wavelets.frame import Frame
from ..wavelets.representation import Wavelets
from .layout import rows
from .plain import PlainScattering, from_grams
from .tuned import TunedScattering


class ScatteringCovariance(Wavelets):
    """With w = ψ ⋆ x, uᵢⱼ = ψⱼ ⋆ |wᵢ| and ⟨·⟩ the mean over pixels, for each channel:

        S1 = ⟨|w|⟩    S2 = ⟨|w|²⟩                  each (J, L)
        S3 = ⟨w₂ ū₁₂⟩ for scales j₁ ≤ j₂           (pairs, L, L)
        S4 = ⟨u₁₃ ū₂₃⟩ for scales j₁ ≤ j₂ ≤ j₃     (triples, L, L, L)

    Args:
        scales: J. None takes as many as fit the image, up to 7.
        angles: L.
        periodic: Whether the image wraps around. If not, its edges are mirrored.
        cross: Also S2, S3 and S4 between every two channels, as `S2_cross` and so on.
    """

    classes = ("S1", "S2", "S3", "S4")

    def __init__(
        self, scales: int | None = None, angles: int = 4, periodic: bool = True, cross: bool = False
    ) -> None:
        super().__init__(scales, angles, periodic, cross)

    def forward(self, images: Tensor) -> Statistics:
        frame, laid = self._laid(images)
        statistics = PlainScattering(frame, images)(laid)
        if self.cross and images.shape[1] > 1:
            between = PlainScattering(frame, images, between_channels=True)(laid)
            statistics |= {key + CROSS: between[key] for key in self.classes[1:]}
        return statistics

    def _encoder(self, observation: Observation) -> Encoder:
        if self._overrides(ScatteringCovariance):
            return super()._encoder(observation)
        return ScatteringEncoder(self, observation, self._settings(observation))


class ScatteringEncoder(WaveletEncoder):
    power_key, linear_keys = "S2", ("S1",)

    def plain(self, frame: Frame, between_channels: bool) -> PlainScattering:
        return PlainScattering(frame, self.observation.pixels, between_channels)

    def tuned(self, frame: Frame) -> TunedScattering:
        return TunedScattering(frame)

    def divisors(self, first: Tensor, second: Tensor) -> Statistics:
        def sizes(power: Tensor, scale: int) -> Tensor:
            """Of each row of that scale's matrices, (…, L, rows)."""
            envelopes = power.flatten(-2)[..., None, : rows(scale, self.angles) - 1]
            return torch.cat(
                [power[..., scale, :, None], envelopes.expand(*power.shape[:-2], self.angles, -1)], -1
            ).sqrt()

        grams = [
            sizes(first, scale)[..., None] * sizes(second, scale)[..., None, :]
            for scale in range(self.scales)
        ]
        return {"S1": first.sqrt(), "S2": first.sqrt() * second.sqrt()} | from_grams(grams)
