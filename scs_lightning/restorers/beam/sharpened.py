"""G y = GH x + G ε: an observation of the signal itself, with a coloured noise and without the unseen scales.

Textures, regions and plausible truths are made for this one, just as they are without a beam.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ...fields.arrays import squared
from ...noise.derived import gaussian_like, gaussian_part
from ...noise.sampler import Sampler
from ..base import Denoise, Restorer
from ..modes import Modes
from ..series.restorer import SeriesRestorer
from .deconvolution import Deconvolution

_DRAWS = 8  # that give an uneven noise its spectrum


class SharpenedSampler(Sampler):
    """Its draws are those of `blurred`, less their mean, under G. It has no closed form."""

    def __init__(self, blurred: Sampler, deconvolution: Deconvolution, pixels: Tensor) -> None:
        vars(self).update(
            {name: vars(blurred)[name] for name in ("model", "seed", "by_channel", "quiet", "tied")}
        )
        self.observation = replace(blurred.observation, pixels=pixels)
        self.gaussian, self.covariance, self.subtracted = None, None, 0.0
        self._blurred, self._deconvolution = blurred, deconvolution

    def draw(self, count: int, generator: torch.Generator) -> Tensor:
        draws = self._blurred.draw(count, generator) - self._blurred.mean
        return torch.stack([self._deconvolution.sharpened(each, generator) for each in draws])

    def rescaled(self, samples: Tensor) -> Tensor:
        return torch.stack([self._deconvolution.sharpened(each) for each in self._blurred.rescaled(samples)])

    def simulated(self, index: int) -> Tensor:
        return self._deconvolution.sharpened(self._blurred.simulated(index), self.generator("floor", index))

    @cached_property
    def unevenness(self) -> Tensor | None:
        """The filter spreads each pixel's noise over its neighbours."""
        if (own := self._blurred.unevenness) is None:
            return None
        return self.observation.tensor(self.observation.geometry.blur(own.square().cpu().numpy())).sqrt()

    @cached_property
    def _moments(self) -> tuple[Tensor, Tensor]:
        modes = self._deconvolution
        by_plane = modes.bins.average(modes.noise * squared(modes.sharpening))
        return by_plane.new_zeros(1, 1, 1), modes.axes[1].square() @ by_plane


def sharpened_sampler(modes: Deconvolution) -> SharpenedSampler:
    return SharpenedSampler(modes.sampler, modes, modes.filtered(modes.sharpening))


class SharpenedSeries(Restorer):
    """A series behind a beam is restored from G y. Its frames follow any spectrum of noise."""

    needs_pilot = False

    def fit(self, pilot: Tensor, noisy: Tensor, sampler: Sampler, modes: Modes) -> Denoise:
        assert isinstance(modes, Deconvolution)
        sharp: Sampler = sharpened_sampler(modes)
        observation, unevenness = sharp.observation, sharp.unevenness
        if unevenness is not None:  # only a closed form has a level for each time
            draws = sharp.draw(_DRAWS, sharp.generator("level"))
            planes = np.stack([observation.planes(each) - observation.offset for each in draws])
            model = gaussian_like(planes, observation.geometry, unevenness.cpu().numpy())
            parts = (gaussian_part(model, observation),)
            sharp = Sampler(replace(sharp.model, parts=parts), observation, sharp.seed, sharp.by_channel)
        denoise = SeriesRestorer(unevenness is not None).fit(pilot, observation.pixels, sharp, modes)
        return lambda _: modes.masked(denoise(observation.pixels))
