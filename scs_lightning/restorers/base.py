"""The contract of a restorer."""

from typing import Protocol

from torch import Tensor

from ..cpu.threads import torch_threads
from ..noise.sampler import Sampler


class Restorer(Protocol):
    def __call__(self, noisy: Tensor, stand_in: Tensor, sampler: Sampler) -> Tensor:
        """The clean image under `noisy`, which has no holes and whose noise has no mean.

        `stand_in` is x̂, which has the clean image's statistics. All three images are (C, H, W).
        """


@torch_threads(1)  # the restorers spread their own work over the cores
def restore(restorer: Restorer, stand_in: Tensor, sampler: Sampler) -> Tensor:
    """The restorer's picture of the sampler's observation."""
    observation = sampler.observation
    noisy, good = observation.pixels - sampler.mean, observation.good
    if good is not None:
        # A hole becomes a smooth patch with noise of its own: a quiet one would be trusted over real pixels.
        stand_in = observation.fill(stand_in[None])[0]
        noisy = noisy.where(good, stand_in + sampler.draw(1, sampler.generator("holes"))[0] - sampler.mean)
    restored = restorer(noisy, stand_in, sampler)
    restored = restored.where(sampler.variance[:, None, None] > 0, noisy)
    restored = restored[:1].expand_as(restored) if sampler.tied else restored
    return restored if good is None else restored * good
