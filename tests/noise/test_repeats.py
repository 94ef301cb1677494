"""Repeats are matched to y first, and their differences are not all of the noise."""

import warnings

import healpy
import numpy as np
import pytest
import torch
from scenes import fitted, rms, run
from scipy import ndimage
from synthetic.fields import filaments, pulses, sky

import scs_lightning as scs
from scs_lightning.fields.choice import geometry_named
from scs_lightning.fields.observation import Observation
from scs_lightning.fields.shifts import find_shift
from scs_lightning.noise.gaussian_model import Doubt

WIDE = ndimage.gaussian_filter(filaments((192, 192), 5).astype(float), 0.8, mode="wrap")
INSIDE = np.s_[32:160, 32:160]
CLEAN, SIGMA = WIDE[INSIDE], 0.2


def white(seed, shape=CLEAN.shape):
    return np.random.default_rng(seed).standard_normal(shape)


def smooth(seed):
    noise = ndimage.gaussian_filter(white(seed), 1, mode="wrap")
    return noise / noise.std()


def moved(down, across):
    return np.fft.ifft2(ndimage.fourier_shift(np.fft.fft2(WIDE), (down, across))).real[INSIDE]


def observed(first, repeats, geometry="plane", mask=None):
    return Observation.of(first, mask, geometry=geometry_named(geometry), repeats=repeats)


def mean_of(observation):
    return observation.give_back(observation.pixels)


FIRST = CLEAN + SIGMA * white(0)


@pytest.mark.parametrize(
    ("repeat", "words"),
    [
        (CLEAN + 0.4 + SIGMA * white(1), "an offset of 0.4"),
        (1.3 * (CLEAN + SIGMA * white(1)), "a gain of 1.3"),
        (moved(1.5, 0) + SIGMA * white(1), "shifted by 1.5"),
        (1e3 * (moved(-0.4, 2.3) + SIGMA * white(1)) - 50, "and 2.3"),
    ],
    ids=["offset", "gain", "shift", "all"],
)
def test_a_repeat_that_differs_is_as_good_as_one_that_does_not(repeat, words):
    sampler = fitted(FIRST, repeats=repeat)
    assert rms(mean_of(sampler.observation) - CLEAN) == pytest.approx(SIGMA / 2**0.5, rel=0.03)
    assert sampler.sigma == pytest.approx(SIGMA / 2**0.5, rel=0.03)
    assert sampler.gaussian.model.power is None
    with pytest.warns(scs.InputWarning, match=f"repeat 1 .*{words[:-1]}"):
        scs.SeparationModule(FIRST, repeats=repeat, representation=scs.WPH(periodic=False))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "noise",
    [
        white,
        lambda seed: 10 * white(seed),
        lambda seed: (1 + seed % 2 / 3) * 3 * smooth(seed),
        lambda seed: np.exp(CLEAN / 2) * white(seed),
    ],
    ids=["white", "drowning", "unequal", "following"],
)
def test_repeats_that_agree_are_not_touched(noise, seed):
    first, second = (CLEAN + SIGMA * noise(2 * seed + index) for index in range(2))
    observation = observed(first, second)
    assert observation.findings == ()
    np.testing.assert_allclose(mean_of(observation), (first + second) / 2, atol=1e-5)


@pytest.mark.parametrize(
    "noise",
    [
        scs.GaussianNoise(),
        scs.GaussianNoise(SIGMA),
        scs.PoissonNoise(1e-6, SIGMA, -9),
        scs.NoiseBank(SIGMA * white(7, (6, 128, 128))),
    ],
    ids=str,
)
def test_where_a_shifted_repeat_ends_the_noise_is_that_of_y(noise):
    sampler = fitted(FIRST, noise, repeats=moved(0, 20) + SIGMA * white(1))
    mean = mean_of(sampler.observation)
    np.testing.assert_allclose(mean[:, -19:], FIRST[:, -19:], atol=1e-5)
    drawn = sampler.model.sample_noise(4, torch.Generator().manual_seed(0)).numpy()
    assert drawn[..., -19:].std() == pytest.approx(SIGMA, rel=0.1)
    assert drawn[..., :-21].std() == pytest.approx(SIGMA / 2**0.5, rel=0.1)


def test_a_short_exposure_weighs_less_and_does_no_harm():
    sampler = fitted(FIRST, repeats=0.2 * CLEAN + SIGMA * white(1))
    error = rms(mean_of(sampler.observation) - CLEAN)
    assert error < rms(FIRST - CLEAN)
    assert sampler.sigma == pytest.approx(error, rel=0.1)


def test_what_a_brighter_repeat_saturates_is_left_to_y():
    repeat = (2 * (CLEAN + SIGMA * white(1))).clip(max=2)
    assert abs((mean_of(observed(FIRST, repeat)) - CLEAN)[CLEAN > 1.5].mean()) < 0.03


def test_what_a_mask_hides_does_not_sway_the_match():
    mask, repeat = np.zeros(CLEAN.shape, bool), moved(0.5, 0) + SIGMA * white(1)
    mask[40:50, 40:50], repeat[40:50, 40:50] = True, 1e30
    assert rms(mean_of(observed(FIRST, repeat, mask=mask)) - CLEAN) < 0.73 * SIGMA


@pytest.mark.parametrize(
    "scene",
    [ndimage.rotate(WIDE, 4, reshape=False)[INSIDE], CLEAN[::-1], filaments((128, 128), 9)],
    ids=["turned", "flipped", "another"],
)
def test_a_repeat_that_cannot_be_matched_is_left_out_with_the_reason(scene):
    observation = observed(FIRST, [scene + SIGMA * white(1), CLEAN + SIGMA * white(2)])
    (finding,) = observation.findings
    assert finding.startswith("repeat 1 is left out")
    np.testing.assert_allclose(mean_of(observation), CLEAN + SIGMA * (white(0) + white(2)) / 2, atol=1e-5)


def test_a_late_series_and_a_brighter_sky():
    series = ndimage.gaussian_filter1d(pulses(4200).astype(float), 1)
    first, late = (
        each + SIGMA * white(seed, 4096) for seed, each in enumerate((series[7:4103], series[:4096]))
    )
    assert rms(mean_of(observed(first, late, "line")) - series[7:4103]) < 0.73 * SIGMA
    clean = sky(16)
    first, second = (clean + SIGMA * white(seed, clean.shape) for seed in range(2))
    assert rms(mean_of(observed(first, 1.4 * second + 3, "sphere")) - clean) < 0.75 * SIGMA


@pytest.mark.parametrize(
    ("shared", "own"),
    [(0.3 * white(9), white), (0.2 * white(9, (1, 128)), white), (0.3 * white(9), smooth)],
    ids=["pixels", "columns", "under smooth noise"],
)
def test_a_fixed_pattern_is_estimated_from_the_mean(shared, own):
    first, *others = (CLEAN + shared + 0.3 * own(seed) for seed in range(4))
    sampler = fitted(first, repeats=others)
    assert sampler.sigma == pytest.approx(np.hypot(rms(shared), 0.15), rel=0.12)
    assert "shared" in str(sampler.model.noise)


def test_uneven_detail_that_exposures_share_is_left_to_the_scene():
    clean = CLEAN + 0.2 * (0.5 + np.linspace(0, 1, 128)) * white(9)
    sampler = fitted(clean + 0.1 * white(0), repeats=clean + 0.1 * white(1))
    assert sampler.sigma == pytest.approx(0.1 / 2**0.5, rel=0.03)
    assert sampler.gaussian.model.doubt is Doubt.SHARED


def test_the_finest_detail_of_a_walk_is_no_fixed_pattern():
    walk = np.cumsum(white(9, 4096))
    first, second = (walk + 0.3 * white(seed, 4096) for seed in range(2))
    assert fitted(first, repeats=second, geometry="line").sigma == pytest.approx(0.3 / 2**0.5, rel=0.05)


def test_holes_do_not_whiten_the_spectrum_of_the_differences():
    first = np.where(white(9) > 1, np.nan, CLEAN + SIGMA * smooth(0))
    power = fitted(first, repeats=CLEAN + SIGMA * smooth(1)).gaussian.model.power[0]
    assert np.fft.ifft2(power).real[0, 1] == pytest.approx(np.exp(-1 / 4), abs=0.04)


@pytest.mark.parametrize("gaps", ["cut", "holes"])
@pytest.mark.slow
def test_a_masked_skys_largest_scales_are_not_taken_from_its_noise(gaps):
    nside, degrees = 16, np.arange(48)
    c_ell = 4 * np.pi / (12 * nside**2) * 0.3**2 * (1 + 60 / (1 + (degrees / 5) ** 4))
    clean, noise = 0.3 * sky(nside), scs.GaussianNoise(spectrum=c_ell)
    first, second = (scs.noise.add_noise(clean, noise, seed, "sphere") for seed in range(2))
    height = healpy.pix2vec(nside, np.arange(len(clean)))[2]
    mask = white(9, len(clean)) > (1.3 if gaps == "cut" else 0.7)
    mask |= abs(height) < 0.25 * (gaps == "cut")

    def power(image):
        return healpy.anafast(np.where(mask, 0, image - image[~mask].mean()), lmax=8)[2:].mean()

    result = run(first, scs.GaussianNoise(), scs.Refined(), repeats=second, mask=mask, geometry="sphere")
    with warnings.catch_warnings(action="ignore"):
        value, error = result.measure(power, draws=4, progress=False)
    assert "correlated" in str(result.noise)
    assert abs(value - power(clean)) < 2.5 * error < 2 * power(result.observed)


@pytest.mark.parametrize("length", [128, 400])
@pytest.mark.parametrize("seed", range(5))
def test_a_short_series_is_not_all_taken_for_a_pattern(length, seed):
    walk = np.cumsum(white(seed, length))
    first, second = walk + 0.1 * white(seed + 10, (2, length))
    assert fitted(first, repeats=second, geometry="line").sigma == pytest.approx(0.07, rel=0.25)


def test_a_sloping_background_is_levelled():
    observation = observed(FIRST, CLEAN + np.linspace(-1, 1, 128) + SIGMA * white(1))
    assert "sloping" in observation.findings[0]
    assert rms(mean_of(observation) - CLEAN) < 0.73 * SIGMA


def test_hot_pixels_and_empty_channels_do_not_hide_a_shift():
    hot = 100 * (white(9) > 2.9)
    shift = find_shift((FIRST + hot)[None], (moved(0, 3) + hot + SIGMA * white(1))[None])
    assert shift == pytest.approx([0, 3], abs=0.1)
    first, second = SIGMA * white(2, (2, 5, 128, 128))
    first[4], second[4] = first[4] + CLEAN, second[4] + moved(2, 0)
    assert rms((mean_of(observed(first, second))[4] - CLEAN)[:-2]) < 0.73 * SIGMA


@pytest.mark.parametrize("fault", ["blank", "a blank channel", "no overlap", "softer"])
def test_a_repeat_that_would_spoil_the_mean_is_left_out(fault):
    first, mask = np.stack([FIRST, FIRST.T]), None
    repeat = np.stack([moved(1, 1), moved(1, 1).T]) + SIGMA * white(1, first.shape)
    if fault == "blank":
        repeat[:] = 0
    elif fault == "a blank channel":
        repeat[1] = np.nan
    elif fault == "no overlap":
        mask = np.indices(CLEAN.shape)[0] % 2 == 0
    else:
        first = 100 * np.stack([CLEAN, CLEAN.T]) + SIGMA * white(0, first.shape)
        repeat = 100 * ndimage.gaussian_filter(np.stack([CLEAN, CLEAN.T]), (0, 0.4, 0.4)) + SIGMA * white(
            1, first.shape
        )
    observation = observed(first, repeat, mask=mask)
    assert "left out" in observation.findings[0]
    assert rms(mean_of(observation) - first) < 1e-4


def test_halves_that_are_mostly_smooth_and_uneven_noise_are_kept():
    first, second = (0.2 * CLEAN + np.geomspace(0.3, 3, 128) * smooth(seed) for seed in range(2))
    assert observed(first, second).exposures is not None


@pytest.mark.parametrize("noise", [scs.GaussianNoise(SIGMA), scs.PoissonNoise(1e-6, SIGMA, -9)], ids=str)
def test_the_noise_of_shifted_repeats_refuses_an_image_of_another_size(noise):
    noise = fitted(FIRST, noise, repeats=moved(0, 3) + SIGMA * white(1)).model.noise
    with pytest.raises(scs.InputError, match="128×128, but the image is 64×128"):
        fitted(FIRST[:64], noise)
