"""Wavelet statistics as a module: on any geometry, under a mask, and with the filters made once."""

import pickle

import numpy as np
import pytest
import torch

import scs_lightning as scs
from scs_lightning.representations.wavelets.pyramid import Pyramid

CASES = {"plane": (2, 24, 40), "line": (2, 200), "sphere": (2, 768), "sphere-nested": (2, 768)}


@pytest.mark.parametrize("geometry", CASES)
@pytest.mark.parametrize("kind", [scs.WPH, scs.ScatteringCovariance])
def test_forward_gives_the_reported_statistics_and_no_gradient_in_a_hole(kind, geometry):
    rng, representation = np.random.default_rng(0), kind(periodic=False, cross=True)
    image, mask = 50 + rng.standard_normal(CASES[geometry]) ** 3, rng.random(CASES[geometry][1:]) < 0.1
    batch = torch.tensor(np.where(mask, np.nan, image)).reshape(1, 2, -1, image.shape[-1]).requires_grad_()
    found, reported = representation(batch, mask, geometry), representation.statistics(image, mask, geometry)
    assert found.keys() == reported.keys()
    for key, values in reported.items():
        assert np.linalg.norm(found[key][0].detach().numpy() - values) <= 1e-3 * np.linalg.norm(values), key
    sum(values.abs().sum() for values in found.values()).backward()
    np.testing.assert_array_equal(batch.grad.reshape(image.shape) == 0, np.broadcast_to(mask, image.shape))


def test_the_filters_are_kept_until_the_shape_the_mask_or_a_setting_changes(monkeypatch):
    made, filters = [], Pyramid.filters
    monkeypatch.setattr(Pyramid, "filters", lambda self, scale: made.append(scale) or filters(self, scale))
    wph, images, mask = scs.WPH(scales=1), torch.randn(2, 1, 32, 32), np.eye(32)
    with torch.inference_mode():
        wph(images)
    wph(images[:1].clone().requires_grad_())["S11"].sum().backward()
    assert (len(made), len(pickle.dumps(wph)) < 2000) == (1, True)
    with torch.inference_mode():
        wph(images, mask)
    wph(images.clone().requires_grad_(), mask.copy())["S11"].sum().backward()
    assert len(made) == 3  # a mask also needs the fast grid, on which its bias is measured
    mask[0, 1] = 1
    wph(images, mask)
    wph.angles = 6
    assert (wph(images, mask)["S11"].shape[-1], len(made)) == (6, 6)


def test_many_angles_share_out_the_same_power():
    image = np.random.default_rng(0).standard_normal((64, 64))
    few, many = (scs.WPH(1, angles, "S11").statistics(image)["S11"].sum() for angles in (8, 90))
    assert many == pytest.approx(few, rel=0.02)
