"""What each method achieves, and how its stages run."""

import numpy as np
import pytest
import torch
from pytorch_lightning import Callback
from scenes import every_method, rms, run, scene
from scipy.ndimage import gaussian_filter

import scs_lightning as scs
from scs_lightning.noise import add_noise


@every_method
@pytest.mark.parametrize("color", ["white", "pink", "blue"])
@pytest.mark.slow
def test_each_method_lowers_the_errors(method, color):
    clean, noise = scene((96, 96))[0], scs.GaussianNoise(0.7, color)
    scores = run(add_noise(clean, noise, 0), noise, method, reference=clean).metrics
    assert scores["psnr_signal"] > scores["psnr_noisy"] + 1.5
    assert scores["error_S11"] < 0.4 * scores["error_S11_noisy"]


@every_method
@pytest.mark.slow
def test_each_method_follows_a_sigma_map(method):
    clean, levels = scene((64, 64))[0], np.where(np.arange(64) < 32, 0.05, 0.8) * np.ones((64, 1))
    noise = scs.GaussianNoise(levels)
    error = run(add_noise(clean, noise, 0), noise, method).signal - clean
    assert rms(error[:, 32:]) < 0.65
    assert rms(error[:, 4:28]) < 0.25


def test_diffusive_walks_through_its_alphas():
    history = run(scene()[1], method=scs.Diffusive(samples=2, steps=3, alphas=[0.8, 0.6])).history
    assert [(row["stage"], row["alpha"]) for row in history] == [(0, 0.8)] * 3 + [(1, 0.6)] * 3


def test_one_diffusive_stage_is_vanilla():
    noisy = scene()[1]
    np.testing.assert_array_equal(
        run(noisy, method=scs.Diffusive(1, 4, 5)).signal, run(noisy, method=scs.Vanilla(4, 5)).signal
    )


@pytest.mark.parametrize(("sigma", "stages"), [(0.05, 1), (0.55, 5), (5, 30)])
def test_stages_follow_the_noise_in_any_units(sigma, stages):
    module = scs.SeparationModule(
        100 * scene((256, 256), sigma)[1], scs.GaussianNoise(100 * sigma), scs.Diffusive(steps=1)
    )
    assert module.total_steps == stages


def test_bias_correction_repairs_a_blur():
    clean, noisy = scene((96, 96))
    blurred = gaussian_filter(noisy, 1.5, mode="wrap")
    before = run(blurred, 0, scs.Vanilla(2, 1), reference=clean).statistics["S11"]
    result = run(noisy, method=scs.BiasCorrected(1, 32, 15), initial=blurred)
    truth = scs.WPH().statistics(clean)["S11"]
    assert rms(np.log(result.statistics["S11"] / truth)[1:]) < 0.25 * rms(np.log(before / truth)[1:])
    assert rms(result.signal - clean) < 0.35


def test_a_users_optimiser_is_used_and_restarted():
    made = []

    def adam(parameters):
        made.append(torch.optim.Adam(parameters, lr=0.03))
        return made[-1]

    clean, noisy = scene()
    counts = []

    class Count(Callback):
        def on_train_batch_end(self, *_):
            counts.append(int(next(iter(made[0].state.values()))["step"]))

    result = run(noisy, method=scs.Diffusive(2, 4, 6, optimizer=adam), callbacks=[Count()])
    assert counts == [1, 2, 3, 4, 5, 6] * 2
    assert rms(result.signal - clean) < 0.85 * rms(noisy - clean)


@pytest.mark.slow
def test_two_samples_and_many_steps_stay_better_than_the_noise():
    clean, noisy = scene((64, 64))
    for method in (
        scs.Vanilla(2, 300),
        scs.Diffusive(2, 2, 300),
        scs.BiasCorrected(4, 2, 300),
        scs.Refined(2, 300),
    ):
        assert rms(run(noisy, method=method).signal - clean) < 0.9 * rms(noisy - clean), method


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: {"method": scs.Diffusive(), "noise": scs.CrossesNoise(0.01)},
            "Refined, Vanilla or BiasCorrected",
        ),
        (
            lambda: {"method": scs.Perturbative(), "noise": scs.NoiseBank(np.ones((3, 48, 48)))},
            "needs GaussianNoise",
        ),
        (lambda: {"method": scs.Perturbative(), "representation": scs.Square()}, "WPH only"),
        (lambda: {"method": scs.Diffusive(alphas=[0.5, 0.5])}, r"sum to 0.5.*\[0.70711, 0.70711\]"),
        (lambda: {"method": scs.Diffusive(stages=3, alphas=[0.6, 0.8])}, "2 alphas"),
        (lambda: {"method": scs.Diffusive(alphas=[-0.6, 0.8])}, "positive"),
        (lambda: {"method": scs.Vanilla(samples=0)}, "samples is 0"),
        (lambda: {"method": scs.Vanilla(optimizer="adam")}, "callable"),
        (lambda: {"method": scs.Vanilla}, "the class Vanilla"),
        (lambda: {"noise": 25}, "GaussianNoise"),
        (lambda: {"sigma": 25}, "no option sigma"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(scs.InputError, match=message):
        scs.separate(scene()[1], **make())


@every_method
@pytest.mark.parametrize("quiet", [0, 0.01])
@pytest.mark.slow
def test_a_quiet_channel_does_not_hold_the_others_back(method, quiet):
    (clean, noisy), other = scene(), scene(sigma=quiet, seed=1)[1]
    truth = scs.WPH().statistics(clean)["S11"][:2]
    alone, beside = run(noisy, 0.5, method), run(np.stack([noisy, other]), [0.5, quiet], method)
    assert rms(beside.statistics["S11"][0, :2] - truth) < 1.5 * rms(alone.statistics["S11"][:2] - truth)
