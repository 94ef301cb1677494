"""Small problems that the core's tests share."""

import warnings
from contextlib import contextmanager

import numpy as np
import pytest
from synthetic.fields import filaments

import scs_lightning as scs
from scs_lightning.fields.choice import geometry_named
from scs_lightning.noise.observation_model import observe
from scs_lightning.noise.sampler import Sampler

QUICK_METHODS = {
    "Refined": lambda: scs.Refined(samples=4, steps=8, passes=2, training_steps=100),
    "Vanilla": lambda: scs.Vanilla(samples=4, steps=8),
    "Diffusive": lambda: scs.Diffusive(stages=2, samples=4, steps=5),
    "Perturbative": lambda: scs.Perturbative(stages=2, steps=5),
    "BiasCorrected": lambda: scs.BiasCorrected(stages=2, samples=16, steps=6),
}
every_method = pytest.mark.parametrize("method", [pytest.param(m(), id=n) for n, m in QUICK_METHODS.items()])


def scene(shape=(48, 48), sigma=0.5, seed=0):
    """A clean field of unit variance, cut from a larger one unless it is large itself, and a noisy one."""
    clean = filaments((max(shape[0], 48), max(shape[1], 48)), seed)[: shape[0], : shape[1]]
    clean = (clean - clean.mean()) / clean.std()
    return clean, clean + sigma * np.random.default_rng(seed + 100).standard_normal(shape, np.float32)


@contextmanager
def no_advice():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", scs.InputWarning)
        yield


def run(y, noise=0.5, method=None, **options):
    noise = noise if isinstance(noise, scs.Noise) else scs.GaussianNoise(noise)
    with no_advice():
        return scs.separate(y, noise, method=method or QUICK_METHODS["Vanilla"](), progress=False, **options)


def rms(values):
    return float(np.sqrt(np.nanmean(np.abs(np.asarray(values)) ** 2)))


def fitted(y, noise=None, repeats=None, geometry="plane"):
    """The sampler of a noise, once it is fitted to y."""
    observation, model = observe(
        y, noise or scs.GaussianNoise(), None, geometry_named(geometry), repeats=repeats
    )
    return Sampler(model.fitted_to(observation), observation, seed=0)
