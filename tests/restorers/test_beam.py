"""The signal behind a beam, against the truth and against Wiener's filter told its spectrum."""

import pickle
import warnings

import healpy
import numpy as np
import pytest
import torch
from pytorch_lightning.callbacks import ModelCheckpoint
from scenes import QUICK_METHODS, no_advice, rms, run
from scipy import ndimage
from synthetic.fields import filaments, gaussian_field, pulses, sky
from synthetic.instruments import FWHM, blurred, convolved, gain, gaussian_kernel, ring_power, wiener

import scs_lightning as scs
from scs_lightning.noise import add_noise

pytestmark = pytest.mark.slow

WHOLE = filaments((128, 128), 3).astype(float)
MIDDLE = np.s_[24:104, 24:104]
X, SEEN = WHOLE[MIDDLE], blurred(WHOLE, 3)[MIDDLE]
WHITE = np.random.default_rng(0).standard_normal(WHOLE.shape)
Y = SEEN + 0.03 * WHITE[MIDDLE]
BEAM, OPEN = scs.Beam(fwhm=3), scs.WPH(periodic=False)


def behind(y, noise=0.03, beam=BEAM, method=None, **options):
    """Fails on any warning."""
    noise = noise if isinstance(noise, scs.Noise) else scs.GaussianNoise(noise)
    options = {"representation": OPEN, "progress": False} | options
    with warnings.catch_warnings():
        warnings.simplefilter("error", scs.InputWarning)
        return scs.separate(y, noise, beam=beam, method=method or scs.Refined(passes=3), **options)


def deviations(result, x, **options):
    truth = OPEN.statistics(x, **options)["S11"]
    return abs(result.statistics["S11"] - truth) / result.statistics_error["S11"], result.statistics[
        "S11"
    ] / truth


@pytest.fixture(scope="module")
def result():
    return behind(Y, reference=X)


@pytest.mark.parametrize("sigma", [0.003, 0.03, 0.3])
def test_open_edges_and_holes_do_not_ring(sigma):
    """Wiener's filter sees the whole periodic field, with no edge and no hole."""
    y, holes = blurred(WHOLE, 3) + sigma * WHITE, blurred(WHITE.T, 10)[MIDDLE] > 0.08
    best = wiener(y, ring_power(WHOLE), sigma**2, gaussian_kernel(3 / FWHM))[MIDDLE]
    found = behind(y[MIDDLE], sigma, mask=holes)
    rim = ~ndimage.binary_erosion(~holes, iterations=3)
    assert gain(X, best, np.where(rim, np.nan, found.denoised)) > 0
    assert gain(X, y[MIDDLE], np.where(rim, found.denoised, np.nan)) > 3
    assert np.mean(deviations(found, X, mask=holes)[0] < 1.96) > 0.85


def test_the_statistics_are_the_skys_and_the_residual_is_the_noise(result):
    assert OPEN.statistics(SEEN)["S11"][1].mean() < 0.6 * OPEN.statistics(X)["S11"][1].mean()
    np.testing.assert_allclose(deviations(result, X)[1][1:], 1, atol=0.1)
    assert (
        rms(result.residual - (Y - SEEN)) < 0.6 * 0.03
    )  # the picture takes up the noise of the modes that it keeps
    assert result.metrics["psnr_denoised"] > result.metrics["psnr_noisy"] + 3


@pytest.mark.parametrize("slope", [0.0, 3.0])
def test_wiped_scales_are_not_blown_up_and_their_errors_say_so(slope):
    x = gaussian_field((96, 96), slope)[0]
    found = behind(blurred(x, 7) + 0.01 * WHITE[:96, :96], 0.01, scs.Beam(7))
    misses, ratios = deviations(found, x)
    assert (ratios[0] < 1.5).all()
    assert (misses[:2] < 2.5).all()
    assert (found.statistics_error["S11"][0] > 0.5 * found.statistics["S11"][0]).all()


def test_a_signal_with_no_fine_scales_gets_none():
    x = blurred(WHOLE, 10)
    found = behind(blurred(x, 5) + 0.02 * WHITE, 0.02, scs.Beam(5), representation=scs.WPH())
    assert gain(x, blurred(x, 5) + 0.02 * WHITE, found.signal) > 6


def test_an_off_centre_kernel_is_moved_back():
    kernel = np.pad(gaussian_kernel(1.2, 9), [(0, 3), (0, 5)])
    with pytest.warns(scs.InputWarning, match="off centre: its weight lies -2.00 rows and -3.00 columns"):
        found = scs.separate(
            convolved(WHOLE, kernel)[MIDDLE], scs.GaussianNoise(0.01), beam=scs.Beam(kernel=kernel)
        )
    assert rms((found.denoised - X)[4:, 4:]) < 0.5 * rms(SEEN - X)


@pytest.mark.parametrize("name", ["Vanilla", "Diffusive", "Perturbative", "BiasCorrected"])
def test_the_papers_methods_go_through_the_beam(name):
    found = behind(Y, method=QUICK_METHODS[name]())
    misses, ratios = deviations(found, X)
    np.testing.assert_allclose(ratios[1:], 1, atol=0.1)
    assert ratios[0].max() < 1.5
    assert np.mean(misses < 1.96) > 0.85


@pytest.mark.parametrize(
    "noise",
    [
        scs.GaussianNoise(np.where(np.indices(X.shape)[0] < 40, 0.02, 0.08)),
        scs.GaussianNoise(0.1, "pink") + scs.GaussianNoise(0.02),
        scs.PoissonNoise(0.001, offset=-3),
        scs.NoiseBank(0.03 * np.random.default_rng(1).standard_normal((16, *X.shape))),
        scs.CrossesNoise(0.01, 0.3),
    ],
    ids=["map", "sum", "counts", "bank", "crosses"],
)
def test_every_kind_of_noise(noise):
    y = add_noise(SEEN, scs.GaussianNoise(0.03) if isinstance(noise, scs.NoiseBank) else noise, 1)
    found = run(y, noise, scs.Refined(passes=2, training_steps=100), beam=BEAM, representation=OPEN)
    assert gain(X, y, found.denoised) > 2
    assert deviations(found, X)[1][0].max() < 2
    np.testing.assert_allclose(sum(found.components), found.residual, atol=1e-4)


def test_the_noise_may_be_estimated_or_absent():
    assert behind(Y, scs.GaussianNoise()).sigma == pytest.approx(0.03, rel=0.05)
    assert gain(X, SEEN, behind(SEEN, 0).denoised) > 10


def test_a_noise_that_is_given_too_weak_is_named_and_not_blown_up(result):
    with pytest.warns(scs.InputWarning, match=r"it looks 1\.[45]\d* times that"):
        found = scs.separate(Y, scs.GaussianNoise(0.02), beam=BEAM, representation=OPEN)
    assert gain(X, result.denoised, found.denoised) > -0.5


def test_a_beam_that_is_given_too_wide_is_named():
    with pytest.warns(scs.InputWarning, match="sharper than the beam allows"):
        scs.SeparationModule(Y, scs.GaussianNoise(0.03), beam=scs.Beam(5), representation=OPEN)


def test_a_beam_of_no_width_changes_nothing():
    np.testing.assert_array_equal(run(Y, beam=scs.Beam(0)).signal, run(Y).signal)


def test_channels_keep_their_own_beams_and_units():
    units = np.array([1e-6, 1e3, 1])[:, None, None]
    y = units * np.stack([Y, blurred(WHOLE.T, 2)[MIDDLE] + 0.03 * WHITE.T[MIDDLE], 0 * X + 5])
    found = behind(y, list(0.03 * units.ravel()), scs.Beam([3, 2, 4])).denoised / units
    assert gain(X, Y, found[0]) > 3
    assert gain(X.T, y[1] / 1e3, found[1]) > 3
    np.testing.assert_allclose(found[2], 5)


def test_a_tracer_and_a_users_denoiser_go_with_a_beam(result):
    assert gain(X, result.denoised, behind(Y, tracer=X + 0.01 * WHITE.T[MIDDLE]).denoised) > 0.5
    method = scs.Refined(
        denoiser=lambda y: torch.from_numpy(ndimage.gaussian_filter(y.numpy(), (0, 0.6, 0.6)))
    )
    assert gain(X, Y, behind(Y, method=method).denoised) > 2


def test_a_sloping_background_changes_nothing(result):
    ramp = np.tensordot([0.7, -0.4], np.indices(X.shape), 1)
    assert abs(gain(X, result.denoised, behind(Y + ramp).denoised - ramp)) < 0.1


def test_a_rim_that_the_noise_drowns_spoils_nothing_inside(result):
    sigma = np.pad(np.full((68, 68), 0.03), 6, constant_values=300)
    found = run(SEEN + sigma * WHITE[MIDDLE], sigma, scs.Refined(passes=3), beam=BEAM, representation=OPEN)
    assert gain(*(each[12:-12, 12:-12] for each in (X, result.denoised, found.denoised))) > -0.5


@pytest.mark.parametrize("flux", [300, 30_000])
def test_one_bright_star_leaves_the_rest_of_the_picture_as_sharp(flux):
    x, is_far = WHOLE.copy(), np.hypot(*(np.indices(WHOLE.shape) - 40)) > 20
    x[40, 40] += flux
    y = blurred(x, 3) + 0.03 * WHITE
    assert gain(x, y, np.where(is_far, run(y, 0.03, scs.Refined(), beam=BEAM).denoised, np.nan)) > 3


def test_q_and_u_of_a_sky_behind_a_beam_of_one_pixel():
    np.random.seed(0)  # healpy draws from it
    power = (np.arange(48) + 3.0) ** -2.5
    modes = healpy.synalm([power, power, power / 2, 0 * power], new=True)
    x, seen = (
        healpy.alm2map(each, 16)[1:] for each in (modes, healpy.smoothalm(modes.copy(), np.radians(4)))
    )
    y = seen + 0.01 * WHITE.ravel()[: x.size].reshape(x.shape)
    found = run(y, 0.01, scs.Refined(), beam=scs.Beam(arcmin=240), geometry="sphere", stokes=True)
    assert gain(x, y, found.denoised) > 5


def test_a_cut_sky():
    x = healpy.smoothing(sky(16).astype(float), np.radians(4))
    seen, cut = healpy.smoothing(x, np.radians(9)), abs(healpy.pix2vec(16, np.arange(len(x)))[2]) < 0.2
    y = seen + 0.01 * WHITE.ravel()[: len(x)]
    found = behind(y, 0.01, scs.Beam(arcmin=540), geometry="sphere", mask=cut)
    assert gain(x, y, found.denoised) > 5
    assert np.mean(deviations(found, x, geometry="sphere", mask=cut)[0] < 1.96) > 0.85


@pytest.mark.parametrize("sigma", [0.02, np.repeat([0.01, 0.1], 2000)], ids=["even", "uneven"])
def test_a_series_behind_an_impulse_response(sigma):
    x, response = pulses(5000), np.append(np.zeros(40), 0.85 ** np.arange(41))
    y = convolved(x, response)[500:-500] + sigma * WHITE.ravel()[:4000]
    found = run(y, sigma, scs.Refined(), beam=scs.Beam(kernel=response), geometry="line", representation=OPEN)
    assert gain(x[500:-500], y, found.denoised) > 10


def test_errors_and_samples_are_of_the_sky(result):
    def fine_steps(image):
        return np.mean(np.diff(image, 2) ** 2)

    copy = pickle.loads(pickle.dumps(result))
    value, error = copy.measure(fine_steps, draws=4, progress=False)
    assert abs(value - fine_steps(X)) < 2.5 * error < fine_steps(X) - fine_steps(SEEN) + 2 * value
    assert np.mean(abs(copy.denoised - X) < 1.96 * copy.pixel_error(4, progress=False)) > 0.8
    sample = copy.samples(1, progress=False)[0]
    own, blurs = (np.var(each[3:] - each[:-3]) / np.var(X[3:] - X[:-3]) for each in (sample, SEEN))
    assert blurs < 0.8 < 0.9 < own < 1.1
    assert rms((blurred(sample, 3) - Y)[5:-5, 5:-5]) == pytest.approx(0.03, rel=0.2)
    np.testing.assert_allclose(
        copy.covariance("S11").diagonal() ** 0.5, copy.statistics_error["S11"].ravel(), 1e-5
    )
    assert len(copy.plot().axes) > 10


def test_a_checkpoint_resumes_behind_its_own_beam_alone(result, tmp_path):
    saver = ModelCheckpoint(tmp_path, "{step}", every_n_train_steps=3, save_top_k=-1)
    behind(Y, callbacks=[saver])
    np.testing.assert_allclose(behind(Y, ckpt_path=tmp_path / "step=3.ckpt").signal, result.signal, atol=1e-5)
    for beam in (scs.Beam(2.9), None):
        with no_advice(), pytest.raises(scs.InputError, match="differs in beam"):
            scs.separate(Y, scs.GaussianNoise(0.03), beam=beam, ckpt_path=tmp_path / "step=3.ckpt")
