"""The ways to describe a noise, with every method."""

import pickle

import numpy as np
import pytest
import torch
from pytorch_lightning.callbacks import ModelCheckpoint
from scenes import QUICK_METHODS, every_method, fitted, rms, run, scene
from synthetic import noises

import scs_lightning as scs
from scs_lightning.noise import add_noise

CLEAN, NOISY = scene()
COLOUR = CLEAN * np.array([1, 0.8, -0.6])[:, None, None]
RAMP = np.linspace(0.2, 0.8, 48) * np.ones((48, 1))
SHARED = 0.25 * np.array([[1, 1, 0], [1, 1, 0], [0, 0, 0.5]])


def draw(noise, count, shape):
    return noise.sample(count, shape, torch.Generator().manual_seed(0)).numpy()


def test_a_variance_and_a_weight_are_a_sigma():
    expected = run(NOISY, scs.GaussianNoise(RAMP)).signal
    for noise in (scs.GaussianNoise(variance=RAMP**2), scs.GaussianNoise(weight=RAMP**-2)):
        np.testing.assert_allclose(run(NOISY, noise).signal, expected, atol=1e-3)


def test_a_weight_of_zero_is_a_bad_pixel_beside_the_masks():
    weight, mask, spoilt = RAMP**-2, np.zeros((48, 48), bool), NOISY.copy()
    weight[5:9, 5:20], spoilt[5:9, 5:20], mask[30:33] = 0, 1e9, True
    result = run(spoilt, scs.GaussianNoise(weight=weight), mask=mask)
    np.testing.assert_array_equal(np.isnan(result.signal), mask | (weight == 0))
    assert rms(result.signal - CLEAN) < 0.5


@pytest.mark.parametrize("units", [np.ones(3), np.array([1e-8, 1, 1e6])])
def test_draws_have_a_singular_covariance_in_any_units(units):
    samples = draw(scs.GaussianNoise(covariance=SHARED * np.outer(units, units)), 40, (3, 32, 32))
    np.testing.assert_allclose(
        np.cov(samples.swapaxes(0, 1).reshape(3, -1) / units[:, None]), SHARED, atol=0.005
    )


def test_a_map_rescales_a_covariance():
    samples = draw(scs.GaussianNoise(RAMP, covariance=9 * SHARED), 60, (3, 48, 48))
    np.testing.assert_allclose(np.sqrt(np.mean(samples**2, (0, 1, 2))), RAMP[0], rtol=0.05)
    np.testing.assert_allclose(samples[:, 0], samples[:, 1], atol=1e-5)


def test_the_restorer_leaves_the_noiseless_direction_of_a_covariance():
    noise = scs.GaussianNoise(covariance=SHARED)
    noisy = add_noise(COLOUR, noise, 0)
    denoised = run(noisy, noise, QUICK_METHODS["Refined"]()).denoised
    # That direction is a fifth of the scene, and so gives all of it away.
    assert rms(denoised - COLOUR) < 0.2 * rms(noisy - COLOUR)


def test_poisson_draws_follow_the_formula():
    signal = np.repeat([10.0, 13, 70], 40_000).reshape(3, 200, 200)
    noisy = add_noise(signal, scs.PoissonNoise(gain=3, offset=10), 0)
    assert np.allclose((noisy - 10) / 3, np.round((noisy - 10) / 3), atol=1e-4)
    noisy = add_noise(signal, scs.PoissonNoise(gain=3, sigma=2, offset=10), 0)
    np.testing.assert_allclose(noisy.mean((1, 2)), [10, 13, 70], atol=0.2)
    np.testing.assert_allclose(noisy.var((1, 2)), [4, 13, 184], rtol=0.03)


@pytest.mark.parametrize(("light", "read"), [(0.3, 0), (0.3, 1), (30, 0)])
def test_few_counts_are_restored_without_bias(light, read):
    rate, noise = light * np.exp(0.7 * scene((96, 96))[0].clip(max=3)), scs.PoissonNoise(sigma=read)
    noisy = add_noise(rate, noise, 0)
    result = run(noisy, noise, QUICK_METHODS["Refined"]())
    assert result.denoised.mean() == pytest.approx(noisy.mean(), rel=0.04)
    assert rms(result.denoised - rate) < 0.75 * rms(noisy - rate)


def described(name):
    """A clean image, a noisy one, and the options that describe its noise."""
    if name == "repeats":
        first, second = (add_noise(CLEAN, scs.GaussianNoise(0.7), seed) for seed in (0, 1))
        return CLEAN, first, {"noise": scs.GaussianNoise(), "repeats": [second]}
    if name == "estimated":
        clean, noisy, *_ = noises.generate(noises.compressed, (96, 96))
        return clean, noisy, {"noise": scs.GaussianNoise()}
    clean, noise = {
        "weight": (CLEAN, scs.GaussianNoise(weight=RAMP**-2)),
        "coloured map": (CLEAN, scs.GaussianNoise(RAMP, "blue")),
        "covariance": (COLOUR, scs.GaussianNoise(covariance=SHARED)),
        "poisson": (CLEAN, scs.PoissonNoise(0.1, offset=-3)),
    }[name]
    return clean, add_noise(clean, noise, 0), {"noise": noise}


@every_method
@pytest.mark.parametrize("name", ["weight", "coloured map", "covariance", "poisson", "repeats", "estimated"])
@pytest.mark.slow
def test_with_holes_and_open_edges_and_after_a_resume(method, name, tmp_path):
    clean, noisy, options = described(name)
    mask = np.eye(noisy.shape[1], dtype=bool)
    options |= {"method": method, "mask": mask, "representation": scs.WPH(periodic=False)}
    if name == "poisson" and isinstance(method, scs.Diffusive | scs.Perturbative):
        with pytest.raises(scs.InputError, match="needs GaussianNoise"):
            run(noisy, **options)
        return
    saver = ModelCheckpoint(tmp_path, "{step}", every_n_train_steps=7, save_top_k=-1)
    result = run(noisy, callbacks=[saver], **options)
    assert rms(result.signal - clean) < 0.9 * rms(result.observed - clean)
    np.testing.assert_array_equal(
        run(noisy, ckpt_path=tmp_path / "step=7.ckpt", **options).signal, result.signal
    )


@pytest.mark.parametrize(
    "noise",
    [
        scs.GaussianNoise(0.6),
        scs.GaussianNoise(color="white"),
        scs.CrossesNoise(0.02),
        scs.PoissonNoise(0.1, 0.2, -3),
    ],
    ids=str,
)
def test_a_given_noise_is_that_of_one_exposure(noise):
    true = noise if noise.describes_level() else scs.GaussianNoise(0.6)
    first, *others = (add_noise(CLEAN, true, seed) for seed in range(4))
    result = run(first, noise, repeats=np.stack(others))
    np.testing.assert_allclose(result.observed, np.mean([first, *others], 0), atol=1e-5)
    assert result.sigma == pytest.approx((result.observed - CLEAN).std(), rel=0.12)


@pytest.mark.parametrize("kind", [noises.photons, noises.clipped, noises.compressed, noises.row_stripes])
@pytest.mark.slow
def test_the_results_noise_serves_again(kind):
    noisy = noises.generate(kind, (96, 96)).noisy
    first = run(noisy, scs.GaussianNoise())
    noise = pickle.loads(pickle.dumps(first.noise))
    assert str(noise).isascii()
    assert len(str(noise).splitlines()) == 1
    np.testing.assert_array_equal(run(noisy, noise).signal, first.signal)


def test_the_results_noise_follows_the_brightness_of_another_image():
    noise = fitted(noises.generate(noises.photons).noisy).model.noise
    clean = noises.generate(noises.photons, seed=1).clean
    assert (
        rms(np.log(fitted(add_noise(clean, scs.PoissonNoise(), 0), noise).gaussian.sigma ** 2 / clean)) < 0.3
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: {"noise": scs.GaussianNoise(1, variance=1)}, "Give one of sigma, variance and weight"),
        (lambda: {"noise": scs.GaussianNoise(variance=-RAMP)}, "variance is negative"),
        (lambda: {"noise": scs.GaussianNoise(weight=0 * RAMP)}, "no good pixel"),
        (
            lambda: {"noise": scs.GaussianNoise(weight=np.eye(20))},
            "weight map is 20×20, but the image is 48×48",
        ),
        (lambda: {"noise": scs.GaussianNoise(weight="none.fits[WHT]")}, "no file"),
        (lambda: {"noise": scs.GaussianNoise(covariance=[1, 2])}, "C×C matrix"),
        (lambda: {"noise": scs.GaussianNoise(covariance=[[1, 2], [2, 1]])}, "negative eigenvalue"),
        (lambda: {"noise": scs.GaussianNoise(covariance=[[1, 0], [0.5, 1]])}, "not symmetric"),
        (lambda: {"noise": scs.GaussianNoise(covariance=SHARED)}, "for 3 channels, but the image has 1"),
        (lambda: {"noise": scs.GaussianNoise(color="auto", spectrum=RAMP)}, "Give one of the two"),
        (
            lambda: {"noise": scs.GaussianNoise(color="auto"), "mask": np.indices((48, 48))[0] % 2 == 0},
            "whole patches",
        ),
        (lambda: {"noise": scs.PoissonNoise(gain=0)}, "more than 0"),
        (lambda: {"noise": scs.PoissonNoise(offset=100)}, "above the image's highest value"),
        (lambda: {"repeats": [NOISY]}, "is a copy"),
        (lambda: {"repeats": [NOISY[:20]]}, "A repeat is 20×48"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(scs.InputError, match=message):
        run(NOISY, **make())
