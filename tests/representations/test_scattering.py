"""The scattering covariance and the statistics between channels, against their formulas."""

from itertools import combinations, combinations_with_replacement, permutations

import numpy as np
import pytest
import pywph
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import QUICK_METHODS, rms, run, scene

import scs_lightning as scs
from scs_lightning.cpu.choice import as_on_a_gpu
from scs_lightning.fields.observation import Observation
from scs_lightning.representations.base import encoder_for
from scs_lightning.representations.wavelets.tuned import Tuned


def spiky(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape) ** 3


def wavelet_fields(image, scales, angles):
    """w as (J, L, H, W), and the second layer as (J, L, J, L, H, W), on pywph's wavelets."""
    bank = pywph.WPHOp(*image.shape, scales, L=angles, A=1, device="cpu").psi_f.numpy()
    bank = bank.reshape(scales, angles, *image.shape)
    w = np.fft.ifft2(np.fft.fft2(image) * bank)
    return w, np.fft.ifft2(np.fft.fft2(abs(w))[:, :, None, None] * bank)


def scattering_of(first, second, scales, angles):
    (w, u), (other_w, other_u) = (wavelet_fields(each, scales, angles) for each in (first, second))
    pairs, triples = (combinations_with_replacement(range(scales), count) for count in (2, 3))
    mean = lambda product: product.mean((-2, -1))  # noqa: E731
    return {
        "S1": mean(abs(w)),
        "S2": mean(w * other_w.conj()),
        "S3": np.array([mean(w[j] * other_u[i, :, j].conj()) for i, j in pairs]),
        "S4": np.array([mean(u[i, :, None, k] * other_u[j, None, :, k].conj()) for i, j, k in triples]),
    }


def assert_close(found, expected, tolerance):
    assert found.shape == expected.shape
    assert rms(found - expected) < tolerance * rms(expected)


@pytest.mark.parametrize(
    ("shape", "scales", "angles"), [((64, 64), 4, 4), ((45, 71), 3, 3), ((16, 16), 3, 2)]
)
@pytest.mark.slow
def test_statistics_follow_the_formulas(shape, scales, angles):
    image, representation = 7 * spiky(shape) + 5, scs.ScatteringCovariance(scales, angles)
    found, forward = representation.statistics(image), representation(torch.tensor(image)[None, None])
    expected = scattering_of(image, image, scales, angles)
    assert list(found) == list(expected)
    for key, values in expected.items():
        assert_close(found[key], values, 2e-3)
        assert_close(forward[key][0, 0].numpy(), values, 2e-3)


def correlated_channels():
    return (spiky((3, 32, 48)) + spiky((32, 48), 1)) * np.array([1, 1e3, 1e-3])[:, None, None]


@pytest.mark.slow
def test_scattering_between_channels_follows_the_formulas():
    image = correlated_channels()
    found, alone = (scs.ScatteringCovariance(3, cross=cross).statistics(image) for cross in (True, False))
    assert list(found) == [*alone, "S2_cross", "S3_cross", "S4_cross"]
    for key, values in alone.items():
        np.testing.assert_array_equal(found[key], values)
    for pair, (a, b) in enumerate(permutations(range(3), 2)):
        expected = scattering_of(image[a], image[b], 3, 4)
        for key in ("S2", "S3", "S4"):
            assert_close(found[f"{key}_cross"][pair], expected[key], 2e-3)


def test_wph_between_channels_follows_the_formulas():
    image = correlated_channels()
    found = scs.WPH(3, cross=True).statistics(image)
    w = [wavelet_fields(plane, 3, 4)[0].reshape(3, 4, -1) for plane in image]
    centred = [abs(each) - abs(each).mean(-1, keepdims=True) for each in w]
    for pair, (a, b) in enumerate(permutations(range(3), 2)):
        expected = {
            "S11": np.mean(w[a] * w[b].conj(), -1),
            "S00": np.mean(centred[a] * centred[b], -1),
            "S01": np.mean(centred[a] * w[b].conj(), -1),
            "C01": np.array([centred[a][i] @ w[b][j].conj().T for i, j in combinations(range(3), 2)])
            / image[0].size,
        }
        for key, values in expected.items():
            assert_close(found[f"{key}_cross"][pair], values, 2e-3)


@settings(max_examples=12)
@given(
    shape=st.tuples(st.integers(1, 2), st.integers(16, 100), st.integers(16, 100)),
    angles=st.integers(2, 5),
    periodic=st.booleans(),
    holes=st.booleans(),
)
@pytest.mark.slow
def test_tuned_gradient_is_autograds(shape, angles, periodic, holes):
    observation = Observation.of(spiky(shape), spiky(shape, 1) > 2 if holes else None)
    representation = scs.ScatteringCovariance(angles=angles, periodic=periodic)
    tuned, plain = (encoder_for(representation, observation.domain) for _ in range(2))
    with as_on_a_gpu():
        plain.of(observation.pixels)  # it keeps the form that it first took
    assert (isinstance(tuned._transform, Tuned), isinstance(plain._transform, Tuned)) == (True, False)
    noise = torch.tensor(spiky((2, *shape), 2), dtype=torch.float32) / 8
    target = plain.of(observation.pixels)
    weights, point = plain.weights(target, noise[0]), observation.pixels.clone().requires_grad_()
    losses = [each.misfit(point, [each.embed(noise)], target, weights) for each in (tuned, plain)]
    gradient, true_gradient = (torch.autograd.grad(loss, point)[0] for loss in losses)
    assert losses[0].item() == pytest.approx(losses[1].item(), rel=1e-3)
    assert (gradient - true_gradient).norm() < 1e-3 * true_gradient.norm()


@pytest.mark.parametrize("method", ["Refined", "Vanilla", "Diffusive", "BiasCorrected"])
@pytest.mark.slow
def test_a_separation_recovers_the_statistics_with_gaps_and_open_edges(method):
    clean, noisy = scene((45, 52), sigma=0.7)
    mask = np.hypot(*(np.indices(clean.shape) - 20)) < 5
    representation = scs.ScatteringCovariance(3, periodic=False)
    result = run(noisy, 0.7, QUICK_METHODS[method](), representation=representation, mask=mask)
    truth, before = (representation.statistics(image, mask) for image in (clean, noisy))
    for key in ("S1", "S2"):
        assert rms(result.statistics[key] / truth[key] - 1) < 0.5 * rms(before[key] / truth[key] - 1)
    assert result.statistics_error["S4"].shape == truth["S4"].shape


def test_statistics_between_channels_lose_the_noise_that_they_share():
    signal, other = scene((64, 64))[0], scene((64, 64), seed=1)[0]
    clean, covariance = np.stack([signal, other, signal + other]), 0.2 + 0.05 * np.eye(3)
    noisy = clean + np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, (64, 64)).T
    wph = scs.WPH(3, cross=True)
    result = run(
        noisy, scs.GaussianNoise(covariance=covariance), QUICK_METHODS["Refined"](), representation=wph
    )
    truth, before = (wph.statistics(image)["S11_cross"] for image in (clean, noisy))
    error = result.statistics["S11_cross"] - truth
    assert rms(error[:, 0]) < 0.2 * rms((before - truth)[:, 0])
    assert 0.3 < rms(error / result.statistics_error["S11_cross"]) < 1.6


@pytest.mark.parametrize(
    ("channels", "options", "words"),
    [
        (9, {"representation": scs.WPH(cross=True)}, "up to 8"),
        (2, {"representation": scs.WPH(cross=True), "method": scs.Perturbative()}, "cross"),
        (1, {"representation": scs.ScatteringCovariance(), "method": scs.Perturbative()}, "WPH"),
    ],
)
def test_refusals(channels, options, words):
    with pytest.raises(scs.InputError, match=words):
        run(spiky((channels, 32, 32)), **options)
