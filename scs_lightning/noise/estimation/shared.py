"""Noise that all exposures share, such as a detector's fixed pattern. Their differences miss it.

The thresholds were set on generated pairs of exposures, with and without a pattern.
"""

from dataclasses import replace

import numpy as np
import torch

from ...fields.observation import Observation
from ..gaussian_model import Doubt, GaussianModel
from .evidence import Evidence
from .floor import white_floor
from .source import STRIPES

_CLEARLY_MORE = 1.3  # a ratio of variances, beyond the errors of the two estimates
_LEVELLED_OFF = 0.2  # the error of a white level that is not mostly the scene's own detail
_TRAIT = "partly shared by the exposures"


def mean_alone(observation: Observation) -> Observation:
    """As if it had no repeats, and only where all of them count."""
    assert observation.exposures is not None
    whole = torch.from_numpy(~np.isnan(observation.exposures.stack).any(0)).to(observation.device)
    good = observation.good
    if not whole.all():
        good = whole if good is None else whole & good
    return replace(observation, good=good, exposures=None)


def with_shared_noise(apart: GaussianModel, alone: GaussianModel, mean: Observation) -> GaussianModel:
    """`apart` is what the differences show, and `alone` what the `mean` shows on its own.

    What the mean has beyond that may be the scene's finest detail. It counts as noise if it is striped, or as
    strong in the flattest places as in others.
    """
    brightness = mean.local_mean()
    own, whole = (_power(model, brightness) for model in (apart, alone))
    sure = whole * max(0, 1 - (2 if alone.power is None else 1) * alone.uncertainty)
    variance = own.mean((1, 2), keepdims=True) + 1e-300
    has_stripes = any(trait in alone.traits and trait not in apart.traits for trait in STRIPES)
    excess = float(np.mean(np.maximum(own, sure).mean((1, 2), keepdims=True) / variance))
    is_floor = alone.power is not None or alone.uncertainty < _LEVELLED_OFF
    is_floor = is_floor and (alone.alternative is None or apart.power is not None)
    if not (has_stripes or (is_floor and excess > _CLEARLY_MORE)):
        return apart
    if not (has_stripes or _is_even(mean, apart.on(brightness, is_blurred=True).sigma)):
        return replace(apart, alternative=replace(alone, alternative=None), doubt=Doubt.SHARED)
    # Two errors reach the hypothesis that what they share is the scene after all.
    alone = replace(alone, uncertainty=max(alone.uncertainty, (1 - 1 / excess) / 2))
    if apart.power is None or apart.mixing is not None or alone.mixing is not None:
        return replace(alone, traits=(*alone.traits, _TRAIT))
    both = np.maximum(own, whole) + 1e-300
    total = both.mean((1, 2), keepdims=True)
    return replace(
        apart,
        level=apart.level * np.sqrt(total / variance),
        power=(both / total).astype(np.float32),
        traits=tuple(dict.fromkeys((*apart.traits, *alone.traits[1:], _TRAIT))),
        uncertainty=max(apart.uncertainty, alone.uncertainty),
    )


def _power(model: GaussianModel, brightness: np.ndarray) -> np.ndarray:
    """Of each channel, (C, H, W), or (C, 1, 1) if it is white."""
    level = model.on(brightness, is_blurred=True).level
    by_source = np.mean(level**2, (1, 2), keepdims=True) * (1 if model.power is None else model.power)
    return by_source if model.mixing is None else np.tensordot(model.mixing**2, by_source, 1)


def _is_even(mean: Observation, sigma: np.ndarray) -> bool:
    """Whether the mean's finest detail is so, as it is or in units of the differences' σ, (C, …)."""
    if mean.geometry.dimensions == 1:
        return True  # the floor of a series is already a median over time
    evidence = Evidence.of(mean)
    relative = (sigma / (sigma.max() + 1e-300) + 1e-6)[evidence.channels].astype(np.float32)
    for planes in (evidence.image, *[evidence.image / relative] * (sigma[0].size > 1)):
        floors = [white_floor(plane[None], None) for plane in planes[:3]]
        if all(floor is not None and floor.is_even for floor in floors):
            return True
    return False
