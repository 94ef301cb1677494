"""The default, told nothing, beside the same run told the true noise."""

import numpy as np
import pytest
from scenes import rms, run
from synthetic import noises
from synthetic.problems import draw_problem

import scs_lightning as scs

pytestmark = pytest.mark.slow

OPTIONS = {"method": scs.Refined(4, 12, 3), "representation": scs.WPH(periodic=False)}


def coverage(result, clean):
    truth = OPTIONS["representation"].statistics(clean)
    scores = [abs(result.statistics[key] - truth[key]) / result.statistics_error[key] for key in truth]
    return np.mean(np.concatenate([each.ravel() for each in scores]) < 1.96)


@pytest.mark.parametrize("kind", noises.KINDS)
def test_the_estimate_does_nearly_as_well_as_the_truth(kind):
    clean, noisy, truth, color = noises.generate(kind, (128, 144), seed=11)
    found, told = (run(noisy, noise, **OPTIONS) for noise in (scs.GaussianNoise(color=color), truth))
    assert 20 * np.log10(rms(found.denoised - clean) / rms(told.denoised - clean)) < (
        1.5 if kind is noises.compressed else 0.7
    )
    assert coverage(found, clean) > 0.8


def test_clipping_does_not_bias_the_pictures():
    clean, noisy, truth, _ = noises.generate(noises.clipped)
    found, naive = (run(noisy, noise, **OPTIONS) for noise in (scs.GaussianNoise(), truth))
    for part in (clean < 20, clean > 235):
        assert abs((naive.denoised - clean)[part].mean()) > 4
        assert abs((found.denoised - clean)[part].mean()) < 2.5
        assert abs((found.signal - clean)[part].mean()) < 2.5


def test_a_doubt_widens_the_error_bars_to_the_other_reading():
    clean, noisy, *_ = noises.generate(noises.beam)
    doubtful, white = (run(noisy, scs.GaussianNoise(color=color), **OPTIONS) for color in (None, "white"))
    assert doubtful.sigma <= white.sigma
    assert coverage(white, clean) < 0.5
    assert coverage(doubtful, clean) > 0.7


def test_two_exposures_do_as_well_as_their_mean_told_its_noise():
    clean, first, truth, _ = noises.generate(noises.beam)
    second = noises.beam(clean, np.random.default_rng(1)).noisy
    found = run(first, scs.GaussianNoise(), repeats=[second], **OPTIONS)
    told = run((first + second) / 2, scs.GaussianNoise(0.5 / 2**0.5, spectrum=truth.spectrum), **OPTIONS)
    assert 20 * np.log10(rms(found.denoised - clean) / rms(told.denoised - clean)) < 0.4


def test_uneven_noise_that_the_estimate_leaves_in_is_covered_and_named():
    problem = draw_problem(
        18, geometry="plane", field="Gaussian", noise="map", level="estimated", mask="no mask"
    )
    result, warned = problem.separate()
    assert result.sigma < 0.6 * rms(problem.noisy - problem.clean)
    assert warned == ["Parts of the image have white detail that may be texture, or more noise"]
    truth = problem.representation.statistics(problem.clean)["S11"]
    assert np.mean(abs(result.statistics["S11"] - truth) < 1.96 * result.statistics_error["S11"]) > 0.85
