"""A small denoiser that is trained once in each process."""

from functools import cache

import numpy as np

import scs_lightning as scs

from .fields import filaments

NOISE = scs.GaussianNoise(0.5)
SMALL = {"width": 16, "batch": 8, "crop": 32, "learning_rate": 0.02, "progress": False}


def pair(seed, shape=(96, 96)):
    """A field, and the same under `NOISE`."""
    clean = filaments(shape, seed)
    return clean, clean + 0.5 * np.random.default_rng(seed + 500).standard_normal(shape, np.float32)


@cache
def small_denoiser():
    return scs.train([pair(seed)[1] for seed in range(4)], NOISE, max_steps=240, **SMALL)
