"""A wrong noise draws a warning that says what was seen, and the right one draws none."""

import warnings

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from synthetic import noises
from synthetic.fields import filaments

import scs_lightning as scs
from scs_lightning.noise import add_noise

SKY = filaments((128, 128), 3)


def advice(noisy, noise, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scs.SeparationModule(noisy, noise, representation=scs.WPH(periodic=False), **options)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("kind", [kind for kind in noises.KINDS if kind is not noises.compressed])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_the_right_noise_and_the_estimate_are_quiet(kind, seed):
    _, noisy, truth, color = noises.generate(kind, seed=seed)
    assert advice(noisy, truth) == advice(noisy, scs.GaussianNoise(color=color)) == ""


@pytest.mark.parametrize(
    "noise",
    [
        scs.GaussianNoise(0.03),
        scs.GaussianNoise(0.7, "pink"),
        scs.GaussianNoise(0.7, "blue"),
        scs.CrossesNoise(0.01),
        scs.CrossesNoise(0.3, 0.2),
        scs.NoiseBank(np.random.default_rng(0).laplace(0, 0.3, (20, 128, 128))),
        scs.PoissonNoise(0.1, 0.2, -3),
    ],
    ids=str,
)
@pytest.mark.slow
def test_any_noise_is_quiet_on_its_own_draw(noise):
    assert advice(add_noise(SKY, noise, 1), noise) == ""


@pytest.mark.parametrize(
    ("true", "given", "seen"),
    [
        (0.5, 0.25, r"σ is 0\.2[45].*show 0\.[45]"),
        (1.6, 2.56, r"σ is 2\.5.*show 1\.[56]"),
        (0.5, 0.02, "units"),
    ],
)
def test_a_variance_or_another_unit_given_as_sigma(true, given, seen):
    with pytest.warns(scs.InputWarning, match=seen):
        scs.SeparationModule(
            add_noise(4 * gaussian_filter(SKY, 1, mode="wrap"), scs.GaussianNoise(true), 0),
            scs.GaussianNoise(given),
        )


@pytest.mark.parametrize(
    ("kind", "sigma", "seen"),
    [
        (noises.resampled, 0.5, 'color="auto"'),
        (noises.row_stripes, 0.4, "each row has an offset of about 0."),
        (noises.grey_grain, 12, "share their finest detail"),
        (noises.two_depths, 0.25, "fold with place"),
        (noises.photons, 3, "does not fit the image"),
    ],
)
def test_white_where_it_is_not(kind, sigma, seen):
    assert seen in advice(noises.generate(kind).noisy, scs.GaussianNoise(sigma))


def test_repeats_show_up_a_wrong_level_under_any_texture():
    first, second = (add_noise(5 * SKY, scs.GaussianNoise(0.1), seed) for seed in (0, 1))
    assert advice(first, scs.GaussianNoise(0.1), repeats=[second]) == ""
    assert "does not fit" in advice(first, scs.GaussianNoise(0.05), repeats=[second])


def test_an_image_that_cannot_tell_names_the_remedies():
    text = advice(noises.generate(noises.resampled).noisy, scs.GaussianNoise())
    assert all(words in text for words in ("cannot tell", 'color="auto"', "bank", "repeats"))
