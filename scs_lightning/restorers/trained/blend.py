"""A trained denoiser in a whole separation."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ...noise.sampler import Sampler
from ..base import Denoise, Restorer
from ..modes import Modes
from ..stein import share_that_helps
from .denoiser import TrainedDenoiser, as_denoise, network_of, unclipped, warn_if_unlike
from .unet import SHIFTS

_TRIALS = 2  # draws of the noise
# Of the noise's variance. A network that takes out so much more has lost signal, and a trial would favour it.
_TOO_MUCH = 0.2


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
        means = as_denoise(network_of(self.denoiser, noisy.device), sampler, len(SHIFTS))

        def network(image: Tensor) -> Tensor:
            return unclipped(means(image), sampler)

        other = self.other.fit(pilot, noisy, sampler, modes)
        learned, own = network(noisy), other(noisy)

        def change_of(image: Tensor) -> Tensor:
            """A pilot follows the noise about as a picture does. Held still, it would flatter the other."""
            picture = network(image)
            return picture - self.other.fit(pilot + picture - learned, image, sampler, modes)(image)

        if sampler.covariance is not None:
            share = share_that_helps(change_of, noisy, own, learned - own, sampler)
        elif _power(noisy - learned, sampler) > max(_power(noisy - own, sampler), 1) + _TOO_MUCH:
            share = 0
        else:
            # The other was trained on an image like its own picture, so the trial is on the network's.
            share = _share_by_trial(network, other, learned, sampler)
        share = min(max(share, 0), 1)
        return lambda y: own.lerp(learned, share) if y is noisy else other(y).lerp(network(y), share)


def _power(removed: Tensor, sampler: Sampler) -> float:
    return float(removed.square().mean() / sampler.variance.mean())


def _share_by_trial(network: Denoise, other: Denoise, truth: Tensor, sampler: Sampler) -> float:
    """The network's weight that best gives back `truth`, where Stein's estimate does not hold."""
    helpful, size = 0.0, 1e-30
    for noise in sampler.draw(_TRIALS, sampler.generator("trial")) - sampler.mean:
        change = network(truth + noise) - (picture := other(truth + noise))
        helpful, size = (
            helpful + float(((truth - picture) * change).sum()),
            size + float(change.square().sum()),
        )
    return helpful / size
