"""The default method, its restorers and the error bars."""

import numpy as np
import pytest
import torch
from scenes import no_advice, rms, run, scene

import scs_lightning as scs
from scs_lightning.baseline import run_bm3d
from scs_lightning.noise import add_noise
from scs_lightning.restorers import network
from scs_lightning.restorers.patches import plain
from scs_lightning.restorers.patches.groups import Groups
from scs_lightning.restorers.patches.tiles import Fields, Grouping, Ridge, tiles
from scs_lightning.restorers.resolution import PlaneNoise, add_low_frequencies, halve

PINK = torch.tensor(scs.GaussianNoise(1, "pink")._power_for((1, 50, 110))[0], dtype=torch.float32)
CORRELATION = PlaneNoise(torch.ones(1, 1), PINK).correlation


@pytest.mark.parametrize("grouping", [Grouping(8, 64, 5), Grouping(11, 18, 5, phase=2), Grouping(6, 33, 4)])
@pytest.mark.parametrize(
    "ridge", [Ridge(keep=0.3), Ridge(pilot_is_noisy=True), Ridge(False, 0.2, CORRELATION)]
)
def test_patch_kernels_are_the_plain_form(grouping, ridge):
    clean, noisy = (2 * torch.tensor(image) for image in scene((50, 110)))
    pilot, variance = noisy if ridge.pilot_is_noisy else clean, torch.linspace(0.5, 1.5, 110)[None]
    current = noisy.lerp(clean, 0.2)
    tuned, expected = (
        torch.stack(Groups(pilot, grouping, kernels).restore(noisy, current, pilot, variance, ridge))
        for kernels in (True, False)
    )
    assert rms(tuned - expected) < 2e-3 * rms(expected - noisy)


def test_a_group_is_restored_by_the_constrained_ridge_regression():
    generator = torch.Generator().manual_seed(0)
    noisy, pilot = torch.randn(2, 4, 12, generator=generator, dtype=torch.float32)
    groups = torch.tensor([[[0, 0], [0, 4], [0, 8]]])
    sums = plain.regress(
        Fields(noisy, pilot, torch.full((4, 12), 0.5), torch.zeros(4, 12)), groups, 4, Ridge()
    )
    x, y = (plane.view(4, 3, 4).transpose(0, 1).reshape(3, 16).double() for plane in (pilot, noisy))
    # Minimise ‖θX − x₀‖² + nσ²‖θ‖² subject to Σθ = 1, with a Lagrange multiplier.
    system = torch.ones(4, 4, dtype=torch.float64)
    system[:3, :3], system[3, 3] = x @ x.T + 16 * 0.25 * torch.eye(3), 0
    theta = torch.linalg.solve(system, torch.cat([x @ x[0], torch.ones(1)]))[:3]
    np.testing.assert_allclose((sums[0, :, :4] / sums[2, 0, 0]).flatten(), theta @ y, atol=1e-3)


def test_restorers_leave_nothing_on_the_cpu():
    plane, grouping = torch.zeros(40, 50, device="meta"), Grouping(8, 16, 5)
    (tile,) = tiles(40, 50, grouping)
    groups = plain.match(plane, tile, grouping)
    assert plain.regress(Fields(*[plane] * 4), groups, 8, Ridge(False, 0.2, CORRELATION.to("meta"))).is_meta
    assert add_low_frequencies(plane, halve(plane)).is_meta


def test_halving_keeps_smooth_images_and_leaves_white_noise_white():
    def wave(side):
        return torch.cos(2 * torch.pi * (torch.arange(side) + 0.5) / side).expand(side, side)

    torch.testing.assert_close(halve(wave(45)), wave(22), atol=1e-5, rtol=0)
    torch.testing.assert_close(add_low_frequencies(0 * wave(45), wave(22)), wave(45), atol=1e-5, rtol=0)
    noise = halve(torch.randn(2000, 9, 12, generator=torch.Generator().manual_seed(0))).flatten(1)
    variance = PlaneNoise(torch.ones(1, 1), None).halved((9, 12))[1] ** 2
    torch.testing.assert_close(noise.T.cov() / variance, torch.eye(24), atol=0.13, rtol=0)


@pytest.mark.parametrize("color", ["white", "pink"])
def test_refined_has_bm3ds_picture_and_better_statistics(color):
    clean, noise = scene((128, 128))[0], scs.GaussianNoise(1, color)
    noisy = add_noise(clean, noise, 0)
    module = scs.SeparationModule(noisy, noise, reference=clean)
    baseline, ours = module.score(run_bm3d(module)), run(noisy, noise, scs.Refined(), reference=clean).metrics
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
        run(noisy, bank, m, reference=clean) for m in (scs.Refined(training_steps=200), scs.Vanilla(8))
    )
    assert refined.metrics["psnr_denoised"] > vanilla.metrics["psnr_signal"] + 3
    # The correction must not put back the noise that the network took out.
    assert refined.metrics["psnr_signal"] > refined.metrics["psnr_denoised"] - 3
    assert refined.metrics["error_C01"] < 0.75 * vanilla.metrics["error_C01"]


def test_the_networks_tiles_leave_no_seam(monkeypatch):
    generator = torch.Generator().manual_seed(0)
    model, image = network._Network(1, 1.0, generator), torch.randn(1, 1, 101, 90, generator=generator)
    model.parameters[-2].data.normal_(generator=generator)
    whole = model.whole(image)
    monkeypatch.setattr(network, "_TILE", 40)
    assert rms(model.whole(image) - whole) < 1e-5 * rms(whole)


def test_error_bars_cover_the_truth_without_being_wide():
    scores = {}
    for seed in range(3):
        clean, noisy = scene((128, 128), 1, seed)
        result, truth = run(3 * noisy, 3, scs.Refined()), scs.WPH().statistics(3 * clean)
        for key, values in result.statistics.items():
            scores.setdefault(key, []).extend(
                (abs(values - truth[key]) / result.statistics_error[key]).ravel()
            )
    for key, z in scores.items():
        assert np.mean(np.array(z) < 1.96) > 0.85, key
        assert np.median(z) > 0.35, key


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


def test_bm3d_takes_colour_equal_channels_and_refuses_what_crashes_it():
    clean, noisy = scene((32, 32))
    colour = np.stack([clean, -clean, 0.5 * clean], 2)
    pink = scs.GaussianNoise(0.5, "pink")
    cases = [
        (colour, add_noise(colour, pink, 0), pink),
        (clean[..., None], np.stack([noisy] * 3, 2), scs.GaussianNoise(0.5)),
    ]
    with no_advice():
        for truth, image, noise in cases:
            assert rms(run_bm3d(scs.SeparationModule(image, noise)) - truth) < 0.9 * rms(image - truth)
        tiny = scs.SeparationModule(noisy[:8], scs.GaussianNoise(1), scs.Vanilla(), scs.Square())
    with pytest.raises(scs.InputError, match="too small for BM3D"):
        run_bm3d(tiny)
