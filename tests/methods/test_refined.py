"""The default method, from end to end."""

import numpy as np
import pytest
from scenes import rms, run, scene

import scs_lightning as scs
from scs_lightning.batch.baseline import run_bm3d
from scs_lightning.noise import add_noise

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("color", ["white", "pink"])
def test_refined_has_bm3ds_picture_and_better_statistics(color):
    clean, noise = scene((128, 128))[0], scs.GaussianNoise(1, color)
    noisy = add_noise(clean, noise, 0)
    module = scs.SeparationModule(noisy, noise, reference=clean)
    baseline, ours = (
        module.score(run_bm3d(noisy, noise)),
        run(noisy, noise, scs.Refined(), reference=clean).metrics,
    )
    assert baseline["psnr"] > ours["psnr_noisy"] + 3
    assert ours["psnr_denoised"] > baseline["psnr"]
    assert ours["error_S11"] < baseline["error_S11"]
    assert not hasattr(np, "trapz") or np.trapz is not np.trapezoid


def test_colours_help_each_other():
    clean = scene((64, 64))[0] * np.array([1, 0.8, 0.6])[:, None, None]
    noisy = add_noise(clean, scs.GaussianNoise(0.7), 0)
    apart = np.stack([run(plane, 0.7, scs.Refined()).denoised for plane in noisy])
    assert rms(run(noisy, 0.7, scs.Refined()).denoised - clean) < 0.85 * rms(apart - clean)


def test_faint_noise_on_a_bright_scene_does_no_harm():
    clean, noisy = scene((64, 64), 1e-4)
    assert rms(run(noisy, 1e-4, scs.Refined()).denoised - clean) < 1.05e-4


def streaks(count, seed):
    seeds = np.random.default_rng(seed).random((count, 64, 64)) < 0.004
    return 2.0 * sum(np.roll(seeds, shift, 2) for shift in range(9))


def test_the_network_learns_a_bank_of_streaks():
    clean, bank = scene((64, 64))[0], scs.NoiseBank(streaks(60, 0))
    noisy = clean + streaks(1, 1)[0]
    refined, vanilla = (
        run(noisy, bank, m, reference=clean) for m in (scs.Refined(training_steps=150), scs.Vanilla(8))
    )
    assert refined.metrics["psnr_denoised"] > vanilla.metrics["psnr_signal"] + 3
    # The correction must not put back the noise that the network took out.
    assert refined.metrics["psnr_signal"] > refined.metrics["psnr_denoised"] - 3
    assert refined.metrics["error_C01"] < 0.75 * vanilla.metrics["error_C01"]


def test_edges_and_holes_cost_little():
    clean, noisy = scene((128, 128), 0.3)
    hole = np.zeros((128, 128), bool)
    hole[40:70, 50:90] = True
    rim = np.zeros_like(hole)
    rim[36:74, 46:94] = True
    options = {"method": scs.Refined(), "representation": scs.WPH(periodic=False)}
    whole, holed = (run(noisy, 0.3, mask=mask, **options).signal - clean for mask in (None, hole))
    assert rms(holed[rim & ~hole]) < 1.3 * rms(whole[rim & ~hole])
    assert rms(holed[~rim]) < 1.05 * rms(whole[~rim])
    cut, border = np.s_[20:100, 20:100], np.pad(np.zeros((72, 72), bool), 4, constant_values=True)
    part = run(noisy[cut], 0.3, **options).signal - clean[cut]
    assert rms(part[border]) < 1.25 * rms(whole[cut][border])
