"""An observation's fields and noise on the flat charts of its geometry."""

from collections.abc import Iterator
from dataclasses import replace

import torch
from torch import Tensor

from ..fields.observation import Observation
from ..noise.covariance import Covariance


class StokesAtlas:
    """With a `sign_of_u`, the last two channels are Q and U, and each chart has them in a smooth frame."""

    def __init__(self, observation: Observation, sign_of_u: int = 0) -> None:
        self._geometry = observation.geometry
        self._atlas = self._geometry.atlas(observation.shape[1:])
        angle = self._atlas.turning() if sign_of_u else None
        self._angle = None if angle is None else sign_of_u * angle.to(observation.device)
        scale = observation.scale.ravel()
        self._ratio = float(scale[-1] / scale[-2:][0])  # U's unit over Q's

    def cut(self, field: Tensor) -> Tensor:
        """(C, H, W) → (charts, C, h, w)."""
        return self._turned(self._atlas.cut(field), 1)

    def join(self, charts: Tensor) -> Tensor:
        return self._atlas.join(self._turned(charts, -1))

    def noises(self, covariance: Covariance) -> Iterator[Covariance]:
        """Turned, the noises of Q and U are still taken as independent."""
        return map(Covariance.sum, zip(*map(self._noises, covariance.exact), strict=True))

    def _noises(self, covariance: Covariance) -> Iterator[Covariance]:
        covariance = covariance if self._angle is None else covariance.by_channel()
        levels = self._atlas.cut(covariance.level.expand(-1, *self._atlas.shape))
        if self._angle is not None:
            q, u = (levels[:, -2].square(), (levels[:, -1] * self._ratio).square())
            moved = (u - q) * self._angle.sin().square()
            turned = torch.stack([(q + moved).sqrt(), (u - moved).sqrt() / self._ratio], 1)
            levels = torch.cat([levels[:, :-2], turned], 1)
        power = covariance.power
        if power is not None:
            power = self._geometry.flat_power(power, (levels.shape[2], levels.shape[3]))
        for level in levels:
            is_map = covariance.is_map or self._angle is not None
            yield replace(covariance, level=level if is_map else covariance.level, power=power)

    def _turned(self, charts: Tensor, way: int) -> Tensor:
        if self._angle is None:
            return charts
        q, u, cosine, sine = (
            charts[:, -2],
            charts[:, -1] * self._ratio,
            self._angle.cos(),
            way * self._angle.sin(),
        )
        both = torch.stack([cosine * q - sine * u, (sine * q + cosine * u) / self._ratio], 1)
        return torch.cat([charts[:, :-2], both], 1)
