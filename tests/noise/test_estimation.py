"""Each part of the default noise is found where it is, and nowhere else."""

import numpy as np
import pytest
import torch
from scenes import fitted, rms
from scipy.ndimage import gaussian_filter
from synthetic import noises
from synthetic.fields import filaments

import scs_lightning as scs
from scs_lightning.noise.clipping import Clipping, variance_left
from scs_lightning.noise.response import Photons

SHAPE = (160, 176)
SKY = filaments(SHAPE, 7).astype(float)


def white(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape or SHAPE)


def smooth(*shape, seed=0):
    noise = gaussian_filter(white(*shape, seed=seed), 0.9, mode="wrap", axes=(-2, -1))
    return noise / noise.std()


def draws(sampler, count=8):
    return sampler.model.sample_noise(count, torch.Generator().manual_seed(0)).numpy()


def texture(slope=4):
    """Fine grain everywhere, with no flat region."""
    radius = np.hypot(np.fft.fftfreq(SHAPE[0])[:, None], np.fft.fftfreq(SHAPE[1]))
    field = np.fft.ifft2(np.fft.fft2(white(seed=5)) * (radius**2 + 0.05**2) ** (-slope / 4)).real
    return field / field.std()


def weave():
    rows, columns = np.indices(SHAPE)
    return SKY + (columns > 90) * np.sin(2.4 * rows + 0.8 * columns + 3 * SKY)


def horizons():
    return SKY + 2 * np.isin(np.arange(SHAPE[0]) // 20, [1, 4, 5])[:, None]


@pytest.mark.parametrize(
    "clean", [SKY, texture(), weave(), horizons()], ids=["sky", "grain", "weave", "horizons"]
)
@pytest.mark.parametrize("sigma", [0.3, 1])
@pytest.mark.parametrize("step", [1e-9, 0.02])
@pytest.mark.slow
def test_white_noise_is_read_as_white_and_nothing_more(clean, sigma, step):
    noisy = np.round((clean + sigma * white()) / step) * step
    sampler = fitted(noisy)
    assert str(sampler.model.noise) == f"Gaussian, white, sigma {sampler.sigma:.3g}"
    assert sampler.sigma == pytest.approx(fitted(noisy, scs.GaussianNoise(color="white")).sigma)


@pytest.mark.parametrize("step", [1e-9, 0.02])
def test_faint_noise_on_fine_texture_leaves_the_texture_and_a_doubt(step):
    sampler = fitted(np.round((texture() + 0.03 * white()) / step) * step)
    assert sampler.sigma < 0.15
    assert rms(sampler.model.alternative.gaussian.sigma) > 3 * sampler.sigma


@pytest.mark.parametrize(("gain", "offset", "light"), [(1, 0, 10), (7, 100, 0.5), (1e-9, 0, 40)])
def test_the_law_of_counts(gain, offset, light):
    rate = light * np.exp(0.8 * SKY.clip(max=3))
    model = fitted(offset + gain * np.random.default_rng(0).poisson(rate)).gaussian.model
    (law,) = model.responses
    assert isinstance(law, Photons)
    typical = np.percentile(rate, [10, 50, 95])
    assert law.variance(offset + gain * typical) == pytest.approx(gain**2 * typical, rel=0.15)
    assert model.clipping is None


def test_a_level_that_falls_with_brightness():
    clean = 128 + 100 * np.tanh(SKY)
    sigma = 14 - 0.04 * clean
    assert rms(np.log(fitted(clean + sigma * white()).gaussian.sigma[0] / sigma)) < 0.08


@pytest.mark.parametrize("seed", range(3))
def test_a_level_that_changes_with_place(seed):
    _, noisy, truth, _ = noises.generate(noises.two_depths, SHAPE, seed)
    assert np.median(abs(np.log(fitted(noisy).gaussian.sigma[0] / truth.sigma))) < 0.07


@pytest.mark.parametrize("axis", [0, 1])
def test_stripes_along_either_axis(axis):
    stripes = white(SHAPE[0], 1, seed=1) if axis else white(1, SHAPE[1], seed=1)
    sampler = fitted(SKY + 0.4 * white() + 0.3 * stripes)
    assert ("rows" if axis else "columns") in str(sampler.model.noise)
    assert draws(sampler).mean(axis + 2).std() == pytest.approx(0.3, rel=0.2)
    assert draws(sampler).mean(3 - axis).var(-1).mean() < 0.05**2


def test_the_covariance_between_channels_beside_a_constant_one():
    mixing = np.array([[0.5, 0.1, 0], [0.4, -0.3, 0], [0.6, 0, 0.3]])
    noise = np.tensordot(mixing, white(3, *SHAPE), 1)
    noisy = np.concatenate([np.ones((1, *SHAPE)), SKY * np.array([1, 2, 0.7])[:, None, None] + noise])
    found = np.cov(draws(fitted(noisy), 2).swapaxes(0, 1).reshape(4, -1))
    np.testing.assert_allclose(found[1:, 1:], mixing @ mixing.T, atol=0.025)
    assert not found[0].any()


def test_all_parts_at_once():
    """A camera's: smooth, shared between the channels, stronger in the light, rounded."""
    clean = 120 + 70 * np.tanh(gaussian_filter(SKY, 2)) * np.array([1, 0.9, 0.8])[:, None, None]
    noise = (smooth() + 0.4 * smooth(3, *SHAPE, seed=1)) * (clean.mean(0) / 20)
    sampler = fitted((clean + noise).round())
    drawn, dark = draws(sampler), clean.mean(0) < 90
    assert drawn[..., dark].std() == pytest.approx(noise[:, dark].std(), rel=0.2)
    assert drawn[..., ~dark].std() == pytest.approx(noise[:, ~dark].std(), rel=0.2)
    assert np.diff(drawn).std() == pytest.approx(np.diff(noise).std(), rel=0.15)
    assert np.diff(drawn, axis=1).std() == pytest.approx(np.diff(noise, axis=0).std(), rel=0.25)


def test_smooth_noise_in_floats_needs_the_users_word():
    noisy = SKY + 0.5 * smooth()
    assert fitted(noisy).sigma < 0.1
    assert fitted(noisy, scs.GaussianNoise(color="auto")).sigma == pytest.approx(0.5, rel=0.15)
    shape_only = fitted(noisy, scs.GaussianNoise(0.45, "auto"))
    assert shape_only.sigma == pytest.approx(0.45)
    assert np.diff(draws(shape_only)).std() == pytest.approx(np.diff(0.45 * smooth()).std(), rel=0.15)


def test_noise_that_rises_with_frequency_is_no_texture():
    noise = np.diff(white(SHAPE[0] + 1, SHAPE[1]), axis=0) + np.diff(white(SHAPE[0], SHAPE[1] + 1, seed=1))
    assert fitted(SKY + 0.25 * noise).sigma == pytest.approx(0.5, rel=0.1)


def test_clipping_by_its_formulas_and_by_drawing():
    signal, sigma = np.array([[[0.0, 10, 40, 128, 245]]]), np.full((1, 1, 1), 20.0)
    clipped = (signal + sigma * white(200_000, 1, 1, 5)).clip(0, 255)
    limits = Clipping(np.zeros((1, 1, 1)), np.full((1, 1, 1), 255.0))
    shift, left = limits.effect(signal, sigma)
    np.testing.assert_allclose(shift, clipped.mean(0) - signal, atol=0.15)
    np.testing.assert_allclose(left, clipped.var(0) / 400, atol=0.01)
    np.testing.assert_allclose(variance_left(np.isin(clipped, [0, 255]).mean(0)), left, atol=0.01)
    np.testing.assert_allclose(limits.signal(clipped.mean(0), sigma), signal, atol=0.3)


def test_clipping_does_not_bias_the_level():
    assert fitted(noises.generate(noises.clipped).noisy).sigma == pytest.approx(25, rel=0.05)


@pytest.mark.parametrize("count", [1, 3])
def test_repeats_measure_the_noise_under_any_texture(count):
    first, *others = (texture() + 0.5 * smooth(seed=seed + 10) for seed in range(count + 1))
    sampler, sigma = fitted(first, repeats=others), 0.5 / (count + 1) ** 0.5
    assert sampler.sigma == pytest.approx(sigma, rel=0.05)
    assert np.diff(draws(sampler)).std() == pytest.approx(sigma * np.diff(smooth()).std(), rel=0.07)


@pytest.mark.parametrize("kind", noises.KINDS)
@pytest.mark.slow
def test_units_and_holes_change_little(kind):
    _, noisy, _, color = noises.generate(kind)
    noise, holed = scs.GaussianNoise(color=color), 1e-12 * noisy + 3e-9
    sigma = fitted(noisy, noise).sigma
    assert fitted(holed, noise).sigma == pytest.approx(1e-12 * sigma, rel=0.02)
    holed[30:55, 20:70], holed[::37, ::41], holed[100] = np.nan, np.nan, np.nan
    assert fitted(holed, noise).sigma == pytest.approx(1e-12 * sigma, rel=0.12)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "image",
    [
        np.indices(SHAPE).sum(0) % 2,
        (SKY > 0) * 255,
        np.indices(SHAPE)[0],
        np.pad(white(30, 30), 60),
        np.where(white(seed=3) > 0.8, np.nan, SKY + white()),
        np.random.default_rng(0).poisson(0.002, SHAPE),
        np.stack([white(), white(), 2 * white() + 1]),
        np.stack([SKY > 1, SKY > 0, SKY > -1]),
        white(24, 300),
        white(20, 40, 40),
    ],
    ids=["checks", "drawing", "ramp", "island", "sieve", "sparse", "twins", "flags", "strip", "cube"],
)
@pytest.mark.slow
def test_odd_images_give_a_finite_noise(image):
    assert np.isfinite(draws(fitted(image))).all()


def test_fur_in_a_photograph_does_not_pass_for_a_level():
    """It has the noise's own spectrum, and covers most of what is bright."""
    clean = 60 + 60 * (np.indices(SHAPE)[1] > 80) + 8 * np.tanh(gaussian_filter(SKY, 3))
    noise = 3 * smooth() + smooth(3, *SHAPE, seed=1)
    sampler = fitted(
        (clean + 25 * smooth(seed=2) * (clean > 100) * (np.indices(SHAPE)[0] > 40) + noise).round()
    )
    assert sampler.sigma < 1.5 * noise.std()
