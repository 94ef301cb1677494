"""What is not known about a fitted noise, and observations that it might have made."""

import numpy as np

from .base import Noise, checked_sample
from .sampler import new_generator


def power_error(noise: Noise) -> float:
    """The relative standard error of its power: zero unless it was estimated."""
    local = noise._closed_form()
    return 0.0 if local is None else local.model.uncertainty


def rival_of(noise: Noise) -> Noise | None:
    return noise._rival()


def imitate(signal: np.ndarray, noise: Noise, seed: int, power: float = 1.0) -> np.ndarray:
    """An observation of `signal`, (C, H, W), by the sample that `add_noise` draws, with so much power."""
    noise = noise._on(signal)
    sample = checked_sample(noise, 1, signal.shape, new_generator(seed, "added"))[0].numpy()
    local = noise._closed_form()
    return signal + power**0.5 * sample + (0 if local is None or local.shift is None else local.shift)
