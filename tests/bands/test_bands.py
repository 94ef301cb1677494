"""One signal in several bands, against the formula of least squares and against the truth."""

import healpy
import numpy as np
import pytest
import torch
from pytorch_lightning.callbacks import ModelCheckpoint
from scenes import no_advice, rms, run
from scipy import ndimage
from synthetic.fields import filaments, gaussian_field, pulses, rumble, sky
from synthetic.instruments import blurred, cmb_like, filtered, gain, least_squares, under_a_cmb

import scs_lightning as scs

X = filaments((96, 96), 2).astype(float)
MIXING, SIGMA, POWER = np.array([1, 2.4, 7]), np.array([0.3, 0.6, 1.2]), 4 * cmb_like(X.shape)
Y, NOISE = under_a_cmb(X, MIXING, POWER, SIGMA)
WHITE = np.random.default_rng(5).standard_normal((3, *X.shape))


def combined(y, noise=None, mixing=MIXING, **options):
    """The map that is separated, and the problem of it."""
    with no_advice():
        problem = scs.SeparationModule(y, noise, mixing=mixing, **options)._work.problem
    return problem.observation.give_back(problem.observation.pixels), problem


def test_a_known_noise_gives_the_map_of_least_squares_and_its_noise():
    expected, variance = least_squares(Y + 50, MIXING, POWER, SIGMA)
    found, problem = combined(Y + 50, NOISE)
    np.testing.assert_allclose(found, expected, atol=1e-3)
    (term,) = problem.model.terms
    np.testing.assert_allclose((term.level**2 * term.model.power)[0], variance, rtol=1e-3)


def test_white_noise_is_weighed_pixel_by_pixel_and_a_gap_in_one_band_is_no_gap():
    sigma = SIGMA[:, None, None] * np.exp(np.sin(np.indices(Y.shape).sum(0) / 9))
    y = MIXING[:, None, None] * X + sigma * WHITE
    y[2, :30], y[:, 50, 50] = np.nan, np.nan
    weights = np.where(np.isnan(y), 0, MIXING[:, None, None] / sigma**2)
    with np.errstate(invalid="ignore"):
        expected = (weights * np.nan_to_num(y)).sum(0) / np.tensordot(MIXING, weights, 1)
    np.testing.assert_allclose(combined(y, scs.GaussianNoise(sigma))[0], expected, atol=1e-4)


def test_a_bank_gives_nearly_the_same_map_and_draws_of_its_noise():
    bank = scs.NoiseBank(
        np.stack([under_a_cmb(0 * X, MIXING, POWER, SIGMA, seed)[0] for seed in range(1, 17)])
    )
    found, problem = combined(Y, bank)
    assert abs(gain(X, least_squares(Y, MIXING, POWER, SIGMA)[0], found)) < 0.2
    assert problem.sampler.sigma == pytest.approx(rms(found - X), rel=0.05)


def test_a_band_that_has_no_signal_serves_as_a_template():
    y, noise = under_a_cmb(X, np.array([-2.0, 0]), POWER, np.array([0.01, 0.01]))
    for given in (noise, None):
        assert rms(combined(y, given, [-2, 0])[0] - X) < 0.2 * rms(y[0] / -2 - X)


def test_with_no_noise_given_the_shared_contaminant_is_found():
    found, problem = combined(Y)
    assert gain(X, least_squares(Y, MIXING, POWER, SIGMA)[0], found) > -1.5
    assert 0.6 < problem.sampler.sigma / rms(found - X) < 1.1


def test_with_no_noise_given_a_bright_signal_is_not_removed_by_chance():
    y = MIXING[:, None, None] * X + 0.003 * WHITE
    assert rms(combined(y)[0] - X) < 2 * 0.003 / np.linalg.norm(MIXING)


@pytest.mark.slow
def test_with_no_noise_given_the_weights_follow_the_place():
    """The contaminant has one spectrum in the left half, and another in the right."""
    x, other = gaussian_field((256, 256), 1)[0], 10 * gaussian_field((256, 256), 1, seed=1)[0]
    y = np.stack([x + other, x + other * np.where(np.arange(256) < 128, 3, 0.3)])
    error = combined(y + 0.01 * np.random.default_rng(0).standard_normal(y.shape), mixing=[1, 1])[0] - x
    assert rms(error[:, np.r_[30:98, 158:226]]) < 0.35 * rms(y[0] - x)


@pytest.mark.slow
def test_a_wrong_mixing_is_named_and_a_right_one_is_not(recwarn):
    y, noise = MIXING[:, None, None] * X + 0.1 * WHITE, scs.GaussianNoise(0.1)
    scs.SeparationModule(y, noise, mixing=MIXING)
    assert not recwarn.list
    with pytest.warns(scs.InputWarning, match="do not fit the mixing"):
        scs.SeparationModule(y, noise, mixing=MIXING[::-1])


def test_one_map_given_twice_is_refused():
    with pytest.raises(scs.InputError, match="Bands 0 and 2 are one map"):
        scs.SeparationModule(Y[[0, 1, 0]], mixing=MIXING)


def test_two_bands_under_two_contaminants_draw_a_warning():
    y = Y[[0, 2]] + [[[3]], [[-2]]] * filtered(WHITE[0], POWER**0.5)
    with pytest.warns(scs.InputWarning, match="The bands are too few"):
        scs.SeparationModule(y, mixing=MIXING[[0, 2]], representation=scs.WPH(periodic=False))


@pytest.mark.slow
@pytest.mark.parametrize("noise", [NOISE, scs.GaussianNoise()], ids=["known", "estimated"])
def test_the_result_is_of_the_signal_and_the_residual_of_the_bands(noise):
    y = torch.from_numpy(Y).permute(1, 2, 0)
    result = run(y, noise, scs.Refined(passes=2), mixing=MIXING, reference=X)
    assert result.signal.shape == X.shape
    assert result.statistics["S11"].shape == (6, 4)
    assert result.metrics["psnr_denoised"] > result.metrics["psnr_noisy"] + 2
    np.testing.assert_allclose(result.observed, y, atol=1e-4)
    np.testing.assert_allclose(
        result.residual, y - result.denoised[..., None] * torch.tensor(MIXING), atol=1e-4
    )
    np.testing.assert_allclose(sum(result.components), result.residual, atol=1e-3)
    misses = abs(result.statistics["S11"].numpy() - scs.WPH().statistics(X)["S11"])
    assert np.mean(misses < 1.96 * result.statistics_error["S11"].numpy()) > 0.8
    assert len(result.plot().axes) > 10
    again = run(y, result.noise, scs.Refined(passes=2), mixing=MIXING)
    np.testing.assert_array_equal(again.signal, result.signal)


@pytest.mark.slow
def test_bands_of_several_beams_agree_at_edges_and_holes():
    whole, middle = filaments((128, 128), 4).astype(float), np.s_[16:112, 16:112]
    seen = np.stack([a * blurred(whole, fwhm)[middle] for a, fwhm in zip(MIXING, (2, 3, 5), strict=True)])
    options = {"mixing": MIXING, "mask": blurred(WHITE[0], 10) > 0.08, "beam": scs.Beam([2, 3, 5])}
    y = seen + 0.01 * (Y - MIXING[:, None, None] * X)
    noise = under_a_cmb(X, MIXING, 1e-4 * POWER, 0.01 * SIGMA)[1]
    result = run(y, noise, scs.Refined(passes=2), representation=scs.WPH(periodic=False), **options)
    assert gain(whole[middle], seen[0], result.denoised) > 6
    inner = ndimage.binary_erosion(~options["mask"], iterations=6)
    assert rms((result.residual - (y - seen))[:, inner]) < rms(y - seen)


@pytest.mark.slow
def test_a_cmb_is_found_under_a_bright_galaxy():
    np.random.seed(0)
    cmb = healpy.synfast((np.arange(96) >= 2) / (np.arange(96) + 1.0) ** 2, 32)
    height = healpy.pix2vec(32, np.arange(len(cmb)))[2]
    galaxy = 20 * np.exp(-abs(height) / 0.1) * (3 + sky(32))
    y = (
        cmb
        + galaxy * np.array([[3], [1], [0.3], [0.1]]) ** (1 + 0.1 * height)
        + 0.05 * np.random.randn(4, len(cmb))
    )
    result = run(y, scs.GaussianNoise(), scs.Refined(passes=1), mixing=[1] * 4, geometry="sphere")
    assert rms(result.denoised - cmb) < 0.3 * rms(cmb) < 0.2 * rms(y[3] - cmb)


@pytest.mark.slow
def test_four_recorders_give_one_series_with_its_errors(tmp_path):
    x = pulses(2048)
    y = np.outer([1, -0.5, 0, 2], x) + 3 * rumble(2048) + 0.1 * WHITE.reshape(4, -1)[:, :2048]
    options = {"mixing": [1, -0.5, 0, 2], "geometry": "line", "method": scs.Refined(passes=1)}
    saver = ModelCheckpoint(tmp_path, "{step}", every_n_train_steps=4, save_top_k=-1)
    result = run(y, scs.GaussianNoise(), callbacks=[saver], **options)
    assert rms(result.denoised - x) < 0.15 * rms(y[0] - x)
    value, error = result.measure(np.var, draws=4, progress=False)
    assert abs(value - x.var()) < 3 * error < 0.5
    np.testing.assert_allclose(
        run(y, scs.GaussianNoise(), ckpt_path=tmp_path / "step=4.ckpt", **options).signal,
        result.signal,
        atol=1e-5,
    )
    with pytest.raises(scs.InputError, match="differs in mixing"):
        run(y, scs.GaussianNoise(), ckpt_path=tmp_path / "step=4.ckpt", **options | {"mixing": [2, -1, 0, 4]})


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (Y, {"mixing": [1, 2]}, "2 numbers, for 3 band"),
        (Y, {"mixing": [0, 0, 0]}, "not all zero"),
        (Y, {"mixing": 2}, "a number for each band"),
        (Y, {"mixing": [1, np.nan, 2]}, "finite number"),
        (Y, {"mixing": MIXING, "stokes": True}, "Stokes parameters"),
        (Y, {"mixing": MIXING, "reference": Y}, "The reference is 3×96×96"),
        (Y, {"mixing": MIXING, "tracer": WHITE}, "Give one plane"),
        (Y * [[[1]], [[0]], [[1]]], {"mixing": MIXING}, "Band 1 is blank or constant"),
        (
            np.where(np.indices(Y.shape)[1] % 3 == np.indices(Y.shape)[0], np.nan, Y),
            {"mixing": MIXING},
            "No pixel",
        ),
    ],
)
def test_bands_that_cannot_be_combined_are_refused(y, options, message):
    with no_advice(), pytest.raises(scs.InputError, match=message):
        scs.SeparationModule(y, NOISE, **options)
