"""A noise's closed form on an observation's own scale, as the restorer and the expansion take it."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ..fields.observation import Observation
from .gaussian_model import LocalGaussian


@dataclass(frozen=True)
class Covariance:
    """ε = mixing × (level × white noise filtered by √power)."""

    level: Tensor  # (C, 1, 1), or (C, H, W) for a map
    power: Tensor | None  # (1 or C, H, W) with a mean of one; None if white
    mixing: Tensor | None = None  # (channel, source); None if the channels are independent

    @classmethod
    def of(cls, local: LocalGaussian, observation: Observation, gain: np.ndarray) -> "Covariance":
        """`gain`, (C, 1, 1), takes each channel from the user's units."""
        mixing = local.model.mixing
        power = None if local.model.power is None else observation.tensor(local.model.power)
        if mixing is None:
            return cls(observation.tensor(local.level * gain), power)
        mixing = mixing * gain[:, 0]
        lengths = np.linalg.norm(mixing, axis=0)
        level = observation.tensor(local.level * lengths[:, None, None])
        return cls(level, power, observation.tensor(mixing / np.where(lengths > 0, lengths, 1)))

    @property
    def is_map(self) -> bool:
        return self.level.shape[1:] != (1, 1)

    def along(self, axes: Tensor) -> "Covariance":
        """Of each row of `axes` × ε on its own. Exact unless the sources' maps and spectra both differ."""
        shares = (axes if self.mixing is None else axes @ self.mixing).square()
        variance, power = self.level.square(), self.power
        if power is not None and len(power) > 1:
            power = torch.tensordot(shares * variance.mean((1, 2)) + 1e-30, power, 1)
            power = power / power.mean((1, 2), keepdim=True)
        return Covariance(torch.tensordot(shares, variance, 1).sqrt(), power)

    def by_channel(self) -> "Covariance":
        return self if self.mixing is None else self.along(torch.eye(len(self.mixing)).to(self.mixing))
