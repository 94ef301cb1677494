"""What the estimators look at."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import helmert

from ...fields.observation import Observation
from ..clipping import Clipping
from .values import piled_limits, rounding_step

SMALLEST_SIDE = 24


@dataclass(frozen=True)
class Survey:
    """The `channels` of an observation, on its own scale, with NaN at bad pixels."""

    observation: Observation
    channels: np.ndarray

    @classmethod
    def of(cls, observation: Observation) -> "Survey":
        """The channels that vary, or the first if all are equal."""
        return cls(
            observation,
            np.flatnonzero(~observation.constant)[: 1 if observation.has_equal_channels else None],
        )

    @property
    def is_pure(self) -> bool:
        """Whether `detail` is noise alone."""
        return self.observation.exposures is not None

    @property
    def is_large_enough(self) -> bool:
        return len(self.channels) > 0 and min(self.observation.shape[1:]) >= SMALLEST_SIDE

    @cached_property
    def exposures(self) -> np.ndarray:
        observation = self.observation
        stack = observation.pixels[None] if observation.exposures is None else observation.exposures
        stack = stack.cpu() if observation.good is None else stack.cpu().where(observation.good.cpu(), np.nan)
        return stack.numpy()[:, self.channels]

    @cached_property
    def image(self) -> np.ndarray:
        return self.exposures.mean(0)

    @cached_property
    def detail(self) -> np.ndarray:
        """(draws, C, H, W), each with the image's noise: itself, or differences between its exposures."""
        count = len(self.exposures)
        contrasts = (helmert(count) / count**0.5).astype(np.float32)
        return np.einsum("de,echw->dchw", contrasts, self.exposures) if self.is_pure else self.exposures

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
