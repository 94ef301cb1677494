"""Error bars, covariances, pixel errors and samples, against formulas and against the truth."""

import pickle

import numpy as np
import pytest
import torch
from scenes import QUICK_METHODS, rms, run, scene
from synthetic.fields import gaussian_field
from synthetic.problems import draw_problem
from synthetic.unfitted import ring_powers

import scs_lightning as scs
from scs_lightning.results.uncertainty import covariance, error_rows, standard_error

slow = pytest.mark.slow
FIELD, POWER = gaussian_field((64, 64), 2.5)
NOISY = FIELD + 0.5 * np.random.default_rng(1).standard_normal(FIELD.shape)


class Steps(scs.Representation):
    def forward(self, images):
        return {"steps": images.diff().abs().mean((1, 2, 3))}


@pytest.fixture(scope="module")
def result():
    return run(NOISY, 0.5, QUICK_METHODS["Refined"]())


def test_few_draws_give_a_95_percent_interval():
    draws = torch.randn(5, 20_000, generator=torch.Generator().manual_seed(0))
    error = standard_error(error_rows(draws[1:], 4, []))
    assert float((draws[0].abs() < 1.96 * error).float().mean()) == pytest.approx(0.95, abs=0.005)


def test_a_covariance_has_real_parts_first_and_keeps_clear_correlations():
    a, b, c = torch.randn(3, 4000, 1, generator=torch.Generator().manual_seed(0))
    found = covariance([(torch.complex(a, 2 * b), np.array([5**0.5])), (a + c, np.array([10.0]))])
    shared = 10 / 2**0.5
    np.testing.assert_allclose(found, [[1, 0, shared], [0, 4, 0], [shared, 0, 100]], atol=0.25, rtol=0.02)


def test_a_covariance_from_few_rows_can_be_inverted():
    rows = torch.randn(8, 30, generator=torch.Generator().manual_seed(0))
    assert np.linalg.eigvalsh(covariance([(rows, np.ones(30))])).min() > 0.3


@slow
def test_the_covariance_agrees_with_the_error_bars(result):
    found, errors = result.covariance(), result.statistics_error
    sizes = [each.size * (1 + np.iscomplexobj(each)) for each in result.statistics.values()]
    assert found.shape == (sum(sizes),) * 2
    for error, variances in zip(errors.values(), np.split(found.diagonal(), np.cumsum(sizes)), strict=False):
        np.testing.assert_allclose(variances.reshape(-1, error.size).sum(0), error.ravel() ** 2, rtol=1e-4)
    for block in (found[: sizes[0], : sizes[0]], result.covariance(["S00", "S11"])[sizes[1] :, sizes[1] :]):
        np.testing.assert_allclose(block, result.covariance("S11"))
    with pytest.raises(scs.InputError, match="S11"):
        result.covariance("S2")


@slow
def test_the_covariance_of_s11_is_that_of_the_noises_scatter(result):
    rng, wph = np.random.default_rng(5), scs.WPH(classes="S11")
    noisy = torch.tensor(FIELD + 0.5 * rng.standard_normal((300, 1, 64, 64)), dtype=torch.float32)
    scatter = np.cov(wph(noisy)["S11"].flatten(1).numpy().T)
    assert 0.6 < np.trace(np.linalg.solve(result.covariance("S11"), scatter)) / len(scatter) < 1.2


@slow
def test_measure_gives_the_covariance_of_nested_means():
    still = scs.Vanilla(2, 1, optimizer=lambda parameters: torch.optim.SGD(parameters, lr=0))
    result = run(scene()[1], 0.5, still)

    def means(image):
        return np.array([image.mean(), image[:24].mean()])

    value, found = result.measure(means, 80, progress=False, covariance=True)
    np.testing.assert_allclose(found, np.array([[1, 1], [1, 2]]) * 0.5**2 / 48**2, rtol=0.35)
    np.testing.assert_allclose((value, found.diagonal() ** 0.5), result.measure(means, 80))


@slow
def test_the_pixel_error_of_a_gaussian_field_is_wieners(result):
    wiener = np.fft.irfft2(POWER * 0.25 / (POWER + 0.25), FIELD.shape)[0, 0] ** 0.5
    error = result.pixel_error(progress=False)
    assert rms(error) == pytest.approx(wiener, rel=0.08)
    assert 0.92 < np.mean(abs(result.denoised - FIELD) < 1.96 * error) < 0.98


@slow
def test_samples_have_the_signals_power_and_leave_the_noises(result, capsys):
    result.pixel_error(progress=False)
    samples = result.samples(12)
    assert capsys.readouterr().err == ""  # they share its draws
    assert samples.shape == (12, 64, 64)
    np.testing.assert_array_equal(result.samples(2), samples[:2])
    power, left = (np.mean([ring_powers(x, 3) for x in each], 0) for each in (samples, NOISY - samples))
    np.testing.assert_allclose(power, ring_powers(FIELD, 3), rtol=0.15)
    np.testing.assert_allclose(left, 0.25, rtol=0.2)
    assert rms(samples.std(0, ddof=1)) == pytest.approx(rms(result.denoised - FIELD), rel=0.1)


@slow
def test_samples_and_pixel_errors_are_of_the_images_kind():
    image = torch.tensor(np.stack([scene((32, 40), seed=seed)[1] for seed in range(3)], 2))
    image[:5, :7] = torch.nan
    result = run(image)
    samples, error = result.samples(2, progress=False), result.pixel_error(progress=False)
    assert torch.equal(samples.isnan(), image.isnan().expand(2, -1, -1, -1))
    assert torch.equal(error > 0, ~image.isnan())


@slow
def test_where_the_data_say_nothing_the_error_says_so():
    """A texture of a hundredth of the noise's power hides in the faint half. `signal` cannot have it."""
    rng = np.random.default_rng(0)
    clean = gaussian_field((64, 64), 4)[0] * (np.arange(64) < 28)[:, None] + 0.05 * rng.standard_normal(
        (64, 64)
    )
    result = run(clean + 0.5 * rng.standard_normal(clean.shape), 0.5, QUICK_METHODS["Refined"]())

    def roughness(image):
        return np.mean(np.diff(image[36:60]) ** 2)

    value, error = result.measure(roughness, progress=False)
    of_subtraction = 2 * 0.5**2 * (3 / (24 * 63)) ** 0.5
    assert abs(value - roughness(clean)) < 2 * error
    assert 0.3 * of_subtraction < error < 2 * of_subtraction


@slow
@pytest.mark.parametrize(
    "kinds",
    [
        {"geometry": "plane", "noise": "steep", "method": "Refined", "mask": "holes"},
        {"geometry": "plane", "noise": "map", "method": "Vanilla"},
        {"geometry": "line", "noise": "white", "method": "Refined", "mask": "no mask"},
    ],
)
def test_problems_of_a_wide_range_are_covered(kinds):
    problem = draw_problem(2000, range="wide range", level="told", **kinds, **{"second part": "none"})
    deviations = problem.deviations(problem.separate()[0]).values()
    assert np.mean([np.mean(each < 1.96) for each in deviations]) > 0.85
    assert max(map(np.max, deviations)) < 5
    assert np.median(np.concatenate(list(deviations))) > 0.4


@slow
def test_equal_channels_have_the_pixel_error_of_one(result):
    thrice = run(np.stack([NOISY] * 3), 0.5, QUICK_METHODS["Refined"]())
    assert rms(thrice.pixel_error(4, progress=False)) == pytest.approx(rms(result.pixel_error()), rel=0.08)


@slow
def test_a_copy_that_cannot_separate_again_has_the_covariance_of_a_scalar_class():
    method = scs.Vanilla(2, 1, optimizer=lambda parameters: torch.optim.SGD(parameters, lr=0))
    result = pickle.loads(pickle.dumps(run(NOISY, 0.5, method, representation=Steps())))
    np.testing.assert_allclose(result.covariance(), [[result.statistics_error["steps"] ** 2]])
