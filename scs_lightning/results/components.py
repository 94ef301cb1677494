"""Shares the residual y − `denoised` out among the parts of the noise.

Impulses and lines were found as they are. Of the rest r, part i gets its expected value Σᵢ (Σ₁ + … + Σₙ)⁻¹ r.
A part that is known by its samples alone takes the covariance of those. If it is sparse, its level then
follows its own share, which gathers it where its events are.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ..fields.geometry import Geometry
from ..fields.observation import Observation
from ..noise.covariance import Covariance
from ..noise.observation_model import ObservationModel
from ..noise.sampler import Sampler
from ..optimising.conjugate import solve

_STEPS, _TOLERANCE = 60, 1e-3  # of conjugate gradients
_DRAWS = 4  # for a spectrum
_SPARSE, _ROUNDS = 1.0, 3  # an excess kurtosis
_FLOOR = 1e-4  # of the whole variance, as white noise: the sum may be singular


def components(
    model: ObservationModel, observation: Observation, picture: Tensor, seed: int
) -> list[np.ndarray]:
    """One for each of `model.every_part`, as (C, H, W) in the units of y, with NaN at bad pixels."""
    residual = observation.pixels - picture
    sampler = Sampler(model, observation, seed, by_channel=False)
    shares = [residual] if len(model.parts) == 1 else _shares(residual, sampler)
    rest = dict(
        zip(model.parts, (observation.planes(each) - observation.offset for each in shares), strict=True)
    )
    gaps = 0 * rest[model.parts[0]]
    found = {part: part.found.values + gaps for part in model.taken_out.values()}
    return [(rest | found)[part] for part in model.every_part]


def _shares(residual: Tensor, sampler: Sampler) -> list[Tensor]:
    observation, geometry = sampler.observation, sampler.observation.geometry
    good = torch.ones_like(residual) if observation.good is None else observation.good.to(residual)
    samplers = [sampler.of_parts([part]) for part in sampler.model.parts]
    means, described = [each.mean * good for each in samplers], list(map(_described, samplers))
    covariances = [covariance for covariance, _ in described]
    rest = residual * good - sum(means)
    for _ in range(_ROUNDS if any(is_sparse for _, is_sparse in described) else 1):
        shares = _expected(rest, covariances, good, geometry)
        for index, (covariance, is_sparse) in enumerate(described):
            if is_sparse:
                local = observation.tensor(
                    geometry.blur((shares[index] + means[index]).square().cpu().numpy())
                )
                level = (local / local.mean((1, 2), keepdim=True).clamp_min(1e-30)).clamp_min(_FLOOR).sqrt()
                covariances[index] = replace(covariance, level=covariance.level * level)
    # What the solver has not placed goes by the parts' variances, so that the shares add up.
    variances = torch.stack([each.variance[:, None, None] for each in samplers]) + 1e-30
    left = (rest - sum(shares)) / variances.sum(0)
    return [share + mean + left * own for share, mean, own in zip(shares, means, variances, strict=True)]


def _described(sampler: Sampler) -> tuple[Covariance, bool]:
    """The covariance of one part, and whether it is sparse."""
    if sampler.covariance is not None:
        return sampler.covariance, False
    observation = sampler.observation
    draws = sampler.draw(_DRAWS, sampler.generator("components")) - sampler.mean
    power = np.stack(
        [observation.geometry.measure_power(each) for each in draws.cpu().numpy().swapaxes(0, 1)]
    )
    shape = observation.tensor(power / power.mean((1, 2), keepdims=True).clip(1e-30))
    kurtosis = float(draws.pow(4).mean() / draws.square().mean().square().clamp_min(1e-30)) - 3
    return Covariance(sampler.variance.sqrt()[:, None, None], shape), kurtosis > _SPARSE


def _expected(rest: Tensor, covariances: list[Covariance], good: Tensor, geometry: Geometry) -> list[Tensor]:
    whole = Covariance.sum(covariances).by_channel()
    floor = _FLOOR * whole.level.square().mean((1, 2), keepdim=True) + 1e-20
    scale = good * (whole.level.square() + floor).rsqrt()

    def times(covariance: Covariance, field: Tensor) -> Tensor:
        return covariance.times(field, geometry) * good

    def nearly_inverse(field: Tensor) -> Tensor:
        if whole.power is None:
            return field * scale**2
        return geometry.colour((field * scale)[None], (whole.power + _FLOOR) ** -2)[0] * scale

    weights = solve(
        lambda u: sum((times(each, u) for each in covariances), floor * u),
        nearly_inverse,
        rest,
        _STEPS,
        _TOLERANCE,
    )
    return [times(each, weights) for each in covariances]
