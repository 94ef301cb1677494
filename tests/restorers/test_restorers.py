"""The parts of the restorers."""

import numpy as np
import pytest
import torch
from scenes import fitted, rms, run, scene

import scs_lightning as scs
from scs_lightning.cpu.choice import as_on_a_gpu
from scs_lightning.methods.problem import Problem
from scs_lightning.noise.response import Photons
from scs_lightning.restorers import network, network_restorer
from scs_lightning.restorers.patch_restorer import PatchRestorer
from scs_lightning.restorers.patches import plain
from scs_lightning.restorers.patches.groups import Groups
from scs_lightning.restorers.patches.tiles import Fields, Grouping, Ridge, tiles
from scs_lightning.restorers.resolution import PlaneNoise, add_low_frequencies, halve
from scs_lightning.restorers.stabilising import Anscombe
from scs_lightning.restorers.stripes import destripe

PINK = fitted(scene((50, 110))[1], scs.GaussianNoise(1, "pink")).covariance.power[0]
CORRELATION = PlaneNoise(torch.ones(1, 1), PINK).correlation


@pytest.mark.parametrize("grouping", [Grouping(8, 64, 5), Grouping(11, 18, 5, phase=2), Grouping(6, 33, 4)])
@pytest.mark.parametrize(
    ("ridge", "white"),
    [
        (Ridge(keep=0.3), None),
        (Ridge(pilot_is_noisy=True), None),
        (Ridge(False, 0.2, CORRELATION), None),
        (Ridge(False, 0.2, CORRELATION), torch.linspace(0, 1, 50)[:, None]),
    ],
)
@pytest.mark.slow
def test_patch_kernels_are_the_plain_form(grouping, ridge, white):
    clean, noisy = (2 * torch.tensor(image) for image in scene((50, 110)))
    pilot, variance = noisy if ridge.pilot_is_noisy else clean, torch.linspace(0.5, 1.5, 110)[None]
    current = noisy.lerp(clean, 0.2)
    tuned = torch.stack(Groups(pilot, grouping).restore(noisy, current, pilot, variance, ridge, white))
    with as_on_a_gpu():
        expected = torch.stack(Groups(pilot, grouping).restore(noisy, current, pilot, variance, ridge, white))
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


@pytest.mark.parametrize(("dimensions", "shape"), [(2, (101, 90)), (1, (1, 1001))])
def test_the_networks_tiles_leave_no_seam(dimensions, shape):
    generator = torch.Generator().manual_seed(0)
    design, image = network.DESIGNS[dimensions], torch.randn(1, 1, *shape, generator=generator)
    model = network.NoiseNetwork(design, 1, 1.0, generator)
    model.layers[-1].weight.data.normal_(generator=generator)
    whole = model.in_tiles(image)
    model.design = design._replace(tile=40)
    assert rms(model.in_tiles(image) - whole) < 1e-5 * rms(whole)


@pytest.mark.parametrize(("rate", "read"), [(0.1, 0), (0.7, 1.5), (4, 0), (3000, 10)])
def test_anscombes_inverse_is_unbiased_and_its_spread_is_known(rate, read):
    rng, transform = np.random.default_rng(0), Anscombe(Photons(gain=3, offset=20, read=3 * read))
    values = transform.forward(20 + 3 * (rng.poisson(rate, 400_000) + read * rng.standard_normal(400_000)))
    assert (transform.inverse(values.mean()) - 20) / 3 == pytest.approx(rate, rel=0.02)
    assert transform.spread(np.array(20 + 3 * rate)) == pytest.approx(values.std(), rel=0.02)


def test_stripes_come_out_and_the_scene_stays():
    clean = torch.tensor(scene((96, 128))[0])
    stripes, power = (
        torch.randn(1, 128, generator=torch.Generator().manual_seed(0)),
        torch.full((96, 128), 0.01),
    )
    power[0] += 96
    plane, left = destripe(clean + stripes, torch.ones(1, 1), power)
    assert rms(plane - clean) < 0.4
    torch.testing.assert_close(left, torch.full((96, 128), 0.01))


class Bars(scs.Noise):
    def __init__(self, axes):
        self.axes = axes

    def sample(self, count, shape, generator):
        starts = 2.0 * (torch.rand(count, *shape, generator=generator) < 0.01)
        return sum(starts.roll(step, axis) for step in range(-3, 4) for axis in self.axes)


@pytest.mark.parametrize(("axes", "turns"), [((2, 3), (0, 1, 2, 3)), ((3,), (0, 2))])
@pytest.mark.slow
def test_the_network_is_averaged_over_the_turns_that_its_noise_allows(monkeypatch, axes, turns):
    chosen, best = [], network_restorer._best_turns
    monkeypatch.setattr(
        network_restorer, "_best_turns", lambda *given: chosen.append(best(*given)) or chosen[0]
    )
    run(scs.noise.add_noise(scene()[0], Bars(axes), 0), Bars(axes), scs.Refined(4, 8, training_steps=120))
    assert chosen == [turns]


def test_a_fitted_restorer_serves_another_image():
    clean, noisy = scene((64, 64))
    problem = Problem.of(noisy, scs.GaussianNoise(0.5), scs.WPH())
    pixels, truth = problem.observation.pixels, problem.observation.normalise(clean, "The truth")
    denoise = PatchRestorer(passes=2).fit(truth, pixels, problem.sampler, problem.modes())
    other = 2 * truth - pixels
    assert rms(denoise(other) - truth) < 0.5 * rms(other - truth)
    assert rms(denoise(other) - denoise(pixels)) > 0.1 * rms(other - truth)
