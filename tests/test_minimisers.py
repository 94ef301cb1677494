"""The closed forms against the exact loss, and the optimiser against the closed forms."""

import numpy as np
import pytest
import torch
from hypothesis import example, given
from hypothesis import strategies as st
from scenes import no_advice, rms, run, scene
from scipy.optimize import minimize

import scs_lightning as scs
from scs_lightning import minimisers
from scs_lightning.fields.arrays import squared


class Quadratics(scs.Representation):
    def __init__(self, matrices):
        self.matrices = torch.tensor(matrices, dtype=torch.float32)

    def forward(self, images):
        return {"values": (self.matrices @ images.flatten(1).T).square().sum(1).T}


def exact_loss(x, y, sigma, eigenvalues):
    """Variance plus squared bias of Σ λ(x + ε)², from the moments of a Gaussian."""
    variance = (eigenvalues**2).T @ (4 * sigma**2 * x**2 + 2 * sigma**4)
    return np.sum(variance + (eigenvalues.T @ (x**2 + sigma**2 - y**2)) ** 2)


@pytest.mark.parametrize("matrix", [None, np.random.default_rng(0).standard_normal((40, 16))])
def test_linear_subtracts_the_mean(matrix):
    y, noise = np.random.default_rng(1).standard_normal((4, 4)), scs.CrossesNoise(0.1, 0.1)
    found = run(y, noise, scs.Vanilla(4000, 40), representation=scs.Linear(matrix), initial=5 - y).signal
    np.testing.assert_allclose(found, minimisers.linear(y, 20 * 0.1 * 0.1), atol=0.01)


def test_square_gives_the_sqrt_threshold():
    y = np.array([[-8, -5, -1, 0.5], [2, 4.5, 6, 12]])
    expected = np.sign(y) * np.sqrt([[52, 13, 0, 0], [0, 8.25, 24, 132]])
    np.testing.assert_allclose(minimisers.sqrt_threshold(y, 2), expected)
    found = run(y, 2, scs.Vanilla(20000, 40), representation=scs.Square(), initial=1.5 * y).signal
    np.testing.assert_allclose(found, expected, atol=0.1)


@pytest.mark.parametrize("unit", [1, 1e-20, 1e20])
def test_square_on_a_constant_in_any_unit(unit):
    result = run(np.full((2, 2), 3.0 * unit), unit, scs.Vanilla(20000, 15), representation=scs.Square())
    np.testing.assert_allclose(result.signal / unit, 6**0.5, rtol=0.02)
    np.testing.assert_allclose(result.statistics["values"] / unit**2, 6, rtol=0.04)


def test_one_quadratic_ends_on_the_weakest_eigenvector():
    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]
    matrix, y = np.diag([1, 2, 3.0]) @ basis.T, basis @ [3.0, 1, 1]
    expected = basis[:, 0] * (22 - 14 - 2) ** 0.5
    np.testing.assert_allclose(minimisers.quadratic(y, 1, matrix), expected, atol=1e-9)
    assert not minimisers.quadratic(y / 2, 1, matrix).any()
    found = run(
        y[None], 1, scs.Vanilla(50000, 40), representation=Quadratics(matrix[None]), initial=2 * y[None]
    )
    np.testing.assert_allclose(found.signal[0] * np.sign(found.signal[0] @ expected), expected, atol=0.1)


@given(st.integers(0, 1000), st.integers(1, 6), st.integers(1, 4))
@example(1, 2, 1)  # SciPy 1.15 gets it wrong
def test_no_search_beats_the_minimiser_of_several_quadratics(seed, size, count):
    rng = np.random.default_rng(seed)
    problem = 2.5 * rng.standard_normal(size), 1.0, rng.uniform(0.1, 2, (size, count))
    searched = min(minimize(exact_loss, 2 * rng.standard_normal(size), problem).fun for _ in range(4))
    assert exact_loss(minimisers.quadratics(*problem), *problem) == pytest.approx(searched, rel=1e-5)


def test_the_optimiser_finds_the_minimiser_of_several_quadratics():
    eigenvalues, y = np.array([[1, 0.1], [0.2, 1], [2, 2.5]]), np.array([4.0, -5, 1])
    phi = Quadratics(np.stack([np.diag(column**0.5) for column in eigenvalues.T]))
    found = run(y[None], 1, scs.Vanilla(50000, 50), representation=phi, initial=np.ones((1, 3))).signal
    np.testing.assert_allclose(abs(found[0]), abs(minimisers.quadratics(y, 1, eigenvalues)), atol=0.1)


def test_rings_share_out_the_whole_variance():
    image = scene((37, 50))[1] + 9
    assert scs.PowerSpectrum().statistics(image)["power"].sum() == pytest.approx(
        image.var() * image.size, rel=1e-4
    )


def test_power_spectrum_loses_the_noises_power_and_two_variances():
    noisy, spectrum, noise = scene((32, 32))[1], scs.PowerSpectrum(), scs.GaussianNoise(0.5)
    impulse = np.zeros((32, 32))
    impulse[0, 0] = 32
    modes = spectrum.statistics(impulse)["power"]
    unbiased = minimisers.unbiased_power_spectrum(noisy, noise)
    np.testing.assert_allclose(unbiased, spectrum.statistics(noisy)["power"] - 0.25 * modes, rtol=1e-4)
    found = run(noisy, noise, scs.Vanilla(1000, 30), representation=spectrum, initial=2 * noisy).statistics[
        "power"
    ]
    np.testing.assert_allclose(found, np.maximum(unbiased - 2 * 0.25, 0), rtol=0.01, atol=0.3)


@pytest.mark.slow
def test_the_unbiased_spectrum_is_unbiased_for_noise_with_a_mean():
    clean, noise = scene((32, 32))[0], scs.CrossesNoise(0.02, 0.5)
    samples = noise.sample(60, (1, 32, 32), torch.Generator().manual_seed(0))[:, 0].numpy()
    estimates = np.array(
        [minimisers.unbiased_power_spectrum(clean + e, noise, seed=n) for n, e in enumerate(samples)]
    )
    errors = estimates.mean(0) - scs.PowerSpectrum().statistics(clean)["power"]
    assert (abs(errors) < 4 * estimates.std(0) / 60**0.5).all()


def test_the_loss_is_variance_plus_squared_bias():
    clean, noisy = scene()
    with no_advice():
        problem = scs.SeparationModule(noisy, scs.GaussianNoise(0.5))._work.problem
    point, weights = problem.observation.normalise(clean, "x"), problem.weights(problem.target)
    loss = problem.encoder.misfit(point, list(problem.sampler.chunks(12, "same")), problem.target, weights)
    mean, spread = problem.moments(point, 12, "same")
    split = sum((weights[k] * (spread[k] ** 2 + squared(mean[k] - problem.target[k]))).sum() for k in weights)
    assert loss.item() == pytest.approx(split.item(), rel=1e-4)


@pytest.mark.parametrize("representation", [scs.Square(), scs.Linear(), scs.PowerSpectrum()])
def test_holes_stay_out_of_the_analytic_representations(representation):
    noisy, mask = scene()[1], np.zeros((48, 48), bool)
    mask[5:15, 20:30] = True
    first, second = (
        run(np.where(mask, v, noisy), representation=representation, mask=mask) for v in (0, 1e9)
    )
    np.testing.assert_array_equal(first.signal, second.signal)
    assert rms(first.signal - noisy) < 0.6
