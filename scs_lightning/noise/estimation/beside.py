"""The Gaussian part of a sum whose other parts are known: it is what they leave of the image's noise."""

from dataclasses import replace

import numpy as np

from ...fields.observation import Observation
from ..gaussian_model import Doubt, GaussianModel
from .fit import estimate, estimate_white
from .surface import ERROR_OF_A_SPECTRUM

_ROUNDS = 3  # of matching the white level; a fourth changes it by under 1%
_LEAST_LEFT = 0.03  # of the power, which is known no better


def estimate_beside(
    observation: Observation, known: np.ndarray, color: str | None, known_is_even: bool
) -> GaussianModel:
    """`known` are draws of the other parts, (N, C, H, W) in the units of y, less their mean.

    The model's uncertainty is that of the whole noise's power.
    """
    if color == "auto":
        return _correlated(observation, known)
    white = estimate_white(observation)
    left = _white_variance_left(observation, known, white.level**2)
    if color == "white":
        return GaussianModel(np.sqrt(left))
    whole = estimate(observation, False)
    model = GaussianModel(np.sqrt(left), uncertainty=whole.uncertainty)
    if not known_is_even or whole.power is not None or whole.mixing is not None:
        return model  # what is uneven or correlated is put down to the known parts
    given = white.level**2 - left

    def less_given(variance: np.ndarray) -> GaussianModel:
        is_even = variance.shape[1:] == (1, 1)
        return (
            model
            if is_even
            else replace(model, level=np.sqrt(np.maximum(variance - given, _LEAST_LEFT * given)))
        )

    fitted = less_given(_variance(whole, observation))
    if whole.doubt is Doubt.LEVELS and whole.alternative is not None:
        return replace(
            fitted, alternative=less_given(_variance(whole.alternative, observation)), doubt=whole.doubt
        )
    return fitted


def _variance(model: GaussianModel, observation: Observation) -> np.ndarray:
    return model.on(observation.local_mean() if model.follows_signal else None, is_blurred=True).sigma ** 2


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
    shape = np.ones((1, 1, 1)) if whole.power is None else whole.power
    shape = shape if whole.mixing is None else shape.mean(0, keepdims=True)
    power = np.mean(_variance(whole, observation), (1, 2), keepdims=True) * shape
    given = np.stack([observation.geometry.measure_power(draws) for draws in known.swapaxes(0, 1)])
    left = np.maximum(power - given, _LEAST_LEFT * power)
    variance = left.mean((1, 2), keepdims=True)
    left = np.divide(left, variance, out=np.ones_like(left), where=variance > 0).astype(np.float32)
    return GaussianModel(np.sqrt(variance), left, traits=("correlated",), uncertainty=ERROR_OF_A_SPECTRUM)
