"""An image as the network sees it: in units of its own noise, and in three colours."""

from functools import cached_property

import torch
from torch import Tensor

from ...noise.sampler import Sampler

_ROOT = 3**0.5  # a grey plane over this, three times, has that plane as its brightness and no colour


class NoiseUnits:
    """Three noisy channels make one colour image. Of any other number, each makes a grey one.

    So one network serves any depth, any level of the noise, and any number of channels.
    """

    def __init__(self, sampler: Sampler) -> None:
        self.sampler, self._channels = sampler, sampler.noisy_channels
        self.is_colour = len(self._channels) == 3 == len(sampler.variance)
        self._sigma = sampler.variance[self._channels].sqrt()[:, None, None] * (
            1 if self.is_colour else _ROOT
        )

    def into(self, field: Tensor) -> Tensor:
        """(C, H, W) → (N, 3, H, W)."""
        return self.arranged(field, self._sigma)

    def back(self, images: Tensor) -> Tensor:
        """Undoes `into`, with zeros in the channels that have no noise."""
        if self.is_colour:
            return images[0] * self._sigma
        field = torch.zeros_like(self.sampler.observation.pixels)
        field[slice(None) if self.sampler.tied else self._channels] = images.mean(1) * self._sigma
        return field

    def arranged(self, field: Tensor, unit: Tensor | float = 1.0) -> Tensor:
        return (
            (field / unit)[None]
            if self.is_colour
            else (field[self._channels] / unit)[:, None].expand(-1, 3, -1, -1)
        )

    @cached_property
    def level(self) -> Tensor | None:
        """An uneven noise's σ at each pixel, over its root mean square."""
        unevenness = self.sampler.unevenness
        return (
            None if unevenness is None else self.arranged(unevenness.expand(self.sampler.observation.shape))
        )

    def even_noise(self, generator: torch.Generator) -> Tensor:
        """A draw, without its mean and its `level`."""
        noise = self.into(self.sampler.draw(1, generator)[0] - self.sampler.mean)
        if self.level is None:
            return noise
        # Where there is no noise, none can be scaled up.
        others = torch.randn(noise.shape, generator=generator, device=noise.device)
        return (noise / self.level).where(self.level > 0, others if self.is_colour else others[:, :1] / _ROOT)
