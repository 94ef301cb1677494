"""StatisticsLoss, beside the paper's formula and autograd."""

import numpy as np
import pytest
import torch
from synthetic.fields import filaments

import scs_lightning as scs
from scs_lightning.cpu.choice import as_on_a_gpu

SHAPES = {"plane": (32, 32), "line": (128,), "sphere": (768,), "sphere-nested": (768,)}


def batch(shape, seed, dtype=torch.float32):
    return torch.randn(shape, dtype=dtype, generator=torch.Generator().manual_seed(seed))


def with_gradient(loss, preds, *others):
    value = loss(preds := preds.clone().requires_grad_(), *others)
    return value.detach(), torch.autograd.grad(value, preds)[0]


def test_it_is_the_papers_normalised_distance():
    preds, target = (np.stack([filaments((64, 64), seed=n) for n in seeds]) for seeds in ((0, 1), (2, 3)))
    wph, expected = scs.WPH(scales=3), 0
    for own, goal in zip(map(wph.statistics, preds), map(wph.statistics, target), strict=True):
        power = goal["S11"]
        pairs = np.sqrt([np.outer(power[j], power[k]) for j, k in ((0, 1), (0, 2), (1, 2))])
        divisors = {"S11": power, "S00": power, "S01": power, "C01": pairs}
        expected += sum((abs((own[key] - goal[key]) / each) ** 2).sum() for key, each in divisors.items()) / 2
    loss = scs.StatisticsLoss(wph)
    preds, target = (torch.tensor(each, dtype=torch.float32) for each in (preds, target))
    assert loss(preds, target).item() == pytest.approx(expected, rel=0.01)
    assert loss(1e-20 * preds, 1e-20 * (target + 50)).item() == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("geometry", ["plane", "line", "sphere"])
@pytest.mark.parametrize("is_masked", [False, True])
def test_the_plain_path_passes_gradcheck(geometry, is_masked):
    preds, target = batch((2, 2, 1, *SHAPES[geometry]), 0, torch.float64)
    loss = scs.StatisticsLoss(geometry=geometry)
    mask = batch(SHAPES[geometry], 1) > 1 if is_masked else None
    assert torch.autograd.gradcheck(lambda x: loss(x, target, mask), preds.requires_grad_(), fast_mode=True)


@pytest.mark.parametrize(
    ("geometry", "representation"),
    [
        ("plane", None),
        ("plane", scs.WPH(periodic=False, cross=True)),
        ("plane", scs.ScatteringCovariance()),
        ("sphere-nested", None),
    ],
)
def test_the_kernels_give_what_autograd_does(geometry, representation):
    preds, target = batch((2, 3, 2, *SHAPES[geometry]), 0)
    loss, mask = scs.StatisticsLoss(representation, geometry), batch(SHAPES[geometry], 1) > 1.5
    value, gradient = with_gradient(loss, 2 * preds, target, mask)
    with as_on_a_gpu():
        plain_value, plain_gradient = with_gradient(loss, 2 * preds, target, mask)
    assert value.item() == pytest.approx(plain_value.item(), rel=1e-4)
    assert 0 < (gradient - plain_gradient).norm() < 1e-3 * gradient.norm()


def test_each_image_may_have_its_own_mask_and_bad_pixels_do_not_count():
    (preds, target), masks = batch((2, 2, 1, 32, 32), 0), batch((2, 1, 32, 32), 1) > 1
    loss = scs.StatisticsLoss(scs.WPH())
    value, gradient = with_gradient(loss, preds.masked_fill(masks, 1e9), target, masks)
    apart = [loss(preds[n], target[n].masked_fill(masks[n], torch.nan)) for n in range(2)]
    assert value.item() == pytest.approx(np.mean(apart), rel=1e-5)
    assert not gradient[masks].any()
    assert gradient[~masks].all()


def test_it_serves_validation_mixed_precision_a_flat_target_and_other_representations():
    (preds, target), loss = batch((2, 2, 1, 32, 32), 0), scs.StatisticsLoss()
    with torch.inference_mode():
        value = loss(preds + 0, target + 0)
    with torch.autocast("cpu"):
        assert with_gradient(loss, preds.bfloat16(), target)[0].item() == pytest.approx(value.item(), 0.02)
    assert with_gradient(loss, preds, 0 * target)[1].isfinite().all()
    assert scs.StatisticsLoss(scs.PowerSpectrum())(2 * target, target).item() == pytest.approx(9)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((torch.ones(2, 32, 32), torch.ones(32, 32)), "two tensors of one shape"),
        ((*torch.ones(2, 3, 3, 32, 32), np.zeros((3, 32, 32))), "images or the channels"),
        ((torch.ones(32), torch.ones(32)), r"Give real \(N, C, H, W\)"),
        ((torch.ones(32, 32), torch.ones(32, 32), np.ones(5)), "mask of one image"),
        ((torch.ones(32, 32), torch.ones(32, 32), np.ones((32, 32))), "no good pixel"),
    ],
)
def test_a_mistake_is_named(arguments, words):
    with pytest.raises(scs.InputError, match=words):
        scs.StatisticsLoss()(*arguments)
