"""The estimated noises that stored runs and checkpoints began with."""

from contextlib import suppress

from ..errors import InputError
from ..fields.observation import Observation
from .base import Noise
from .gaussian import GaussianNoise
from .sampler import Sampler

_SAME_READING = 1.25  # a ratio of two σ


def as_first_released(noise: Noise) -> GaussianNoise | None:
    """Under format version 1, a noise with nothing given was a white estimate. None for any other noise."""
    if not isinstance(noise, GaussianNoise) or noise.color is not None:
        return None
    white = noise._with(None)
    white.color = "white"
    return white


def as_estimated_before(sampler: Sampler, sigma: float) -> GaussianNoise | None:
    """The noise with that σ, in the reading that comes nearest. None unless it is estimated in full."""
    noise = sampler.noise
    if not isinstance(noise, GaussianNoise) or noise.color not in (None, "auto") or sigma <= 0:
        return None
    readings = [sampler]
    if not sampler.sigma / _SAME_READING < sigma < sampler.sigma * _SAME_READING:
        for color in ("white", "auto"):
            with suppress(InputError):  # the image may be too small to show a spectrum
                readings.append(_read_as(noise, color, sampler.observation))
    nearest = min(readings, key=lambda each: abs(each.sigma - sigma) / (each.sigma + sigma))
    assert isinstance(nearest.noise, GaussianNoise)
    assert nearest.noise._model is not None
    return noise._with(nearest.noise._model.scaled(sigma / nearest.sigma)) if nearest.sigma else None


def _read_as(noise: GaussianNoise, color: str, observation: Observation) -> Sampler:
    unfitted = noise._with(None)
    unfitted.color = color
    return Sampler(unfitted, observation, seed=0)
