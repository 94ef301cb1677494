"""The Gaussian part of a sum whose other parts are known: it is what they leave of the image's noise."""

from dataclasses import replace

import numpy as np

from ...fields.observation import Observation
from ..gaussian_model import GaussianModel
from .fit import estimate, estimate_white
from .surface import ERROR_OF_A_SPECTRUM

_ROUNDS = 3  # of matching the white level; a fourth changes it by under 1%
_LEAST_LEFT = 0.03  # of the whole noise's power, which is known no better


def estimate_beside(
    observation: Observation, known: np.ndarray, color: str | None, known_is_even: bool
) -> GaussianModel:
    """`known` are draws of the other parts, (N, C, H, W) in the units of y, less their mean.

    The model's uncertainty is that of the whole noise's power.
    """
    if color == "auto":
        return _correlated(observation, known)
    whole = estimate_white(observation) if color == "white" else estimate(observation, False)
    local = whole.on(observation.local_mean() if whole.follows_signal else None, is_blurred=True)
    is_white = whole.power is None and whole.mixing is None
    variance = local.sigma**2 if is_white else estimate_white(observation).level ** 2
    typical = np.median(variance, (1, 2), keepdims=True)
    left = _white_variance_left(observation, known, typical)
    if known_is_even:  # or else what is uneven is put down to the known parts
        left = np.maximum(left + variance - typical, np.minimum(left, _LEAST_LEFT * typical))
    return GaussianModel(np.sqrt(left), uncertainty=whole.uncertainty)


def _white_variance_left(observation: Observation, known: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """With the known noise, it shows the white floor that y does. Floors of unlike spectra do not add."""
    if observation.exposures is not None:  # their differences show the whole variance
        return (whole - known.var((0, 2, 3))[:, None, None]).clip(0)
    left, white = np.zeros_like(whole), np.random.default_rng(0).standard_normal(known.shape[1:])
    for _ in range(_ROUNDS):
        pixels = observation.tensor((known[0] + np.sqrt(left) * white) / observation.scale)
        left = (left + whole - estimate_white(replace(observation, pixels=pixels)).level ** 2).clip(0)
    return left


def _correlated(observation: Observation, known: np.ndarray) -> GaussianModel:
    whole = estimate(observation, True)
    local = whole.on(observation.local_mean() if whole.follows_signal else None, is_blurred=True)
    shape = np.ones((1, 1, 1)) if whole.power is None else whole.power
    shape = shape if whole.mixing is None else shape.mean(0, keepdims=True)
    power = np.mean(local.sigma**2, (1, 2), keepdims=True) * shape
    given = np.stack([observation.geometry.measure_power(draws) for draws in known.swapaxes(0, 1)])
    left = np.maximum(power - given, _LEAST_LEFT * power)
    variance = left.mean((1, 2), keepdims=True)
    left = np.divide(left, variance, out=np.ones_like(left), where=variance > 0).astype(np.float32)
    return GaussianModel(np.sqrt(variance), left, traits=("correlated",), uncertainty=ERROR_OF_A_SPECTRUM)
