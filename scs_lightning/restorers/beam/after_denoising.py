"""The picture behind a beam, where the network or a user's denoiser takes the noise out first."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ...noise.derived import gaussian_like, gaussian_part
from ...noise.sampler import Sampler
from ..base import Denoise, Restorer
from ..modes import Modes
from .deconvolution import Deconvolution

_DRAWS = 2  # that measure the first restorer's error
_POWER_ERROR = 0.5  # of that: it is measured on the pilot, and not on the truth


@dataclass(frozen=True)
class AfterDenoising(Restorer):
    """`first` estimates A x. To `second`, which undoes the beam, the error of that is a Gaussian noise."""

    first: Restorer
    second: Restorer

    @property
    def needs_pilot(self) -> bool:  # type: ignore[override]
        return self.first.needs_pilot

    def prepare(self, device: torch.device) -> None:
        self.second.prepare(device)

    def fit(self, pilot: Tensor, noisy: Tensor, sampler: Sampler, modes: Modes) -> Denoise:
        assert isinstance(modes, Deconvolution)
        observation = sampler.observation
        blurred = observation.fill(modes.blurred(pilot)[None])[0]
        denoise = self.first.fit(blurred, noisy, sampler, modes)
        draws = sampler.draw(_DRAWS, sampler.generator("left")) - sampler.mean
        errors = [
            observation.planes(denoise(blurred + each) - blurred) - observation.offset for each in draws
        ]
        model = replace(gaussian_like(np.stack(errors), observation.geometry), uncertainty=_POWER_ERROR)
        left = gaussian_part(model, observation)

        def restore(image: Tensor) -> Tensor:
            cleaned = replace(observation, pixels=modes.masked(denoise(image)))
            own = Sampler(replace(sampler.model, parts=(left,)), cleaned, sampler.seed, sampler.by_channel)
            return self.second.restore(pilot, own, Deconvolution(own, modes.beam))

        return restore
