"""`Result.measure`, and the spectrum's error."""

import pickle

import numpy as np
import pytest
import torch
from scenes import QUICK_METHODS, run, scene
from synthetic import unfitted

import scs_lightning as scs
from scs_lightning.fields.plane import PLANE
from scs_lightning.noise import add_noise
from scs_lightning.results.spectrum_panels import spectrum_with_error

CLEAN, NOISY = scene()


def unchanged(y, noise=0.5, **options):
    """Algorithm 1 that does not move: `signal` is y, so the bias and the spread have formulas."""
    still = scs.Vanilla(2, 1, optimizer=lambda parameters: torch.optim.SGD(parameters, lr=0))
    return run(y, noise, still, **options)


@pytest.fixture(scope="module")
def result():
    return unchanged(NOISY)


@pytest.mark.slow
def test_the_bias_and_the_spread_follow_their_formulas(result):
    (mean, variance), errors = result.measure(lambda x: [x.mean(), x.var()], draws=40, progress=False)
    assert mean == pytest.approx(NOISY.mean(), abs=0.006)
    assert variance == pytest.approx(NOISY.var() - 0.25, abs=0.012)
    np.testing.assert_allclose(errors, [0.5 / 48, (2 * 0.5**4 + 4 * 0.5**2) ** 0.5 / 48], rtol=0.3)


@pytest.mark.slow
def test_the_errors_cover_the_truth():
    deviations = []
    for seed in range(2):
        clean, noisy = scene((64, 64), 0.7, seed)
        result = run(noisy, 0.7, QUICK_METHODS["Refined"]())
        for function in unfitted.families(clean).values():
            value, error = result.measure(function, progress=False)
            deviations += list(abs(value - function(clean)) / error)
    assert np.mean(np.array(deviations) < 1.96) >= 0.85
    assert np.median(deviations) > 0.3


def test_draws_are_seeded_shown_and_made_once(capsys):
    first, second = unchanged(NOISY), unchanged(NOISY)
    expected = first.measure(np.max, draws=3)
    assert all(type(each) is float for each in expected)
    assert "6/6" in capsys.readouterr().err  # four truths at the least, and two smooth ones
    first.signal[:] = 0
    first.measure(lambda x: x.fill(0) or 0, draws=3)
    assert first.measure(np.max, draws=3) == expected
    assert capsys.readouterr().err == ""
    assert second.measure(np.max, draws=5) != expected == second.measure(np.max, draws=3)
    assert unchanged(NOISY, seed=1).measure(np.max, draws=3) != expected


def test_the_function_sees_the_kind_the_layout_and_the_gaps_of_signal():
    image = torch.tensor(np.stack([NOISY, 2 * NOISY.T, -NOISY], 2))
    image[:5, :7] = torch.nan
    value, error = unchanged(image).measure(lambda x: x.isnan().sum((0, 1)), draws=2, progress=False)
    assert (value.tolist(), error.tolist()) == ([35] * 3, [0] * 3)
    assert torch.is_tensor(value)


@pytest.mark.parametrize(
    "noise",
    [
        scs.PoissonNoise(0.1, offset=-3),
        scs.CrossesNoise(0.01),
        scs.NoiseBank(np.stack([NOISY - CLEAN] * 4).cumsum(0) / 9),
    ],
)
@pytest.mark.slow
def test_any_noise_can_be_measured_under(noise):
    value, error = unchanged(add_noise(CLEAN, noise, 0), noise).measure(np.var, progress=False)
    assert abs(value - CLEAN.var()) < 2 * error < 2


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: x[99], "failed on signal with IndexError"),
        (lambda x: np.nan, "NaN or infinity"),
        (lambda x: np.ma.masked, "NaN or infinity"),
        (lambda x: {"mean": x.mean()}, "returned a dict"),
        (lambda x: [x, x[0]], "returned a list"),
        (lambda x: x[x > 1], "one shape always"),
        (3, "needs a function"),
    ],
)
def test_a_faulty_function_is_named(result, function, message):
    with pytest.raises(scs.InputError, match=message):
        result.measure(function, progress=False)


def test_what_cannot_be_measured_says_why(result):
    with pytest.raises(scs.InputError, match="draws"):
        result.measure(np.mean, draws=1)
    with pytest.raises(scs.InputError, match="denoiser=function"):
        unchanged(NOISY, initial=CLEAN).measure(np.mean)
    with pytest.raises(scs.InputError, match="pickle"):
        pickle.loads(pickle.dumps(result)).measure(np.mean)


def test_a_pickled_result_measures_as_the_original_does():
    result = run(NOISY)
    assert pickle.loads(pickle.dumps(result)).measure(np.std, 2) == result.measure(np.std, 2)


def test_the_spectrums_error_is_the_scatter_of_the_observed_one():
    clean, noise = scene((96, 96))[0][None], scs.GaussianNoise(0.5, "pink")
    found = spectrum_with_error(clean, noise, PLANE)
    scatter = np.std([PLANE.spectrum(add_noise(clean, noise, 50 + seed))[1] for seed in range(200)], 0)
    assert np.median(found.error / scatter) == pytest.approx(1, abs=0.15)


def test_the_plot_has_the_spectra_and_the_band():
    panels = {axes.get_title(): axes for axes in run(NOISY, reference=CLEAN).plot().axes}
    assert [line.get_label() for line in panels["power spectra"].lines] == [
        "noisy",
        "signal",
        "reference",
        "noise",
    ]
    assert len(panels["power spectra"].collections) == 1


@pytest.mark.parametrize("options", [{"max_steps": 1}, {"gradient_clip_val": 1e-12}])
@pytest.mark.slow
def test_measure_repeats_the_estimator_that_the_trainer_made(options):
    """Such an estimator hardly leaves y, so the bias that `measure` takes out is all of the noise's."""
    method = scs.Vanilla(4, 40, optimizer=lambda parameters: torch.optim.SGD(parameters, lr=0.5))
    clean, noisy = scene()
    result = run(noisy, 0.5, method, **options)

    def roughness(image):
        return np.mean(np.diff(image) ** 2)

    left = roughness(result.signal) - roughness(clean)
    assert left > 0.3
    assert abs(result.measure(roughness, draws=2, progress=False)[0] - roughness(clean)) < 0.2 * left
