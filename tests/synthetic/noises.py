"""Noises that users meet, each on a generated field and with its true description."""

import io
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage

import scs_lightning as scs

from .fields import filaments


class Case(NamedTuple):
    clean: np.ndarray
    noisy: np.ndarray
    truth: scs.Noise
    color: str | None = None  # what a user would have to say


def photons(sky: np.ndarray, rng: np.random.Generator) -> Case:
    rate = 1 + 10 * (sky - sky.min()) ** 1.5
    return Case(rate, rng.poisson(rate).astype(np.uint16), scs.PoissonNoise())


def two_depths(sky: np.ndarray, rng: np.random.Generator) -> Case:
    sigma = np.where(np.indices(sky.shape)[0] < 0.55 * len(sky), 0.25, 0.8)
    return Case(sky, sky + sigma * rng.standard_normal(sky.shape), scs.GaussianNoise(sigma))


def row_stripes(sky: np.ndarray, rng: np.random.Generator) -> Case:
    spectrum = np.full(sky.shape, 0.4**2)
    spectrum[:, 0] += 0.3**2 * sky.shape[1]
    noise = 0.4 * rng.standard_normal(sky.shape) + 0.3 * rng.standard_normal((len(sky), 1))
    return Case(sky, sky + noise, scs.GaussianNoise(spectrum=spectrum))


def _filtered(sky: np.ndarray, rng: np.random.Generator, apply: Callable[[np.ndarray], np.ndarray]) -> Case:
    kernel = apply(np.pad([[1.0]], [(0, side - 1) for side in sky.shape]))
    noise = 0.5 * apply(rng.standard_normal(sky.shape)) / np.linalg.norm(kernel)
    return Case(sky, sky + noise, scs.GaussianNoise(0.5, spectrum=abs(np.fft.fft2(kernel)) ** 2), "auto")


def beam(sky: np.ndarray, rng: np.random.Generator) -> Case:
    return _filtered(sky, rng, lambda plane: ndimage.gaussian_filter(plane, (1.1, 0.8), mode="wrap"))


def resampled(sky: np.ndarray, rng: np.random.Generator) -> Case:
    return _filtered(sky, rng, lambda plane: ndimage.shift(plane, 0.35, order=1, mode="grid-wrap"))


def _photograph(sky: np.ndarray) -> np.ndarray:
    tint = ndimage.gaussian_filter(sky.T if sky.shape[0] == sky.shape[1] else sky[::-1], 2)
    return 128 + 30 * np.tanh(np.stack([sky + 0.4 * tint, sky, 0.8 * sky - 0.3 * tint], 2))


def _eight_bits(values: np.ndarray) -> np.ndarray:
    return values.round().clip(0, 255).astype(np.uint8)


def grey_grain(sky: np.ndarray, rng: np.random.Generator) -> Case:
    clean = _photograph(sky)
    noisy = _eight_bits(clean + 12 * rng.standard_normal((*sky.shape, 1)))
    return Case(clean, noisy, scs.GaussianNoise(covariance=12**2 + np.eye(3) / 12))


def compressed(sky: np.ndarray, rng: np.random.Generator) -> Case:
    """Its true description is that of the noise before JPEG."""
    clean, file = _photograph(sky), io.BytesIO()
    Image.fromarray(_eight_bits(clean + 12 * rng.standard_normal(clean.shape))).save(file, "JPEG", quality=92)
    return Case(clean, np.asarray(Image.open(file)), scs.GaussianNoise(12))


def clipped(sky: np.ndarray, rng: np.random.Generator) -> Case:
    clean = 128 + 120 * np.tanh(1.5 * sky)
    return Case(clean, _eight_bits(clean + 25 * rng.standard_normal(sky.shape)), scs.GaussianNoise(25))


KINDS = (photons, two_depths, row_stripes, grey_grain, clipped, compressed, resampled, beam)


def generate(kind: Callable[..., Case], shape: tuple[int, int] = (160, 160), seed: int = 0) -> Case:
    return kind(filaments(shape, seed).astype(float), np.random.default_rng(seed + 100))
