"""From one noisy image to a lesson: an estimate of its signal, and draws of its noise.

The network learns to find the noise in their sum. So it needs no clean image, and no formula for the noise.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..noise.sampler import Sampler
from ..restorers.base import applied
from ..restorers.choice import MOST_KURTOSIS, choose_plan
from ..restorers.modes import Modes
from ..restorers.texture import add_texture
from ..restorers.trained.denoiser import as_denoise
from ..restorers.trained.traits import traits_of
from ..restorers.trained.unet import SHIFTS, UNet
from ..restorers.trained.units import NoiseUnits

_PASSES = 2  # of the patches: the network averages their errors over the set
_NOISE_PIXELS = 2**17  # a small image gets several draws, or the network would learn them by heart


@dataclass(frozen=True, eq=False)
class Lesson:
    """Images are (N, 3, H, W) in units of the noise.

    Attributes:
        noise: Draws, without their `level`.
        good: False where the signal is a mere fill.
        is_provisional: The signal is the network's own estimate, which will improve.
    """

    signal: Tensor
    noise: Tensor
    level: Tensor | None
    good: Tensor | None
    is_symmetric: bool
    is_provisional: bool
    traits: Tensor

    @property
    def pixels(self) -> int:
        return self.signal[:, 0].numel()

    @property
    def size(self) -> int:
        """In bytes."""
        held = (each for each in vars(self).values() if isinstance(each, Tensor))
        return sum(each.untyped_storage().nbytes() for each in held)


def lesson_of(sampler: Sampler, truth: Tensor | None, network: UNet | None) -> Lesson:
    """`truth` is that of a simulation. `network` is the one in training, once it has learned anything."""
    observation, units = sampler.observation, NoiseUnits(sampler)
    is_provisional = truth is None and sampler.covariance is None
    signal = _estimate(sampler, network) if truth is None else truth.nan_to_num()
    # The network estimates y's mean, which clipping moves.
    signal, noisy = observation.fill(
        torch.stack([signal + observation.pixels - sampler.observed, observation.pixels])
    )
    generator, count = sampler.generator("lesson"), -(-_NOISE_PIXELS // signal[0].numel())
    noise = torch.cat([units.even_noise(generator) for _ in range(count)])
    return Lesson(
        units.into(signal),
        noise.half() if units.is_colour else noise[:, :1].half().expand_as(noise),
        units.level,
        None if observation.good is None else units.arranged(observation.good) > 0,
        sampler.model.is_symmetric,
        is_provisional,
        traits_of(units, noisy),
    )


def _estimate(sampler: Sampler, network: UNet | None) -> Tensor:
    """By the patches if the noise has a closed form. Otherwise by the network, and at first by a filter.

    An estimate that still holds some of the noise teaches the network to take out more than that, so each
    is cleaner than the last (Zhang et al., 2022). The texture keeps them from growing ever smoother.
    """
    modes = Modes(sampler, periodic=False, tries_e_and_b=False)
    # This filter leaves y with the signal's own spectrum.
    excess = torch.stack([plane.observed * (1 - plane.wiener.sqrt()) for plane in modes.planes])
    excess[:, 0, 0] = 0
    pilot = sampler.observed - sampler.mean - modes.inverse(excess)
    if sampler.covariance is not None:
        return choose_plan(sampler, _PASSES, 0, None).restorer.restore(pilot, sampler, modes)
    if network is None:
        return pilot
    picture = applied(lambda *_: as_denoise(network, sampler, len(SHIFTS)), pilot, sampler)
    return add_texture(picture, modes, uses_residual=modes.noise_kurtosis(sampler) < MOST_KURTOSIS)[0]
