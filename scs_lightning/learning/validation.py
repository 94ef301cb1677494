"""A score that needs no clean image: the error that the network leaves, by Stein's estimate."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..metrics import PSNR
from ..noise.sampler import Sampler
from ..restorers.base import Denoise, applied
from ..restorers.stein import error_left
from ..restorers.trained.denoiser import as_denoise, unclipped
from ..restorers.trained.unet import UNet
from .examples import Example

_SIDE = 256


@dataclass(frozen=True)
class Exam:
    """The middle of one image, with its noise."""

    sampler: Sampler
    truth: Tensor | None

    @classmethod
    def of(cls, example: Example, seed: int, device: torch.device) -> "Exam":
        windows = example.windows(_SIDE)
        sampler = (middle := windows[len(windows) // 2]).sampler(seed, device)
        return cls(sampler, middle.truth(sampler))

    def scores(self, network: UNet) -> dict[str, float]:
        """`val_error` is over the noise's variance. With a reference there is `val_psnr` too."""
        sampler, observation, scores = self.sampler, self.sampler.observation, {}
        denoise = as_denoise(network, sampler, shifts=1)

        def scored(_: Tensor, noisy: Tensor) -> Denoise:
            picture = denoise(noisy)
            scores["val_error"] = error_left(denoise, noisy, picture, sampler)
            return lambda _: unclipped(picture, sampler)

        picture = applied(scored, observation.pixels - sampler.mean, sampler)
        if self.truth is not None:
            images = (torch.from_numpy(observation.planes(each)) for each in (picture, self.truth))
            scores["val_psnr"] = float(PSNR(observation.data_range, sync_on_compute=False)(*images))
        return scores
