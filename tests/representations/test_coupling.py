"""A mask leaves the statistics as they would be without it."""

import numpy as np
import pytest
import torch
from synthetic.fields import gaussian_field

import scs_lightning as scs
from scs_lightning.fields.sphere.transform import transform_for


def ratios(representation, fields, mask, key, geometry="plane"):
    batch = torch.tensor(np.array(fields), dtype=torch.float32).reshape(
        len(fields), 1, -1, fields[0].shape[-1]
    )
    masked, whole = (representation(batch, each, geometry)[key].sum((0, 1, 3)) for each in (mask, None))
    return (masked / whole).numpy()


@pytest.mark.parametrize("slope", [2, 4])
@pytest.mark.parametrize(("kind", "key"), [(scs.WPH, "S11"), (scs.ScatteringCovariance, "S2")])
@pytest.mark.slow
def test_scattered_holes_on_a_plane(slope, kind, key):
    fields = [gaussian_field((64, 64), slope, seed)[0] for seed in range(12)]
    mask = np.random.default_rng(0).random((64, 64)) < 0.2
    np.testing.assert_allclose(ratios(kind(scales=4), fields, mask, key), 1, atol=0.025)


@pytest.mark.parametrize("slope", [0, 3])
@pytest.mark.slow
def test_a_galactic_cut_and_sources_on_a_sky(slope):
    transform, rng = transform_for(16), np.random.default_rng(0)
    coefficients = transform.analyse(rng.standard_normal((60, 3072), np.float32))
    fields = list(transform.synthesise(coefficients * (transform.degree + 3.0) ** (-slope / 2)))
    mask = (abs(np.arange(3072) - 1536) < 350) | (rng.random(3072) < 0.15)
    np.testing.assert_allclose(ratios(scs.WPH(), fields, mask, "S11", "sphere"), 1, atol=0.04)
