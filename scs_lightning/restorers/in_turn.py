"""The restorer of a sum in which only some parts need the network."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..noise.sampler import Sampler
from .base import Denoise, Restorer
from .modes import Modes


@dataclass(frozen=True)
class InTurn(Restorer):
    """`first` takes out the parts that are known by their samples alone, and `second` the Gaussian ones.

    To the first, the Gaussian noise is part of the signal.
    """

    first: Restorer
    second: Restorer

    def prepare(self, device: torch.device) -> None:
        self.second.prepare(device)

    def fit(self, pilot: Tensor, noisy: Tensor, sampler: Sampler, modes: Modes) -> Denoise:
        sampled, gaussian = sampler.by_kind()
        assert sampled is not None
        assert gaussian is not None
        added = gaussian.draw(1, gaussian.generator("in turn"))[0]
        first = self.first.fit(pilot + added, noisy, sampled, modes)
        second = self.second.fit(pilot, noisy, gaussian, modes)
        return lambda image: second(first(image))
