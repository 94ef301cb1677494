"""Where a field is much fainter, or its noise much stronger or weaker, the rest is left alone."""

import numpy as np
import pytest
from scenes import QUICK_METHODS, rms, run, scene
from synthetic.fields import filaments, gaussian_field, pulses, sky

import scs_lightning as scs
from scs_lightning.restorers.regions import Estimate, Regions, Thresholds

slow = pytest.mark.slow
CLEAN = scene((64, 64))[0].astype(float)
ROWS = np.indices(CLEAN.shape)[0]


def white(shape):
    return np.random.default_rng(1).standard_normal(shape)


def refined(noisy, sigma, **options):
    return run(noisy, scs.GaussianNoise(sigma), QUICK_METHODS["Refined"](), **options)


def loss(ours, theirs, clean, where):
    return 20 * np.log10(rms((ours - clean)[where]) / rms((theirs - clean)[where]))


@slow
@pytest.mark.parametrize(
    ("geometry", "clean", "odd", "far", "level"),
    [
        ("plane", CLEAN, ROWS < 3, (ROWS > 16) & (ROWS < 52), 1e4),
        ("plane", CLEAN, white((64, 64))[::-1] > 2, white((64, 64))[::-1] < 2, 30),
        ("plane", CLEAN, ROWS < 24, (ROWS > 32) & (ROWS < 58), 0),
        ("line", pulses(4096), np.arange(4096) < 2048, np.arange(4096) > 2300, 0),
        ("sphere", sky(16), np.arange(3072) < 100, np.arange(3072) > 900, 50),
    ],
    ids=["rim", "scattered", "exact rows", "exact stretch", "cap"],
)
def test_odd_noise_stays_where_it_is(geometry, clean, odd, far, level):
    sigma = np.where(odd, level, 0.5)
    noisy = clean + sigma * white(clean.shape)
    found, even = (
        refined(clean + each * white(clean.shape), each, geometry=geometry) for each in (sigma, 0.5)
    )
    assert loss(found.denoised, even.denoised, clean, far) < 0.4
    assert loss(found.signal, even.signal, clean, far) < 0.6
    assert rms((found.signal - clean)[odd]) < (1.5 if level else 1e-6)
    np.testing.assert_allclose(found.observed, noisy, atol=1e-6 * abs(noisy).max())
    assert found.sigma == pytest.approx(rms(sigma))


@slow
def test_the_errors_beside_drowned_pixels_are_those_of_the_rest():
    sigma, draw = np.where(ROWS < 6, 1e4, 0.5), white(CLEAN.shape)
    draw[2, 30] = 4.2  # no source, among so many
    with pytest.warns(scs.InputWarning, match="drowns some pixels: 384 are filled"):
        result = scs.separate(CLEAN + sigma * draw, scs.GaussianNoise(sigma), progress=False)
    assert result.check.passed
    error, miss = result.pixel_error(progress=False), result.denoised - CLEAN
    assert rms(error[8:]) == pytest.approx(rms(miss[8:]), rel=0.15)
    assert 0.5 < rms(error[:6]) / rms(miss[:6]) < 2.5
    truth, bars = scs.WPH().statistics(CLEAN)["S11"][:3], result.statistics_error["S11"][:3]
    assert (abs(result.statistics["S11"][:3] - truth) < 3 * bars).all()
    assert (bars < 0.4 * truth).all()
    value, bar = result.measure(np.var, progress=False)
    assert abs(value - 1) < 2 * bar < 0.3


@slow
def test_channels_that_share_their_noise_keep_a_rim_out_under_masks_of_their_own():
    clean, sigma = np.stack([CLEAN, CLEAN.T]), np.where(ROWS < 6, 30, 0.5)
    noisy = clean + sigma * np.tensordot([[1, 0], [0.6, 0.8]], white(clean.shape), 1)
    noisy[np.random.default_rng(2).random(clean.shape) < 0.2] = np.nan
    noise = scs.GaussianNoise(sigma, covariance=[[1, 0.6], [0.6, 1]])
    assert rms(run(noisy, noise, QUICK_METHODS["Refined"]()).signal - clean) < 0.45


@slow
def test_a_bright_source_is_not_drowned_by_its_own_noise():
    clean, sigma = CLEAN.copy(), np.full(CLEAN.shape, 0.5)
    clean[20, 30], sigma[20, 30] = 1000, 30
    assert refined(clean + sigma * white(clean.shape), sigma).denoised[20, 30] == pytest.approx(1000, abs=100)


@slow
def test_a_map_may_hold_anything_at_bad_pixels():
    holes = white(CLEAN.shape).T > 1.8
    noisy = np.where(holes, np.nan, CLEAN + 0.5 * white(CLEAN.shape))
    expected, *others = (refined(noisy, np.where(holes, each, 0.5)).signal for each in (np.nan, 99, 0, -999))
    for other in others:
        np.testing.assert_array_equal(other, expected)
    with pytest.raises(scs.InputError, match="negative"):
        refined(CLEAN, np.where(holes, -999, 0.5))


@slow
@pytest.mark.parametrize(("share", "sigma"), [(0.1, 0.2), (0.05, 0.1), (0.3, 0.05)])
def test_lone_pixels_are_not_made_worse(share, sigma):
    clean = filaments((96, 96), 3)
    good = np.random.default_rng(0).random(clean.shape) < share
    noisy = np.where(good, clean + sigma * white(clean.shape), np.nan)
    assert loss(refined(noisy, sigma).denoised, noisy, clean, good) < 0.05


@slow
def test_faint_rows_get_their_own_power():
    rows, ratios = np.arange(128)[:, None], []
    for seed in (2, 3):
        clean = gaussian_field((128, 128), 2, seed)[0] * np.exp(2 * np.cos(2 * np.pi * rows / 128))
        signal = refined(clean + 0.2 * white(clean.shape), 0.2).signal
        ratios.append(np.mean(np.diff(signal[44:84]) ** 2) / np.mean(np.diff(clean[44:84]) ** 2))
    assert np.mean(ratios) == pytest.approx(1, abs=0.2)


def test_regions_follow_clear_data_and_not_chance():
    brightness = np.where(np.arange(16) < 6, 1e-3, 1.0) * np.ones((16, 1))
    regions = Regions(np.full((16, 16), 1e4), brightness, np.ones((16, 16)), density=1)
    is_faint, pixels = regions.sums(brightness < 0.1) > 0, regions.pixels
    data, prior = Estimate(0.1 * pixels * is_faint, 2 * pixels), np.ones_like(pixels)
    found = regions.clear_power(0 * pixels, data, prior, Thresholds(np.inf, 4, 4, 4, 4), pixels)
    np.testing.assert_allclose(found, data.value, rtol=0.02, atol=1e-9)
    assert not regions.clear_power(
        0 * pixels, Estimate(data.value / 100, data.variance), prior, Thresholds(*[4] * 5), pixels
    ).any()
    mirrored = regions.allowed_power(0 * pixels, Estimate(-data.value, data.variance), prior)
    assert mirrored.min() >= 0
    assert mirrored.sum() == pytest.approx(data.value.sum())
