"""The perturbative terms against autograd, and the whole loss against Monte Carlo."""

import numpy as np
import pytest
import torch
from scenes import no_advice, scene

import scs_lightning as scs
from scs_lightning.methods.expansion import Expansion
from scs_lightning.representations.wph import CLASSES

pytestmark = pytest.mark.slow

SHAPE = (16, 18)
NOISES = {
    "white": scs.GaussianNoise(0.7),
    "pink": scs.GaussianNoise(0.7, "pink"),
    "map": scs.GaussianNoise(np.random.default_rng(0).uniform(0.2, 1.5, SHAPE)),
}
NOISES["sum"] = NOISES["pink"] + NOISES["map"]


def problem_of(noise, shape=SHAPE, **wph):
    with no_advice():
        return scs.SeparationModule(scene(shape)[1], noise, representation=scs.WPH(**wph))._work.problem


def closed_forms(expansion, point):
    blocks = {}

    def keep(place, terms):
        blocks.update({(key, place[1]): [part.detach() for part in parts] for key, parts in terms.items()})
        return sum(parts.value.real.sum() for parts in terms.values())

    expansion.total(point, keep)
    by_class = {key: [blocks[at] for at in sorted(blocks) if at[0] == key] for key in CLASSES}
    return {key: [torch.stack(part) for part in zip(*rows, strict=True)] for key, rows in by_class.items()}


def square_root_of_covariance(covariance):
    """Images whose outer products sum to Σ."""
    impulses = torch.eye(SHAPE[0] * SHAPE[1], dtype=torch.float64).view(-1, 1, *SHAPE)
    if covariance.power is not None:
        impulses = torch.fft.ifft2(torch.fft.fft2(impulses) * covariance.power.sqrt()).real
    return impulses * covariance.level


@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
def test_each_term_is_autograds(noise):
    problem = problem_of(noise, scales=3, angles=3)
    point, covariance = problem.observation.pixels, problem.sampler.covariance
    found = closed_forms(Expansion(problem.encoder, covariance, CLASSES, floor=0), point)
    directions = torch.cat([square_root_of_covariance(term) for term in covariance.exact])
    points = point.double().expand_as(directions).contiguous()

    def along(images):
        return torch.func.jvp(problem.representation, (images,), (directions,))[1]

    first, second = torch.func.jvp(along, (points,), (directions,))
    for key, (value, jacobian, hessian) in found.items():
        expected = (
            problem.representation(points[:1])[key][0],
            first[key].abs().square().sum(0),
            second[key].sum(0),
        )
        for ours, true in zip((value, jacobian, hessian), expected, strict=True):
            assert (ours - true[0]).norm() < 1e-3 * true.norm(), key


@pytest.mark.parametrize("color", ["white", "blue"])
def test_the_loss_tends_to_monte_carlo_as_alpha_shrinks(color):
    problem = problem_of(scs.GaussianNoise(0.7, color), (32, 32))
    encoder, point = problem.encoder, problem.observation.pixels
    target = encoder.of(1.03 * point)
    weights = problem.weights(target)
    terms = closed_forms(Expansion(encoder, problem.sampler.covariance, CLASSES, floor=0), point)
    predicted = sum(
        (weights[key][0] * (jacobian + (hessian * (value - target[key][0]).conj()).real)).sum()
        for key, (value, jacobian, hessian) in terms.items()
    )
    noise, noiseless = list(problem.sampler.chunks(6000, "test")), encoder.misfit(point, [], target, weights)
    errors = [
        abs(
            (encoder.misfit(point, [alpha * e for e in noise], target, weights) - noiseless)
            / alpha**2
            / predicted
            - 1
        )
        for alpha in (1, 0.03)
    ]
    assert errors[1] < 0.04 < errors[0]


def test_a_flat_map_is_white_noise_on_coarse_grids_too():
    losses = []
    for sigma in (0.5, np.full((96, 96), 0.5)):
        with no_advice():
            method = scs.Perturbative(1, 3, CLASSES)
            result = scs.separate(scene((96, 96))[1], scs.GaussianNoise(sigma), method=method, progress=False)
        losses.append([row["loss"] for row in result.history])
    np.testing.assert_allclose(*losses, rtol=1e-2)


def test_the_gradient_is_the_losss():
    problem = problem_of(NOISES["white"], (80, 70), periodic=False)
    expansion = Expansion(problem.encoder, problem.sampler.covariance, CLASSES, floor=0.3)

    def loss(point):
        return expansion.total(
            point, lambda _, block: sum((t.jacobian + t.hessian.real).sum() for t in block.values())
        )

    point = problem.observation.pixels.clone().requires_grad_()
    (gradient,) = torch.autograd.grad(loss(point), point)
    step = 0.005 * gradient / gradient.std()
    assert (loss(point + step) - loss(point - step)).item() / 2 == pytest.approx(
        (gradient * step).sum().item(), rel=0.02
    )
