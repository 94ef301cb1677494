"""The short cuts that save time and memory give what the long way gives."""

import numpy as np
import pytest
import torch
from counting import operations_and_transfers
from scenes import rms, scene

import scs_lightning as scs
from scs_lightning.cpu.choice import as_on_a_gpu
from scs_lightning.methods.problem import Problem
from scs_lightning.optimising.lbfgs import NoisyLBFGS
from scs_lightning.representations.wavelets import pyramid

pytestmark = pytest.mark.filterwarnings("ignore::scs_lightning.InputWarning")


@pytest.mark.parametrize("angles", [3, 4])
def test_a_large_frames_adjoint_gives_the_same_gradient(monkeypatch, angles):
    def gradient():
        wph = scs.WPH(angles=angles, periodic=False)
        problem = Problem.of(scene()[1], scs.GaussianNoise(0.5), wph)
        point, noise = (
            problem.start(None).requires_grad_(),
            problem.sampler.chunks(3, "a", 0, problem.encoder.embed),
        )
        problem.encoder.misfit(point, noise, problem.target, problem.weights(problem.target)).backward()
        problem.encoder.release()
        return point.grad

    kept = gradient()
    monkeypatch.setattr(pyramid, "LARGE", 0)
    assert kept.abs().max() > 0
    assert torch.equal(gradient(), kept)


def test_a_line_search_on_part_of_the_batch_finds_the_minimum_of_all_of_it():
    point, curvatures = torch.zeros(20, requires_grad=True), torch.linspace(1, 9, 20)
    optimizer = NoisyLBFGS(point)
    optimizer.rest = 0.75

    def closure():
        loss = (curvatures * (point - (5 if optimizer.on_rest else 1)) ** 2).sum()
        loss.backward()
        return loss

    for _ in range(25):
        optimizer.step(closure)
    assert point.detach().numpy() == pytest.approx(np.full(20, 4), abs=1e-2)
    assert optimizer.loss == pytest.approx(3 * float(curvatures.sum()), rel=1e-4)


@pytest.mark.slow
def test_the_plain_path_gives_the_kernels_picture_in_few_operations():
    noisy = scene((64, 64), sigma=1)[1]
    operations, transfers = operations_and_transfers(lambda: scs.separate(noisy, progress=False))
    assert 1000 < operations <= 10_000
    assert 14 < transfers <= 100
    with as_on_a_gpu():
        plain = scs.separate(noisy, progress=False)
    assert rms(plain.denoised - scs.separate(noisy, progress=False).denoised) < 0.02
