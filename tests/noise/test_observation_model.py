"""y = A x + Σ ε: sums of parts, the beam that the noise follows, and what a fit leaves alone."""

import pickle
from dataclasses import FrozenInstanceError

import numpy as np
import pytest
import torch
from scenes import fitted, run, scene

import scs_lightning as scs
from scs_lightning.fields.plane import PLANE
from scs_lightning.instrument.convolution import Convolution
from scs_lightning.instrument.transfer import KernelTransfer
from scs_lightning.noise.observation_model import ObservationModel, add_noise, without_added

CLEAN, NOISY = scene()
SHAPE = (1, 48, 48)


def parts_of(*noises, shape=SHAPE):
    return tuple(part for noise in noises for part in ObservationModel.of(noise, PLANE, shape).parts)


def test_the_means_and_variances_of_the_parts_add_up():
    shape, noises = (1, 256, 256), (scs.GaussianNoise(2), scs.PoissonNoise(gain=3), scs.CrossesNoise(0.01))
    half_a_turn = Convolution((KernelTransfer(np.eye(1, 256)),), PLANE, shape[1:], periodic=True)
    model = ObservationModel(parts_of(*noises, shape=shape), beam=half_a_turn)
    ramp = np.broadcast_to(np.linspace(0, 10, 256), shape).copy()
    noise = model.simulate(ramp, seed=0) - np.roll(ramp, 128, -1)
    assert noise.mean() == pytest.approx(20 * 0.01, abs=0.05)
    for columns, brightness in ((np.s_[:64], 6.25), (np.s_[-64:], 3.75)):  # the counts follow A x, and not x
        assert noise[..., columns].var() == pytest.approx(4 + 3 * brightness + 20 * 0.01, rel=0.05)


def test_a_sum_of_parts_is_a_noise_that_a_separation_takes():
    noise = ObservationModel(parts_of(scs.GaussianNoise(0.3), scs.GaussianNoise(0.4, "blue"))).noise
    result = run(NOISY, noise)
    assert result.sigma == pytest.approx(0.5, rel=0.02)
    assert str(result.noise) == "Gaussian, white, sigma 0.3 + Gaussian, blue, sigma 0.4"


@pytest.mark.parametrize(
    "noise",
    [scs.GaussianNoise(), scs.PoissonNoise(0.1, offset=-9), scs.NoiseBank(np.stack([NOISY - CLEAN] * 2))],
    ids=str,
)
def test_a_fit_leaves_the_description_alone_and_cannot_be_changed(noise):
    before = pickle.dumps(noise)
    (part,) = fitted(NOISY, noise, repeats=2 * CLEAN - NOISY).model.parts
    assert len(pickle.dumps(noise)) == len(before)
    assert noise._fitted is None
    assert type(part.as_noise()) is type(noise)
    with pytest.raises(FrozenInstanceError):
        part.spread = 2


def test_the_results_noise_is_not_estimated_again():
    first = run(NOISY, scs.GaussianNoise())
    assert first.noise.describes_level()
    assert run(3 * NOISY, first.noise).sigma == first.sigma


def test_a_subclass_may_draw_from_the_estimate_that_it_inherits():
    class Halved(scs.GaussianNoise):
        def sample(self, count, shape, generator):
            return super().sample(count, shape, generator) / 2

    assert run(NOISY, Halved()).sigma == pytest.approx(run(NOISY, scs.GaussianNoise()).sigma / 2, rel=0.02)


def test_the_noise_of_a_sky_is_drawn_in_the_order_of_that_sky():
    sigma = np.where(np.arange(768) < 300, 1.0, 0.0)
    y = np.random.default_rng(0).standard_normal(768)
    noise = run(y, scs.GaussianNoise(sigma), geometry="sphere").noise
    np.testing.assert_array_equal(noise.sample(1, (1, 1, 768), torch.Generator()).flatten() != 0, sigma > 0)


def test_a_spectrum_is_not_called_white():
    assert (
        repr(scs.GaussianNoise(spectrum=np.ones((4, 4)))) == "GaussianNoise(sigma='auto', spectrum=<array>)"
    )


def test_a_subclass_that_inherits_an_estimate_can_be_measured():
    class Same(scs.GaussianNoise):
        def sample(self, count, shape, generator):
            return super().sample(count, shape, generator)

    value, error = run(NOISY, Same()).measure(np.var, draws=2, progress=False)
    assert abs(value - 1) < 4 * error < 0.5


def test_a_subclass_of_a_bank_does_not_fit_on_the_sample_that_was_added():
    class Same(scs.NoiseBank):
        def sample(self, count, shape, generator):
            return super().sample(count, shape, generator)

    bank, zero = Same(np.arange(4.0)[:, None, None] * np.ones((20, 20))), np.zeros((20, 20))
    rest = without_added(bank, zero, 0, PLANE).sample(12, (1, 20, 20), torch.Generator())
    assert {0, 1, 2, 3} - set(rest.flatten().tolist()) == {add_noise(zero, bank, 0)[0, 0]}


def test_the_results_bank_for_a_series_shows_its_samples():
    rows = np.random.default_rng(0).standard_normal((5, 256))
    np.testing.assert_array_equal(
        run(rows[0], scs.NoiseBank(rows[1:]), geometry="line").noise.samples[:, 0, 0], rows[1:]
    )
