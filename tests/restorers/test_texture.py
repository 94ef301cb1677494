"""`signal` in statistics that are not fitted, and `denoised` where the best is known."""

import numpy as np
import pytest
import torch
from scenes import QUICK_METHODS, rms, run, scene
from scipy.ndimage import gaussian_filter, laplace
from synthetic import unfitted
from synthetic.fields import gaussian_field, streaks
from synthetic.unfitted import behind_wiener, spectrum_error

import scs_lightning as scs
from scs_lightning.fields.arrays import squared
from scs_lightning.fields.bins import signal_power
from scs_lightning.fields.polar import Polar
from scs_lightning.methods.problem import Problem
from scs_lightning.noise import add_noise
from scs_lightning.restorers.texture import add_texture

QUICK = QUICK_METHODS["Refined"]()
OPEN = scs.WPH(periodic=False)
ROUGH = gaussian_field((128, 128), 2)[0]


@pytest.mark.parametrize("shape", [(64, 64), (45, 71)])
def test_the_cells_count_every_mode_once(shape):
    polar, field = Polar(shape, torch.device("cpu")), torch.randn(shape, generator=torch.Generator())
    assert polar.modes.sum() == pytest.approx(shape[0] * shape[1] - 1)
    total = (polar.mean(squared(polar.transform(field))) * polar.modes).sum()
    assert total == pytest.approx(float((field - field.mean()).square().sum()), rel=1e-4)
    torch.testing.assert_close(
        sum(polar.octave(index, 5) for index in range(5)), torch.ones_like(polar.frequency)
    )


def test_the_fitted_spectrum_is_the_true_one_well_under_the_noise():
    (clean, power), polar = gaussian_field((256, 256), 2), Polar((256, 256), torch.device("cpu"))
    observed = polar.mean(squared(polar.transform(torch.tensor(add_noise(clean, scs.GaussianNoise(1), 0)))))
    fitted = polar.by_ring(signal_power(polar, observed, np.ones_like(observed)))
    np.testing.assert_allclose(fitted[3:16], polar.by_ring(polar.mean(torch.tensor(power)))[3:16], rtol=0.15)


@pytest.mark.parametrize(("slope", "sigma"), [(3, 0.3), (1.5, 1)])
def test_on_a_gaussian_field_denoised_is_wieners(slope, sigma):
    assert behind_wiener(128, slope, sigma) < 0.12


def test_a_pattern_that_only_patches_can_find_does_not_lean_to_wiener():
    clean = np.tile(np.random.default_rng(0).standard_normal((8, 8)), (12, 12))
    assert rms(run(add_noise(clean, scs.GaussianNoise(1), 0), 1, scs.Refined()).denoised - clean) < 0.3


@pytest.mark.parametrize("color", ["white", "pink", "blue"])
@pytest.mark.slow
def test_signal_has_the_spectrum_and_the_increments(color):
    clean, noise = np.exp(0.5 * ROUGH), scs.GaussianNoise(0.5, color)
    result = run(add_noise(clean, noise, 0), noise, scs.Refined())
    assert (
        spectrum_error(result.signal, clean, noise) < 1.3 < spectrum_error(result.denoised, clean, noise) / 2
    )
    signal, denoised = (unfitted.errors(image, clean) for image in (result.signal, result.denoised))
    assert signal["Increments"] < 0.06
    assert signal["Peaks"] < denoised["Peaks"] / 2


def test_the_texture_has_the_fields_direction():
    clean = gaussian_filter(np.random.default_rng(0).standard_normal((128, 128)), (0.4, 2), mode="wrap")
    clean /= clean.std()
    signal = run(add_noise(clean, scs.GaussianNoise(1), 0), 1, QUICK).signal
    for axis in (0, 1):
        assert rms(np.diff(signal, axis=axis)) == pytest.approx(rms(np.diff(clean, axis=axis)), rel=0.15)


def test_a_smooth_sky_gets_no_texture():
    clean = np.where(np.arange(128)[:, None] < 64, np.linspace(1, 2, 128), ROUGH)
    result = run(add_noise(clean, scs.GaussianNoise(0.5), 0), 0.5, scs.Refined(), representation=OPEN)
    signal, truth = laplace(result.signal), laplace(clean)
    assert rms(signal[70:]) == pytest.approx(rms(truth[70:]), rel=0.1)
    assert rms(signal[4:52]) < 0.08 * rms(truth[70:])


def test_texture_with_colour_gaps_and_open_edges():
    clean = ROUGH[:100, :90] * np.array([1, 0.8, 0.6])[:, None, None]
    noisy = add_noise(clean, scs.GaussianNoise(0.8), 0)
    noisy[:, 20:45, 30:60] = np.nan
    signal = run(noisy, 0.8, QUICK, representation=OPEN).signal
    fine, true = (np.diff(image + 0 * noisy) for image in (signal, clean))
    assert rms(fine) == pytest.approx(rms(true), rel=0.06)
    assert rms(fine[0] * 0.8 - fine[1]) < 0.3 * rms(true)  # no coloured grain


def test_stripes_of_the_noise_do_not_come_back_as_texture():
    spectrum = np.full((128, 128), 0.25)
    spectrum[:, 0] += 128
    noise = scs.GaussianNoise(spectrum=spectrum)
    result = run(add_noise(ROUGH, noise, 0), noise, QUICK)
    assert rms(np.diff(result.signal.mean(1))) < 0.2 * rms(np.diff(result.observed.mean(1)))


def test_a_users_denoiser_gives_the_picture_and_we_the_statistics():
    clean, seen = 30 * ROUGH + 100, []
    noisy = add_noise(clean, scs.GaussianNoise(20), 0)
    noisy[:10, :10] = np.nan

    def blur(image):
        seen.append(image)
        return torch.from_numpy(gaussian_filter(image.numpy(), (0, 1, 1), mode="wrap"))

    result = run(noisy, 20, scs.Refined(denoiser=blur))
    (given,) = seen
    assert (given.dtype, given.shape) == (torch.float32, (1, 128, 128))
    assert given.isfinite().all()
    np.testing.assert_allclose(given[0, 10:], noisy[10:], atol=1e-3)
    np.testing.assert_allclose(result.denoised[10:], blur(given)[0, 10:], atol=1e-3)
    assert rms(np.diff(result.signal)) == pytest.approx(rms(np.diff(clean)), rel=0.07)
    assert [row["stage"] for row in result.history] == [0] * 7


def test_noise_that_a_denoiser_leaves_in_is_taken_out_of_signal():
    noise = scs.GaussianNoise(0.7)
    result = run(add_noise(ROUGH, noise, 0), noise, scs.Refined(denoiser=lambda image: image))
    assert spectrum_error(result.signal, ROUGH, noise) < 2


@pytest.mark.parametrize(
    ("denoiser", "message"),
    [
        (lambda image: image[0], r"returned an image of \(48, 48\)"),
        (lambda image: None, "returned a NoneType"),
        (lambda image: image / 0, "NaN or infinity"),
        (lambda image: image.clamp(0, 1), "scale its input"),
        (lambda image: image.missing, "failed with AttributeError"),
        ("dncnn", "denoiser is a str"),
    ],
)
def test_a_faulty_denoiser_is_named(denoiser, message):
    with pytest.raises(scs.InputError, match=message):
        run(20 * scene()[1] + 100, 10, scs.Refined(denoiser=denoiser))


def test_a_strong_draw_of_a_sparse_noise_is_not_taken_for_texture():
    clean, bank = scene((96, 96))[0], streaks(40, (96, 96), 0)
    noisy = clean + bank[bank.var((1, 2)).argmax()]
    problem = Problem.of(noisy, scs.NoiseBank(bank), scs.WPH())
    picture = problem.observation.normalise(clean, "The truth")
    textured, _ = add_texture(picture, problem.modes(), uses_residual=False)
    assert (textured - picture).std() < 0.01 * picture.std()
