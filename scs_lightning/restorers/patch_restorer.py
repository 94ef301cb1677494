"""The closed form for Gaussian noise of any spectrum.

Ridge regression on groups of similar patches (NL-Ridge and LIChI; Herbreteau and Kervrann, 2022 and
2024), with x̂ in the pilot and the noise's own covariance in the penalty. Patches cannot see noise
larger than themselves, so low frequencies come from the same on halved images (Facciolo et al., 2017).
"""

from dataclasses import dataclass
from statistics import geometric_mean
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from ..cpu.ahead import compile_ahead
from ..cpu.choice import has_kernels
from ..noise.covariance import Covariance
from ..noise.sampler import Sampler
from .axes import FAINTEST, independent_axes, turn
from .base import Denoise, Restorer
from .modes import Modes
from .patches.groups import Groups
from .patches.tiles import Grouping, Ridge
from .resolution import PlaneNoise, add_low_frequencies, halve
from .stabilising import Stabilised
from .stokes_atlas import StokesAtlas
from .stripes import destripe
from .wiener import without_chance_modes

# These and the schedules were tuned for PSNR on the images of docs/quality.md, within its time beside BM3D.
_LEVELS, _SMALLEST_LEVEL = 4, 24  # of the pyramid of halved images; pixels a side
_FIRST = Grouping(side=7, members=16, stride=5)  # of the first pass
_ESTIMATE_SHARE = 0.6  # x̂'s share of the pilot after that pass
_STRIDE = 5  # pixels between the reference patches
_STRONG_NOISE = 0.7  # of the signal's standard deviation
_MOST_EXCESS = 2.1  # the factor on the penalty under a camera's smooth noise; tuned on the cameras


class _Schedule(NamedTuple):
    sides: tuple[int, ...]  # of a patch, from the early passes to the late ones
    members: tuple[int, ...]  # of a group, likewise
    penalty: float  # times the noise's variance
    first_kept: float  # the share of the noise left in falls evenly from here to zero
    coarse_share: float  # how far the halved image overrules the whole one


_IN_WEAK_NOISE = _Schedule((8, 7, 6, 5), (64, 64, 48, 40), 1.08, 0.9, 0.55)
_IN_STRONG_NOISE = _Schedule((11, 9, 8), (64,), 1.03, 0.85, 0.8)
# A patch of smooth noise has few degrees of freedom, so a large group fits the noise left in the pilot.
# Smaller groups and the penalty of `_excess` make up for that. Only the picture sees the excess.
_IN_SMOOTH_NOISE = _Schedule((9, 8, 6), (32,), 1.0, 0.75, 0.6)


@dataclass(frozen=True)
class PatchRestorer(Restorer):
    """Each patch becomes a weighted sum of its group, X̂ = ΘY with Θ = I − D(XXᵀ + D)⁻¹.

    X holds the pilot's patches, Y those of y, and D is the noise's covariance between them. A first pass
    improves the pilot. `passes` more then take the noise away by degrees, each with the last as its pilot.
    """

    passes: int

    def prepare(self, device: torch.device) -> None:
        compile_patches(device)

    def fit(self, pilot: Tensor, noisy: Tensor, sampler: Sampler, modes: Modes) -> Denoise:
        stabilised, atlas = Stabilised(sampler), StokesAtlas(sampler.observation, modes.sign_of_u)
        pilots = atlas.cut(stabilised.forward(without_chance_modes(pilot, modes)))
        live = sampler.noisy_channels

        def denoise(image: Tensor) -> Tensor:
            charts = atlas.cut(stabilised.forward(image))
            covariances = atlas.noises(stabilised.covariance)
            for chart, own, covariance in zip(charts, pilots, covariances, strict=True):
                chart[live] = self._gaussian(chart[live], own[live], covariance, live)
            return stabilised.inverse(atlas.join(charts))

        return denoise

    def _gaussian(self, noisy: Tensor, estimate: Tensor, covariance: Covariance, live: list[int]) -> Tensor:
        axes, guide = independent_axes(estimate, covariance, live)
        turned, white = covariance.along(axes @ torch.eye(len(covariance.level)).to(axes)[live]).split()
        planes, noises, sigmas = [], [], []
        for index, (plane, level) in enumerate(zip(turn(axes, noisy), turned.level, strict=True)):
            variance, power = level.square().clamp_min(FAINTEST**2), turned.power
            if power is not None:
                plane, power = destripe(plane, level, power[index % len(power)])
            noise, sigma = PlaneNoise.of(variance, power, None if white is None else white[index])
            sigmas.append(sigma)
            planes.append(plane)
            noises.append(noise)
        # Where one plane shows texture, the others' noise may have been overrated too.
        smooth = [index for index, noise in enumerate(noises) if noise.is_smooth]
        excesses = [_excess(planes[index] / sigmas[index], noises[index]) for index in smooth]
        for index in smooth:
            sigmas[index] = sigmas[index] * geometric_mean(excesses) ** 0.5
        sigma = torch.stack(sigmas)[:, None, None]
        guide = guide * sigma.flatten() / (guide * sigma.flatten()).norm()
        noisy, estimate = torch.stack(planes) / sigma, turn(axes, estimate) / sigma
        restored = self.of_planes(noisy, estimate, noises, guide)
        return turn(torch.linalg.inv(axes.double().cpu()).to(axes), restored * sigma)

    def of_planes(
        self, noisy: Tensor, estimate: Tensor, noises: list[PlaneNoise], guide: Tensor, levels: int = _LEVELS
    ) -> Tensor:
        """Of flat planes with independent noises of variance one, on a pyramid of so many levels."""
        schedule = _schedule(turn(guide[None], estimate), noises[0])
        passes = self.passes + 1 if levels == _LEVELS else self.passes // 2 + 1
        restored = _at_one_scale(noisy, estimate, noises, guide, schedule, passes)
        if levels == 1 or min(noisy.shape[1:]) < 2 * _SMALLEST_LEVEL:
            return restored
        noisy, estimate = halve(noisy), halve(estimate)
        halved, sigmas = zip(*(noise.halved(restored.shape[1:]) for noise in noises), strict=True)
        sigma = torch.stack(sigmas)[:, None, None]
        coarse = self.of_planes(noisy / sigma, estimate / sigma, list(halved), guide, levels - 1) * sigma
        return add_low_frequencies(restored, schedule.coarse_share * (coarse - halve(restored)))


def compile_patches(device: torch.device) -> None:
    if has_kernels(device):
        from .patches import tuned  # needs numba

        compile_ahead(tuned.rehearse, tuned.regress_groups)


def _schedule(signal: Tensor, noise: PlaneNoise) -> _Schedule:
    is_strong = _STRONG_NOISE * signal.std() < 1
    if noise.is_smooth:
        return _IN_SMOOTH_NOISE._replace(sides=_IN_STRONG_NOISE.sides) if is_strong else _IN_SMOOTH_NOISE
    return _IN_STRONG_NOISE if is_strong else _IN_WEAK_NOISE


def _at_one_scale(
    noisy: Tensor, estimate: Tensor, noises: list[PlaneNoise], guide: Tensor, schedule: _Schedule, passes: int
) -> Tensor:
    """The noise has a variance of one. Patches are grouped on the planes' sum, weighed by `guide`."""

    def run(groups: Groups, current: Tensor, pilot: Tensor, ridge: Ridge) -> tuple[Tensor, Tensor]:
        penalty = 1 if ridge.pilot_is_noisy else schedule.penalty
        planes = []
        for y, z, x, noise in zip(noisy, current, pilot, noises, strict=True):
            own = ridge._replace(correlation=noise.correlation)
            planes.append(groups.restore(y, z, x, penalty * noise.variance, own, noise.white_share))
        return torch.stack([plane[0] for plane in planes]), torch.stack([plane[1] for plane in planes])

    # y is its own first pilot: its Gram matrix holds the noise's already.
    pilot, _ = run(Groups(turn(guide[None], noisy)[0], _FIRST), noisy, noisy, Ridge(pilot_is_noisy=True))
    pilot, current = pilot.lerp(estimate, _ESTIMATE_SHARE), noisy
    for index in range(passes):
        if index % 2 == 0:
            side, members = (each[index * len(each) // passes] for each in (schedule.sides, schedule.members))
            grouping = Grouping(side, members, _STRIDE, (index + 1) % _STRIDE)
            groups = Groups(turn(guide[None], current if index else pilot)[0], grouping)
        keep = schedule.first_kept * (1 - (index + 1) / passes)
        pilot, current = run(groups, current, pilot, Ridge(keep=keep))
    return pilot


def _excess(plane: Tensor, noise: PlaneNoise) -> float:
    """The most where the typical patch holds noise alone, and none where it is mostly texture."""
    assert noise.correlation is not None
    centre, variance = len(noise.correlation) // 2, noise.variance.expand_as(plane)
    shared = noise.correlation[centre, centre + 2] + noise.correlation[centre + 2, centre]
    expected = 4 - 2 * shared * (1 if noise.white is None else 1 - noise.white.mean())
    steps = (plane[2:, 2:] - plane[:-2, 2:]).square() + (plane[2:, 2:] - plane[2:, :-2]).square()
    typical = F.avg_pool2d((steps / variance[2:, 2:])[None], 12).median() / expected
    return float((_MOST_EXCESS / typical.clamp_min(1).sqrt()).clamp_min(1))
