"""A trained denoiser in a whole separation."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ...noise.sampler import Sampler
from ..base import Denoise, Restorer
from ..modes import Modes
from ..stein import share_that_helps
from .denoiser import TrainedDenoiser, as_denoise, fitted, network_of, unclipped, warn_if_unlike
from .unet import SHIFTS


@dataclass(frozen=True)
class TrainedRestorer(Restorer):
    """The network alone."""

    denoiser: TrainedDenoiser
    needs_pilot = False

    def fit(self, pilot: Tensor, noisy: Tensor, sampler: Sampler, modes: Modes) -> Denoise:
        return fitted(self.denoiser, noisy, sampler, len(SHIFTS))


@dataclass(frozen=True)
class Blend(Restorer):
    """The mean of the network's picture and another restorer's, with the weights of least estimated error.

    One has learned from the set, and the other from the image itself, so their errors partly cancel.
    """

    denoiser: TrainedDenoiser
    other: Restorer

    def prepare(self, device: torch.device) -> None:
        self.other.prepare(device)

    def fit(self, pilot: Tensor, noisy: Tensor, sampler: Sampler, modes: Modes) -> Denoise:
        warn_if_unlike(self.denoiser, noisy, sampler)
        network = as_denoise(network_of(self.denoiser, noisy.device), sampler, len(SHIFTS))

        def both(image: Tensor) -> tuple[Tensor, Tensor]:
            """The other's picture, and the way from there to the network's.

            A pilot follows the noise about as a picture does. Held still, it would flatter the other.
            """
            learned = first if image is noisy else unclipped(network(image), sampler)
            picture = self.other.fit(pilot + (learned - first), image, sampler, modes)(image)
            return picture, learned - picture

        first = unclipped(network(noisy), sampler)
        picture, change = both(noisy)
        share = min(max(share_that_helps(lambda y: both(y)[1], noisy, picture, change, sampler), 0), 1)

        def denoise(image: Tensor) -> Tensor:
            start, way = (picture, change) if image is noisy else both(image)
            return start + share * way

        return denoise
