"""Under a contaminant like the CMB, `denoised` must not fall behind Wiener's filter."""

import numpy as np
import pytest
from scenes import fitted, run
from synthetic.fields import filaments, gaussian_field, sky
from synthetic.instruments import cmb_like, filtered, gain, ring_power, wiener

import scs_lightning as scs
from scs_lightning.noise import add_noise
from scs_lightning.restorers.steep import is_steep

SHAPE = (128, 128)
WHITE = np.random.default_rng(0).standard_normal(SHAPE)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("x", "least"), [(filaments(SHAPE, 5), 0.2), (gaussian_field(SHAPE, 2.5, 1)[0], -0.25)]
)
def test_the_picture_keeps_up_with_wieners(x, least):
    power = 0.25 * cmb_like(SHAPE)
    y = x + filtered(WHITE, power**0.5)
    found = run(y, scs.GaussianNoise(spectrum=power), scs.Refined())
    assert gain(x, wiener(y, ring_power(x), power), found.denoised) > least


@pytest.mark.slow
def test_a_skys_dipole_and_bright_quadrupole_stay():
    height = np.linspace(1, -1, 12 * 16**2)
    x = 0.2 * sky(16) + 2 * height + 6 * (height**2 - 1 / 3)
    noise = scs.GaussianNoise(1, spectrum=(np.arange(48) >= 2) / (np.arange(48) + 0.5) ** 2)
    error = run(add_noise(x, noise, 0, "sphere"), noise, scs.Refined(), geometry="sphere").denoised - x
    assert abs(np.polyfit(height, error, 2)[:2] / [6, 2]).max() < 0.25


def test_only_a_noise_that_keeps_rising_counts_as_steep():
    stripes = cmb_like(SHAPE) + 100 * (np.arange(128) == 0)
    noises = [
        scs.GaussianNoise(spectrum=cmb_like(SHAPE)) + scs.GaussianNoise(0.1),
        scs.GaussianNoise(1, "pink"),
        scs.GaussianNoise(spectrum=cmb_like(SHAPE, 0, 0.2)),
        scs.GaussianNoise(spectrum=stripes),
        scs.GaussianNoise(spectrum=cmb_like(SHAPE)) + scs.GaussianNoise(0.1 * np.exp(WHITE / 3)),
    ]
    assert [is_steep(fitted(3 * WHITE, noise)) for noise in noises] == [True] + [False] * 4
    shared = scs.GaussianNoise(spectrum=cmb_like(SHAPE), covariance=np.ones((2, 2)))
    assert not is_steep(fitted(np.stack([WHITE, WHITE.T]), shared))
