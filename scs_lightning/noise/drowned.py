"""Keeps the noise of a few very noisy pixels, such as a mosaic's rim, out of the rest of the field.

Every filter would spread that noise far beyond them. Alone they say next to nothing, so the methods see them
as a mean of their surroundings, weighed by 1/σ², with the noise of a usual pixel.
The error bars and the check see y as it is.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ..fields.geometry import Geometry
from .gaussian_part import GaussianPart
from .sampler import Sampler

_DROWNED = 4.0  # σ over both the usual σ and the signal's spread
_USUAL = 0.25  # the quantile of the σ map
_SIGNIFICANT = 4.0  # σ: a pixel that is further from its surroundings is a source, and stays
_SHARE_OF_AN_OCTAVE = 0.6  # of the signal's variance


def without_drowned(sampler: Sampler) -> Sampler:
    """The sampler itself, unless its map of σ has drowned pixels."""
    observation, part = sampler.observation, sampler.model.parts[0]
    if sampler.covariance is None or not isinstance(part, GaussianPart) or part.model is None:
        return sampler
    if part.model.level.shape[1:] == (1, 1):
        return sampler
    pixels, sigma = observation.pixels, sampler.covariance.by_channel().level.expand(observation.shape)
    good = torch.ones_like(pixels, dtype=torch.bool) if observation.good is None else observation.good
    known = sigma.where(good, torch.nan).cpu().numpy()
    usual = observation.tensor(np.nanquantile(known, _USUAL, (1, 2), keepdims=True))
    is_noisy = good & (sigma > _DROWNED * usual)
    others = pixels.where(good & ~is_noisy, torch.nan)
    variance = (others - others.nanmean((1, 2), keepdim=True)).square().nanmean((1, 2), keepdim=True)
    drowned = is_noisy & (sigma.square() > _DROWNED**2 * variance)
    if not drowned.any():
        return sampler
    variance = _SHARE_OF_AN_OCTAVE * variance.clamp_min(1e-20)
    weights = good * variance / (sigma.square() + 1e-3 * variance)
    around = _weighted_mean(pixels[None], weights[None], observation.geometry)[0]
    drowned &= (pixels - around).abs() < _SIGNIFICANT * sigma
    # Channels that share their sources of noise share their map.
    drowned = drowned if part.model.mixing is None else drowned.all(0, keepdim=True).expand_as(drowned)
    model = part.model.scaled((usual / sigma).where(drowned, 1).cpu().double().numpy())
    quieter = Sampler(replace(sampler.model, parts=(replace(part, model=model),)), observation, sampler.seed)
    filled = pixels.where(~drowned, around + quieter.draw(1, sampler.generator("drowned"))[0])
    return Sampler(quieter.model, replace(observation, pixels=filled), sampler.seed, sampler.by_channel)


def _weighted_mean(values: Tensor, weights: Tensor, geometry: Geometry) -> Tensor:
    """About each pixel, over as wide a cell as its weights need. A cell of weight one is half trusted."""
    mean = values
    if max(values.shape[-2:]) > 1:
        sums, totals = geometry.halve(values * weights), geometry.halve(weights)
        coarser = _weighted_mean(sums / totals.clamp_min(1e-30), totals * 2**geometry.dimensions, geometry)
        mean = geometry.double(coarser, values).lerp(values, weights / (1 + weights))
    return mean
