"""The closed form for Gaussian noise of any spectrum.

Ridge regression on groups of similar patches (NL-Ridge and LIChI; Herbreteau and Kervrann, 2022 and
2024), with x̂ in the pilot and the noise's own covariance in the penalty. Patches cannot see noise
larger than themselves, so low frequencies come from the same on halved images (Facciolo et al., 2017).
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..noise.sampler import Sampler
from .patches.groups import Groups
from .patches.tiles import Grouping, Ridge
from .resolution import PlaneNoise, add_low_frequencies, halve

_LEVELS, _SMALLEST_LEVEL = 4, 24
_COARSE_SHARE = 0.8
_FIRST, _SECOND = Grouping(side=11, members=16, stride=5), Grouping(side=11, members=60, stride=5)
_MEMBERS, _STRIDE = 64, 5
# The patch sides of the early, middle and late passes. Strong noise needs larger patches.
_SIDES, _SIDES_IN_STRONG_NOISE = (9, 8, 6), (11, 9, 8)
_STRONG_NOISE = 0.7  # of the signal's standard deviation
_FIRST_KEPT = 0.75  # the share of the noise left in falls evenly from here to zero


@dataclass(frozen=True)
class PatchRestorer:
    """`passes` take the noise away by degrees, after two that make their pilot."""

    passes: int

    def __call__(self, noisy: Tensor, stand_in: Tensor, sampler: Sampler) -> Tensor:
        covariance, restored = sampler.covariance, noisy.clone()
        assert covariance is not None
        live = (sampler.variance > 0).nonzero().flatten()[: 1 if sampler.tied else None].tolist()
        sigma = sampler.variance[live].sqrt()[:, None, None]
        variances, powers = (covariance.level[live] / sigma).square(), covariance.power
        noises = [
            PlaneNoise(variance, None if powers is None else powers[channel % len(powers)])
            for variance, channel in zip(variances, live, strict=True)
        ]
        noisy, stand_in = noisy[live] / sigma, stand_in[live] / sigma
        axes = _principal_axes(stand_in, noises)
        planes = self._pyramid(_turn(axes.T, noisy), _turn(axes.T, stand_in), noises, _LEVELS)
        restored[live] = _turn(axes, planes) * sigma
        return restored

    def _pyramid(self, noisy: Tensor, stand_in: Tensor, noises: list[PlaneNoise], levels: int) -> Tensor:
        restored = self._at_one_scale(noisy, stand_in, noises)
        if levels == 1 or min(noisy.shape[1:]) < 2 * _SMALLEST_LEVEL:
            return restored
        noisy, stand_in = halve(noisy), halve(stand_in)
        halved, sigmas = zip(*(noise.halved(restored.shape[1:]) for noise in noises), strict=True)
        sigma = torch.stack(sigmas)[:, None, None]
        coarse = self._pyramid(noisy / sigma, stand_in / sigma, list(halved), levels - 1) * sigma
        return add_low_frequencies(restored, _COARSE_SHARE * (coarse - halve(restored)))

    def _at_one_scale(self, noisy: Tensor, stand_in: Tensor, noises: list[PlaneNoise]) -> Tensor:
        """The noise has a variance of one. Patches are grouped on the first channel."""

        def run(groups: Groups, current: Tensor, pilot: Tensor, ridge: Ridge) -> tuple[Tensor, Tensor]:
            planes = [
                groups.restore(y, z, x, noise.variance, ridge._replace(correlation=noise.correlation))
                for y, z, x, noise in zip(noisy, current, pilot, noises, strict=True)
            ]
            return torch.stack([plane[0] for plane in planes]), torch.stack([plane[1] for plane in planes])

        # y is its own first pilot: its Gram matrix holds the noise's already.
        pilot, _ = run(Groups(noisy[0], _FIRST), noisy, noisy, Ridge(pilot_is_noisy=True))
        pilot = (pilot + stand_in) / 2
        pilot, _ = run(Groups(pilot[0], _SECOND), noisy, pilot, Ridge())
        sides = _SIDES_IN_STRONG_NOISE if _STRONG_NOISE * stand_in[0].std() < 1 else _SIDES
        current = noisy
        for index in range(self.passes):
            if index % 2 == 0:
                grouping = Grouping(
                    sides[index * len(sides) // self.passes], _MEMBERS, _STRIDE, (index + 1) % _STRIDE
                )
                groups = Groups(current[0] if index else pilot[0], grouping)
            pilot, current = run(
                groups, current, pilot, Ridge(keep=_FIRST_KEPT * (1 - (index + 1) / self.passes))
            )
        return pilot


def _principal_axes(stand_in: Tensor, noises: list[PlaneNoise]) -> Tensor:
    """Columns that gather the channels' common detail in the first, where that leaves the noise as it is."""
    if len(noises) == 1 or not all(noise.is_like(noises[0]) for noise in noises):
        return torch.eye(len(noises)).to(stand_in)
    detail = halve(halve(stand_in)).diff(dim=2).flatten(1)
    return torch.linalg.eigh((detail @ detail.T).cpu()).eigenvectors.flip(1).to(stand_in.device)


def _turn(matrix: Tensor, planes: Tensor) -> Tensor:
    return (matrix @ planes.flatten(1)).view_as(planes)
