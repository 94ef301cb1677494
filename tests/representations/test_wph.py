"""The statistics against pywph's wavelets and the paper's formulas; the tuned form against autograd."""

from itertools import combinations

import numpy as np
import pytest
import pywph
import torch
from hypothesis import given
from hypothesis import strategies as st
from synthetic.fields import filaments

import scs_lightning as scs
from scs_lightning.cpu.choice import as_on_a_gpu
from scs_lightning.fields.observation import Observation
from scs_lightning.representations.encoder import Encoder
from scs_lightning.representations.wph import adjoint, analysis
from scs_lightning.representations.wph.encoder import normalisation
from scs_lightning.representations.wph.representation import wph_encoder
from scs_lightning.representations.wph.tuned import TunedTransform


def spiky(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape) ** 3


def by_the_formulas(image, scales, angles, good=None):
    """Every field at full resolution, on pywph's wavelets."""
    bank = (
        pywph.WPHOp(*image.shape, scales, L=angles, A=1, device="cpu")
        .psi_f.numpy()
        .reshape(scales, angles, *image.shape)
    )
    w = np.fft.ifft2(np.fft.fft2(image) * bank)[..., np.ones(image.shape, bool) if good is None else good]
    centred = abs(w) - abs(w).mean(-1, keepdims=True)
    pairs = [np.einsum("ap,bp->ab", centred[i], w[j].conj()) for i, j in combinations(range(scales), 2)]
    return {
        "S11": np.mean(abs(w) ** 2, -1),
        "S00": np.mean(centred**2, -1),
        "S01": np.mean(centred * w.conj(), -1),
        "C01": np.array(pairs) / w.shape[-1],
    }


def worst_error(found, expected):
    divisors = normalisation(torch.as_tensor(expected["S11"]))
    return max(
        float((abs(torch.as_tensor(found[k]) - torch.as_tensor(expected[k])) / divisors[k]).max())
        for k in found
    )


@pytest.mark.parametrize(
    ("shape", "scales", "angles"),
    [
        ((256, 256), 7, 4),
        ((16, 16), 3, 4),
        ((45, 45), 4, 4),
        ((37, 101), 4, 4),
        ((112, 240), 5, 3),
        ((64, 80), 5, 6),
    ],
)
@pytest.mark.slow
def test_statistics_follow_the_formulas(shape, scales, angles):
    image, wph = spiky(shape) + 5, scs.WPH(scales, angles)
    expected = by_the_formulas(image, scales, angles)
    found = wph.statistics(image)
    assert {k: v.shape for k, v in found.items()} == {k: v.shape for k, v in expected.items()}
    assert worst_error(found, expected) < 1e-3
    assert worst_error({k: v[0, 0] for k, v in wph(torch.tensor(image)[None, None]).items()}, expected) < 1e-3


def test_the_paper_has_420_coefficients():
    assert sum(values.size for values in scs.WPH().statistics(spiky((256, 256))).values()) == 420


def test_channels_are_separate_and_keep_their_units():
    image = spiky((3, 32, 48)) * np.array([1, 1e6, 1e-6])[:, None, None]
    together = scs.WPH().statistics(np.moveaxis(image, 0, 2))
    for channel, plane in enumerate(image):
        assert worst_error({k: v[channel] for k, v in together.items()}, scs.WPH().statistics(plane)) < 1e-5


def loss_and_gradient(encoder, pixels, noise, target, weights):
    point = pixels.clone().requires_grad_()
    loss = encoder.misfit(point, [encoder.embed(noise)], target, weights)
    return loss.item(), torch.autograd.grad(loss, point)[0]


@given(
    height=st.integers(16, 130),
    width=st.integers(16, 130),
    channels=st.integers(1, 2),
    angles=st.integers(2, 5),
    classes=st.sets(st.sampled_from(["S11", "S00", "S01", "C01"]), min_size=1),
    periodic=st.booleans(),
    holes=st.booleans(),
)
@pytest.mark.slow
def test_tuned_gradient_is_autograds(height, width, channels, angles, classes, periodic, holes):
    shape = (channels, height, width)
    observation = Observation.of(spiky(shape), spiky(shape, 1) > 2 if holes else None)
    wph = scs.WPH(angles=angles, classes=classes, periodic=periodic)
    tuned, plain = wph_encoder(wph, observation.domain), wph_encoder(wph, observation.domain)
    with as_on_a_gpu():
        plain.of(observation.pixels)  # it keeps the form that it first took
    assert isinstance(tuned._transform, TunedTransform)
    assert not isinstance(plain._transform, TunedTransform)
    noise = torch.tensor(spiky((3, *shape), 2), dtype=torch.float32) / 8
    target = plain.of(observation.pixels)
    weights = plain.weights(target, noise[0])
    assert worst_error(tuned.of(observation.pixels), target) < 1e-4
    (loss, gradient), (true_loss, true_gradient) = (
        loss_and_gradient(encoder, observation.pixels, noise, target, weights) for encoder in (tuned, plain)
    )
    assert loss == pytest.approx(true_loss, rel=1e-3)
    assert (gradient - true_gradient).norm() < 1e-3 * true_gradient.norm()
    if holes:
        assert not gradient[~observation.good].any()


def test_tuned_gradient_is_that_of_forward_at_the_papers_size():
    observation = Observation.of(filaments() + spiky((256, 256)) / 4)
    tuned, exact = (
        wph_encoder(scs.WPH(), observation.domain),
        Encoder(scs.WPH(), observation.domain, observation.scale.item()),
    )
    noise = torch.randn(2, 1, 256, 256, generator=torch.Generator().manual_seed(0))
    target = exact.of(observation.pixels)
    arguments = observation.pixels, noise, target, tuned.weights(target, noise[0])
    gradient, true_gradient = (loss_and_gradient(encoder, *arguments)[1] for encoder in (tuned, exact))
    assert (gradient - true_gradient).norm() < 1e-3 * true_gradient.norm()


@pytest.mark.slow
def test_result_does_not_depend_on_the_threads():
    results = []
    for count in (1, 3):
        before = torch.get_num_threads()
        torch.set_num_threads(count)
        try:
            method = scs.Refined(samples=4, steps=3, passes=1)
            results.append(
                scs.separate(spiky((2, 120, 200)), scs.GaussianNoise(1), method=method, progress=False)
            )
        finally:
            torch.set_num_threads(before)
    np.testing.assert_array_equal(results[0].signal, results[1].signal)


def test_no_size_needs_a_new_compilation():
    for shape in ((16, 16), (33, 70), (3, 50, 21)):
        scs.separate(spiky(shape), scs.GaussianNoise(1), method=scs.Vanilla(2, 1), progress=False)
    assert len(analysis.analyse.signatures) == len(adjoint.pull_back.signatures) == 1


def test_plain_form_leaves_nothing_on_the_cpu():
    images = torch.zeros(2, 3, 40, 37, device="meta", requires_grad=True)
    statistics = scs.WPH(periodic=False)(images)
    (gradient,) = torch.autograd.grad(sum(values.abs().sum() for values in statistics.values()), images)
    assert gradient.is_meta
    assert statistics["C01"].shape == (2, 3, 6, 4, 4)


def test_a_ramp_does_not_move_statistics_that_are_not_periodic():
    field = filaments((96, 128))
    tilted = field + np.linspace(-3, 3, 128) + np.linspace(2, -2, 96)[:, None]
    mirrored, periodic = scs.WPH(periodic=False), scs.WPH()
    assert worst_error(mirrored.statistics(tilted), mirrored.statistics(field)) < 1e-3
    assert worst_error(periodic.statistics(tilted), periodic.statistics(field)) > 1


def test_statistics_with_a_hole_are_those_of_the_good_pixels():
    image, good = filaments((128, 128)) + spiky((128, 128)) / 8, np.ones((128, 128), bool)
    good[20:90, 30:100] = False
    found = scs.WPH(3).statistics(np.where(good, image, 1e9), mask=~good)
    assert worst_error(found, by_the_formulas(image, 3, 4, good)) < 0.1


@pytest.mark.parametrize(
    ("options", "shape", "message"),
    [
        ({"scales": 8}, (32, 32), "at most 5 scales"),
        ({}, (4096, 1), "at least 16 pixels"),
        ({"classes": ["S12"]}, (32, 32), "Choose from S11"),
        ({"angles": 0}, (32, 32), "whole number"),
    ],
)
def test_refusals(options, shape, message):
    with pytest.raises(scs.InputError, match=message):
        scs.WPH(**options).statistics(spiky(shape))
