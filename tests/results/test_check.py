"""`Result.check` passes a right noise, and says where a wrong one fails."""

import re

import numpy as np
import pytest
from scenes import QUICK_METHODS, run
from synthetic.fields import gaussian_field, pulses, sky

import scs_lightning as scs

pytestmark = pytest.mark.slow

FIELDS = {"plane": gaussian_field((96, 96), 4)[0], "line": pulses(4096), "sphere": sky(32)}


def checked(clean, true, given, geometry="plane"):
    noisy = clean + true * np.random.default_rng(3).standard_normal(clean.shape)
    return run(noisy, given, QUICK_METHODS["Refined"](), geometry=geometry).check


@pytest.mark.parametrize("geometry", FIELDS)
def test_a_right_noise_passes_and_a_low_one_is_named(geometry):
    assert checked(FIELDS[geometry], 1, 1, geometry).passed is True
    low = checked(FIELDS[geometry], 1, 0.85, geometry)
    assert low.passed is False
    assert float(re.search(r"σ is ([\d.]+) and not 0.85", str(low))[1]) == pytest.approx(1, abs=0.04)


def test_a_failed_check_warns_in_its_own_words():
    noisy = FIELDS["plane"] + np.random.default_rng(3).standard_normal((96, 96))
    with pytest.warns(scs.InputWarning) as caught:
        result = scs.separate(noisy, scs.GaussianNoise(1.12), progress=False)
    assert [str(each.message) for each in caught] == [str(result.check)]
    assert "over the whole field, at wavelengths near 2.5 pixels" in str(result.check)


@pytest.mark.parametrize(
    ("geometry", "part", "words"),
    [
        ("plane", np.s_[48:, :48], r"in rows 4\d to 95 and columns 0 to 4\d"),
        ("line", np.s_[:1500], r"in samples 0 to 1\d\d\d"),
        ("sphere", np.s_[:3000], r"about longitude \d+° and latitude [3-8]\d°"),
    ],
)
def test_it_says_where_the_noise_is_less_than_was_given(geometry, part, words):
    true = np.ones(FIELDS[geometry].shape)
    true[part] = 0.7
    assert re.search(words, str(checked(FIELDS[geometry], true, 1, geometry)))


def test_a_signals_own_white_detail_is_no_floor():
    rng = np.random.default_rng(0)
    stars = (rng.random((96, 96)) < 0.005) * rng.uniform(5, 15, (96, 96))
    grain = rng.standard_normal((96, 96)) * (np.arange(96) < 40)
    for detail in (stars, grain):
        assert "floor" not in str(checked(FIELDS["plane"] + detail, 1, 1))


def test_sparse_noise_that_is_given_for_a_gaussian_one_fails_by_its_modulus():
    class Specks(scs.Noise):
        symmetric = True

        def sample(self, count, shape, generator):
            draws = scs.GaussianNoise(1).sample(count, shape, generator)
            return draws * (draws.abs() > 2.6) / 0.283  # of unit variance

    noisy = FIELDS["plane"] + np.random.default_rng(3).standard_normal((96, 96))
    blur = scs.Refined(denoiser=lambda image: image.new_tensor(FIELDS["plane"])[None])
    assert "mean modulus" in str(run(noisy, Specks(), blur).check)
