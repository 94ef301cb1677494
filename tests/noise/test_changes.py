"""A series whose noise changes in time, and one whose channels help each other."""

import numpy as np
import pytest
from scenes import fitted, rms, run
from scipy import ndimage
from synthetic.fields import pulses

import scs_lightning as scs
from scs_lightning.noise.drowned import find_drowned

TIME = np.arange(8192)
WHITE = np.random.default_rng(0).standard_normal((3, len(TIME)))
PULSES = np.stack([pulses(len(TIME), seed) / pulses(len(TIME), seed).std() for seed in range(3)])
DURING = (TIME > 3000) & (TIME < 5000)


def level_of(y, **options):
    return np.broadcast_to(fitted(y, geometry="line", **options).gaussian.sigma.ravel(), TIME.shape)


def denoised(y, noise):
    return run(y, noise, scs.Refined(correction_steps=1, correction_samples=2), geometry="line").denoised


@pytest.mark.parametrize(
    "sigma",
    [
        np.where(TIME < 5500, 0.1, 0.8),
        np.geomspace(0.05, 0.8, len(TIME)),
        np.where(TIME % 2000 < 400, 0.6, 0.15),
    ],
)
def test_the_level_is_followed(sigma):
    errors = np.abs(np.log(level_of(PULSES[0] + sigma * WHITE[0]) / sigma))
    assert np.percentile(errors, 80) < 0.2


def test_with_repeats_it_is_followed_in_their_difference():
    sigma = np.where(DURING, 0.8, 0.1)
    level = level_of(PULSES[0] + sigma * WHITE[0], repeats=[PULSES[0] + sigma * WHITE[1]])
    assert np.percentile(np.abs(np.log(level * 2**0.5 / sigma)), 80) < 0.2


@pytest.mark.parametrize(
    "burst",
    [
        pytest.param(0, id="none"),
        pytest.param(5 * np.sin(0.8 * np.pi * TIME), id="a high tone"),
        pytest.param(5 * (np.sin(0.72 * np.pi * TIME) + np.sin(0.88 * np.pi * TIME)), id="two"),
        pytest.param(np.diff(WHITE[1], 6, prepend=[0] * 6) / 5, id="a hiss"),
        pytest.param(ndimage.gaussian_filter1d(WHITE[1], 0.6) * 10, id="a rumble"),
    ],
)
def test_a_burst_of_the_signal_is_no_change_of_the_noise(burst):
    level = level_of(PULSES[0] + burst * DURING + WHITE[0])
    assert np.median(level[DURING]) < 1.1 * np.median(level[~DURING])


def test_a_signal_that_starts_with_the_noise_is_not_drowned():
    sigma = np.where(DURING, 0.1, 0.001)
    y = np.sin(TIME / 5) * DURING + sigma * WHITE[0]
    assert find_drowned(fitted(y, scs.GaussianNoise(sigma), geometry="line")) is None


@pytest.mark.slow
def test_channels_gain_from_what_they_share_and_lose_nothing_otherwise():
    alone = rms(denoised(PULSES[0] + 0.5 * WHITE[0], 0.5) - PULSES[0])
    shared = PULSES[0] * np.array([[1], [-1], [1]])
    assert rms(denoised(shared + 0.5 * WHITE, 0.5) - shared) < 0.75 * alone
    assert rms((denoised(PULSES + 0.5 * WHITE, 0.5) - PULSES)[0]) < 1.03 * alone
    common = 0.5 * (0.8**0.5 * WHITE[0] + 0.2**0.5 * WHITE[1:])  # which the default takes as independent
    assert rms(denoised(PULSES[0] + common, scs.GaussianNoise()) - PULSES[0]) < 1.15 * alone
