"""A tracer helps as far as it is one, in any units."""

import numpy as np
import pytest
from scenes import QUICK_METHODS, rms, run
from synthetic.fields import filaments

import scs_lightning as scs

SHAPE = 96, 96
CLEAN, OTHER = filaments(SHAPE), filaments(SHAPE, seed=5)
NOISY = CLEAN + np.random.default_rng(0).standard_normal(SHAPE, np.float32)
TRACER = 0.9 * CLEAN + 0.436 * OTHER


def refined(y, **options):
    return run(y, 1, QUICK_METHODS["Refined"](), **options)


def decibels(image, clean=CLEAN):
    return -20 * np.log10(rms(image - clean))


@pytest.fixture(scope="module")
def alone():
    return refined(NOISY)


def test_it_does_as_well_as_its_best_multiple_and_says_how_much_it_helped(alone):
    given = 3e21 - 1e20 * TRACER.astype(float)
    before = given.copy()
    result, part = refined(NOISY, tracer=given), TRACER * np.polyfit(TRACER.ravel(), CLEAN.ravel(), 1)[0]
    gain = decibels(result.denoised) - decibels(alone.denoised)
    assert decibels(result.denoised) > decibels(refined(NOISY - part).denoised + part) - 0.1
    assert decibels(result.signal) > decibels(alone.signal) + 1
    assert gain / 2 < result.tracer_gain < 2 * gain
    assert alone.tracer_gain is None
    np.testing.assert_array_equal(given, before)


def test_a_slope_that_changes_sign_is_followed(alone):
    tracer = CLEAN * np.tanh(3 * np.sin(2 * np.pi * np.arange(96) / 96))
    assert decibels(refined(NOISY, tracer=tracer).denoised) > decibels(alone.denoised) + 1


def test_an_unrelated_map_does_no_harm(alone):
    result = refined(NOISY, tracer=OTHER)
    assert decibels(result.denoised) > decibels(alone.denoised) - 0.15
    assert abs(result.tracer_gain) < 0.3


@pytest.mark.slow
def test_the_papers_methods_use_it_too():
    with_it, without = (run(NOISY, 1, scs.Vanilla(16, 30), tracer=each).signal for each in (TRACER, None))
    assert decibels(with_it) > decibels(without) + 0.5


@pytest.mark.parametrize(
    ("tracer", "words"),
    [(TRACER[1:], "95×96"), (2 * NOISY, "the image itself"), (TRACER * np.nan, "no good pixel")],
)
def test_refusals(tracer, words):
    with pytest.raises(scs.InputError, match=words):
        run(NOISY, tracer=tracer)


def test_a_users_denoiser_gets_y_itself():
    clean, seen = filaments((48, 48)), []
    noisy = clean + np.random.default_rng(0).standard_normal(clean.shape, np.float32)
    result = run(noisy, 1, scs.Refined(denoiser=lambda y: seen.append(y) or y / 2), tracer=clean)
    np.testing.assert_allclose(seen[0][0], noisy, atol=1e-5)
    np.testing.assert_allclose(result.denoised, noisy / 2, atol=1e-5)
