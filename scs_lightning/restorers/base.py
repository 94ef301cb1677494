"""The contract of a restorer: a denoiser that is fitted to one problem, and then applied."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import torch
from torch import Tensor

from ..cpu.threads import torch_threads
from ..noise.sampler import Sampler
from .modes import Modes

Denoise = Callable[[Tensor], Tensor]
"""From a noisy (C, H, W), which has no holes and whose noise has no mean, to the estimate of its signal."""


class Restorer(ABC):
    """Estimates x from y = x + ε with the least squared error. A subclass defines `fit`.

    All images are (C, H, W) on the standardised scale. The pilot is the x̂ of Algorithm 1, which has the
    signal's statistics but is no good picture of it.
    """

    needs_pilot = True

    def prepare(self, device: torch.device) -> None:  # noqa: B027 - most need nothing
        """Starts any work that can go on while the pilot is made."""

    @abstractmethod
    def fit(self, pilot: Tensor, noisy: Tensor, sampler: Sampler, modes: Modes) -> Denoise:
        """A denoiser for images like `noisy`, under the sampler's noise. `modes` has the spectra of both."""

    @torch_threads(1)  # the restorers spread their own work over the cores
    def restore(self, pilot: Tensor, sampler: Sampler, modes: Modes) -> Tensor:
        """Fits a denoiser to the sampler's observation, and applies it. Bad pixels come back as zero."""
        observation = sampler.observation
        noisy, good = observation.pixels - sampler.mean, observation.good
        if good is not None:
            # A hole becomes a smooth patch with noise of its own: a quiet one would be trusted too much.
            pilot = observation.fill(pilot[None])[0]
            noisy = noisy.where(good, pilot + sampler.draw(1, sampler.generator("holes"))[0] - sampler.mean)
        restored = self.fit(pilot, noisy, sampler, modes)(noisy)
        restored = restored.where(sampler.variance[:, None, None] > 0, noisy)
        restored = restored[:1].expand_as(restored) if sampler.tied else restored
        return restored if good is None else restored * good
