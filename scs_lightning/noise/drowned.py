"""Keeps the noise of a few very noisy pixels, such as a mosaic's rim, out of the rest of the field.

Every filter would spread that noise far beyond them. Alone they say next to nothing, so the methods see them
as a mean of their surroundings, weighed by 1/σ², with the noise of a usual pixel.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from ..fields.geometry import Geometry
from .gaussian_part import GaussianPart
from .sampler import Sampler

_MUCH_NOISIER = 4.0  # σ over both the usual σ and the signal's spread
_CLEARLY = 3.0  # standard errors
_USUAL = 0.25  # the quantile of the σ map
_FALSE_SOURCES = 1e-4  # the chance that any drowned pixel stands out from its surroundings, and so stays
# How much the means of neighbouring cells differ, as a share of the signal's variance; tuned on dust.
_CELL_VARIANCE = 0.6


@dataclass(frozen=True)
class Drowned:
    """Attributes: `where` they are, (C, H, W), and the `sampler` of y with them filled in."""

    where: Tensor
    sampler: Sampler
    weights: Tensor

    def lost(self, field: Tensor, noise: Tensor) -> Tensor:
        """What filling in loses of a field under that draw of the real noise."""
        return (field - _around(field + noise, self.weights, self.sampler.observation.geometry)) * self.where


def find_drowned(sampler: Sampler) -> Drowned | None:
    """By the first part that has a map of σ."""
    observation, parts = sampler.observation, sampler.model.parts
    gaussians = (each for each in parts if isinstance(each, GaussianPart))
    part = next((each for each in gaussians if each.model and each.model.level.shape[1:] != (1, 1)), None)
    if part is None or part.model is None:
        return None
    if observation.geometry.dimensions == 1 and not part.source.describes_level():
        return (
            None  # a level that was estimated holds for long stretches, which the restorer takes as they are
        )
    covariance = (sampler if len(parts) == 1 else sampler.of_parts([part])).covariance
    assert covariance is not None
    pixels, sigma = observation.pixels, covariance.by_channel().level.expand(observation.shape)
    good = torch.ones_like(pixels, dtype=torch.bool) if observation.good is None else observation.good
    known = sigma.where(good, torch.nan).cpu().numpy()
    usual = observation.tensor(np.nanquantile(known, _USUAL, (1, 2), keepdims=True))
    is_noisy = good & (sigma > _MUCH_NOISIER * usual)
    others = pixels.where(good & ~is_noisy, torch.nan)
    variance = (others - others.nanmean((1, 2), keepdim=True)).square().nanmean((1, 2), keepdim=True)
    variance = torch.maximum(variance, _variance_beneath(pixels, sigma, is_noisy))
    drowned = is_noisy & (sigma.square() > _MUCH_NOISIER**2 * variance)
    if not (count := int(drowned.sum())):
        return None
    variance = _CELL_VARIANCE * variance.clamp_min(1e-20)
    weights = good * variance / (sigma.square() + 1e-3 * variance)
    around = _around(pixels, weights, observation.geometry)
    drowned &= (pixels - around).abs() < -float(ndtri(_FALSE_SOURCES / 2 / count)) * sigma
    factor = (usual / sigma).where(drowned, 1)
    if part.model.mixing is not None:  # channels that share their sources of noise share their map
        in_all = (drowned | ~good | (sigma == 0)).all(0)
        drowned, factor = drowned & in_all, factor.amin(0, keepdim=True).where(in_all, 1)
    quieter = replace(part, model=part.model.scaled(factor.cpu().double().numpy()))
    added = sampler.of_parts([quieter]).draw(1, sampler.generator("drowned"))[0]
    model = replace(sampler.model, parts=tuple(quieter if each is part else each for each in parts))
    filled = replace(observation, pixels=pixels.where(~drowned, around + added))
    seen = Sampler(model, filled, sampler.seed, sampler.by_channel)
    return Drowned(drowned, seen, weights)


def _variance_beneath(pixels: Tensor, sigma: Tensor, where: Tensor) -> Tensor:
    """The least that the signal clearly has there: the quiet pixels may be quiet in the signal too."""
    weights = where / sigma.square().clamp_min(1e-12)
    mean = (pixels * weights).sum((1, 2), keepdim=True) / weights.sum((1, 2), keepdim=True).clamp_min(1e-30)
    excess = ((pixels - mean).square() * weights - 1) * weights
    information = weights.square().sum((1, 2), keepdim=True).clamp_min(1e-30)
    return (excess.sum((1, 2), keepdim=True) - _CLEARLY * (2 * information).sqrt()) / information


def _around(values: Tensor, weights: Tensor, geometry: Geometry) -> Tensor:
    """Each cell moves from the mean of its wider surroundings to its own, by weight / (1 + weight)."""
    if max(values.shape[-2:]) == 1:
        return values
    sums, totals = geometry.halve(torch.stack([values * weights, weights]))
    wider = _around(sums / totals.clamp_min(1e-30), totals * 2**geometry.dimensions, geometry)
    return geometry.double(wider[None], values[None])[0].lerp(values, weights / (1 + weights))
