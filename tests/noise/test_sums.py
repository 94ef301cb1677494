"""`a + b`: its closed form, the part that is left to estimate, its restorers, and its components."""

import pickle

import numpy as np
import pytest
import torch
from pytorch_lightning.callbacks import ModelCheckpoint
from scenes import QUICK_METHODS, every_method, fitted, rms, run, scene

import scs_lightning as scs
from scs_lightning.fields.plane import PLANE
from scs_lightning.noise import add_noise
from scs_lightning.noise.observation_model import without_added
from scs_lightning.restorers.choice import choose_plan
from scs_lightning.restorers.stabilising import Stabilised

slow = pytest.mark.slow
G = scs.GaussianNoise
CLEAN = scene((96, 96))[0].astype(float)
DEPTH = np.where(np.arange(96) < 48, 0.1, 0.8) + 0 * CLEAN
STEEP = (PLANE.frequencies((96, 96)) ** 2 + 0.03**2) ** -1.25
STEEP *= 0.3**2 / STEEP.mean()
QUICK = scs.Refined(steps=2, passes=2, correction_steps=2, correction_samples=12, training_steps=60)


def test_sums_are_flat_and_keep_their_order():
    a, b, c = G(1), scs.PoissonNoise(), scs.ImpulseNoise()
    assert (a + (b + c)).parts == sum([a, b, c]).parts == scs.NoiseSum([a + b, c]).parts == (a, b, c)
    assert (a + a).symmetric
    assert not (a + b).symmetric


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: G() + G(color="white"), "More than one part"),
        (lambda: G() + G(1, "auto"), "More than one part"),
        (lambda: G(1) + scs.ImpulseNoise, "A part of the sum"),
        (lambda: scs.NoiseSum([]), "one noise or more"),
        (lambda: scs.NoiseSum(G(1)), "Give a list"),
        (lambda: scs.Diffusive().check(G(1) + scs.PoissonNoise(), scs.WPH()), "For PoissonNoise"),
    ],
)
def test_what_cannot_be_added_is_refused(make, words):
    with pytest.raises(scs.InputError, match=words):
        make()


def test_the_closed_form_along_any_axis_is_that_of_the_draws():
    noise = G(covariance=[[0.2, 0.15], [0.15, 0.2]]) + G(spectrum=STEEP) + G(DEPTH)
    sampler = fitted(add_noise(np.stack([CLEAN, 2 * CLEAN.T]), noise, 0), noise)
    axes = torch.tensor([[0.6, 0.8], [1.0, -0.5]])
    draws = torch.einsum("ac,nchw->nahw", axes, sampler.draw(64, sampler.generator("test")))
    turned = sampler.covariance.along(axes)
    correlated, white = turned.split()
    for half in (np.s_[..., :48], np.s_[..., 48:]):
        np.testing.assert_allclose(
            turned.level[half].square().mean((1, 2)), draws[half].var((0, 2, 3)), rtol=0.04
        )
    neighbours = torch.fft.ifft2(correlated.power).real[:, 1, 0] * correlated.level.flatten().square()
    np.testing.assert_allclose(neighbours, (draws * draws.roll(1, 2)).mean((0, 2, 3)), rtol=0.1)
    np.testing.assert_allclose(white + correlated.level.square(), turned.level.square(), rtol=1e-5)


def test_white_noise_beside_counts_is_their_read_noise():
    counts = np.random.default_rng(0).poisson(20 + 4 * CLEAN.clip(-4))
    one, two = (fitted(counts, n) for n in (scs.PoissonNoise(sigma=3), scs.PoissonNoise() + G(3)))
    pixels = one.observation.pixels
    np.testing.assert_allclose(Stabilised(two).forward(pixels), Stabilised(one).forward(pixels), atol=1e-5)
    assert two.sigma == pytest.approx(one.sigma)


@pytest.mark.parametrize(
    "known", [G(spectrum=STEEP), G(0.3), scs.CrossesNoise(0.003, 2), scs.PoissonNoise(0.01, offset=-5)]
)
@pytest.mark.parametrize("color", [None, "white"])
def test_the_estimate_is_what_the_known_parts_leave(known, color):
    model = fitted(add_noise(CLEAN, known + G(0.4), 1), known + G(color=color)).model
    assert rms(model.parts[1].gaussian.sigma) == pytest.approx(0.4, rel=0.1)


@pytest.mark.parametrize(
    ("noise", "restorer"),
    [
        (G(spectrum=STEEP) + G(DEPTH) + scs.PoissonNoise(0.01, offset=-9), "PatchRestorer"),
        (scs.CrossesNoise(0.003) + G(0.3), "InTurn"),
        (scs.CrossesNoise(0.003) + G(0), "NetworkRestorer"),
    ],
)
def test_only_a_part_that_needs_the_network_gets_it(noise, restorer):
    assert type(choose_plan(fitted(CLEAN, noise), 1, 1, None).restorer).__name__ == restorer


def test_each_bank_of_a_sum_leaves_out_the_sample_that_was_added():
    levels = np.arange(5.0)[:, None, None] * np.ones((8, 8))
    noise, zero = scs.NoiseBank(levels) + scs.NoiseBank(10 * levels), np.zeros((8, 8))
    for seed in range(4):
        tens, units = divmod(add_noise(zero, noise, seed)[0, 0], 10)
        draws = without_added(noise, zero, seed, PLANE).sample(40, (1, 8, 8), torch.Generator())[:, 0, 0, 0]
        assert units not in draws % 10
        assert tens not in draws // 10


@slow
def test_a_spectrum_and_a_map_beat_their_mean_spectrum_and_are_told_apart():
    steep, uneven = (
        add_noise(0 * CLEAN, each, seed) for seed, each in enumerate((G(spectrum=STEEP), G(DEPTH)))
    )
    y = CLEAN + steep + uneven
    y[40:44, 40:60] = np.nan
    result = run(y, G(spectrum=STEEP) + G(DEPTH), QUICK)
    mean = run(y, G(spectrum=STEEP + np.mean(DEPTH**2)), QUICK)
    assert rms(result.denoised - CLEAN) < 0.93 * rms(mean.denoised - CLEAN)
    first, second = pickle.loads(pickle.dumps(result)).components
    np.testing.assert_allclose(first + second, result.residual, atol=1e-5)
    assert rms(second - uneven) < 0.4 * rms(uneven)
    assert rms(second[:, :48]) < 0.2 * rms(second[:, 48:])
    np.testing.assert_array_equal(mean.components[0], mean.residual)


def test_the_components_are_the_expected_values_of_the_parts():
    y = add_noise(CLEAN, noise := G(spectrum=STEEP) + G(0.2), 0)
    result = run(y, noise, scs.Vanilla(2, 1))
    expected = np.fft.ifft2(np.fft.fft2(result.residual) * STEEP / (STEEP + 0.2**2)).real
    assert rms(result.components[0] - expected) < 0.01 * rms(expected)


@slow
def test_the_network_and_the_patches_take_a_part_each():
    crosses = add_noise(0 * CLEAN, scs.CrossesNoise(0.003, 4), 0)
    result = run(add_noise(CLEAN, G(0.3), 1) + crosses, scs.CrossesNoise(0.003, 4) + G(0.3), QUICK)
    assert rms(result.components[0] - crosses) < 0.5 * rms(crosses)
    assert rms(result.components[1]) == pytest.approx(0.3, rel=0.25)


@slow
@every_method
def test_every_method_takes_a_sum(method):
    clean, noise = CLEAN[:48, :48], G(0.4, "pink") + G(DEPTH[:48, 24:72]) + scs.ImpulseNoise()
    y = add_noise(clean, scs.NoiseSum(noise.parts[:2]), 0)
    result = run(y + 100 * (np.arange(48**2).reshape(48, 48) % 301 == 150), noise, method)
    assert rms(result.signal - clean) < 0.92 * rms(y - clean)
    assert len(result.components) == 3


@slow
def test_a_checkpoint_knows_the_parts(tmp_path):
    y, method = CLEAN[:48, :48], QUICK_METHODS["Vanilla"]()
    saving = ModelCheckpoint(tmp_path, "saved", every_n_train_steps=2)
    run(y, G(0.3, "pink") + scs.ImpulseNoise(), method, callbacks=[saving], max_steps=2)
    with pytest.raises(scs.InputError, match="differs in parts"):
        run(y, G(0.3, "blue") + scs.ImpulseNoise(), method, ckpt_path=tmp_path / "saved.ckpt")
