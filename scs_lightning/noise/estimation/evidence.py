"""What the estimators look at: the image, or with repeats the differences between its exposures."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from ...fields.observation import Observation
from ..clipping import Clipping
from .values import piled_limits, rounding_step

SMALLEST_SIDE = 24  # pixels: room for several patches of 16×16


@dataclass(frozen=True)
class Evidence:
    """The `channels` of an observation, on its own scale, with NaN at bad pixels."""

    observation: Observation
    channels: np.ndarray

    @classmethod
    def of(cls, observation: Observation) -> "Evidence":
        """The channels that vary, or the first if all are equal."""
        varying = np.flatnonzero(~observation.constant)
        return cls(observation, varying[:1] if observation.has_equal_channels else varying)

    @property
    def is_pure(self) -> bool:
        """Whether `detail` is noise alone."""
        return self.observation.exposures is not None

    @property
    def is_large_enough(self) -> bool:
        return len(self.channels) > 0 and min(self.observation.shape[1:]) >= SMALLEST_SIDE

    @property
    def scale(self) -> np.ndarray:
        """Of each channel, in the user's units."""
        return self.observation.scale.ravel()[self.channels]

    @property
    def grey_level(self) -> float:
        """The finest rounding of any channel, in the user's units."""
        return float((self.steps * self.scale).min())

    @cached_property
    def exposures(self) -> np.ndarray:
        """(N, C, H, W). A pixel that one of them lacks is NaN in all."""
        observation = self.observation
        repeated = observation.exposures
        stack = observation.pixels.cpu().numpy()[None] if repeated is None else repeated.stack
        good = True if observation.good is None else observation.good.cpu().numpy()
        return np.where(good & ~np.isnan(stack).any(0), stack, np.nan)[:, self.channels]

    @cached_property
    def image(self) -> np.ndarray:
        repeated = self.observation.exposures
        if repeated is None:
            return self.exposures[0]
        return np.average(self.exposures, 0, repeated.weights.astype(np.float32))

    @cached_property
    def brightness(self) -> np.ndarray:
        """The image without gaps."""
        return self.observation.geometry.filled(self.image)

    @cached_property
    def detail(self) -> np.ndarray:
        """(draws, C, H, W): the image itself, or differences between exposures with y's σ/√N."""
        if (repeated := self.observation.exposures) is None:
            return self.exposures
        roots = np.sqrt(repeated.weights)
        contrasts = null_space(roots[None]).T * roots / len(roots) ** 0.5
        return np.einsum("de,echw->dchw", contrasts.astype(np.float32), self.exposures)

    @cached_property
    def steps(self) -> np.ndarray:
        """The rounding of each channel."""
        means = (self.observation.offset / self.observation.scale).ravel()[self.channels]
        return np.array([rounding_step(self._values(index), mean) for index, mean in enumerate(means)])

    @cached_property
    def piles(self) -> Clipping:
        """The limits at which values pile up."""
        limits = np.array([piled_limits(self._values(index), step) for index, step in enumerate(self.steps)])
        return Clipping(limits[:, :1, None], limits[:, 1:, None], len(self.exposures))

    def share_at(self, limits: Clipping) -> np.ndarray | None:
        """How much of each pixel's exposures lies at these limits, (C, H, W); None if there are none."""
        at_limit = (self.exposures <= limits.low) | (self.exposures >= limits.high)
        return at_limit.mean(0, dtype=np.float32) if at_limit.any() else None

    def _values(self, index: int) -> np.ndarray:
        plane = self.exposures[0, index]
        return plane[~np.isnan(plane)]
