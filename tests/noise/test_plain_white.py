"""The quick estimate answers for plain white noise, and for nothing else."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from synthetic.fields import filaments

from scs_lightning.fields.observation import Observation
from scs_lightning.noise.estimation.plain_white import plainly_white

RNG = np.random.default_rng(0)
SCENE = 100 + 30 * filaments((192, 192), 1).clip(-3, 4) * np.array([1, 0.9, 0.7])[:, None, None]
WHITE = 20 * RNG.standard_normal(SCENE.shape)


@pytest.mark.parametrize("channels", [1, 3])
def test_its_level_and_its_clipping(channels):
    found = plainly_white(Observation.of((SCENE + WHITE)[:channels]))
    np.testing.assert_allclose(found.level.ravel(), [20] * channels, rtol=0.04)
    assert found.clipping is None
    found = plainly_white(Observation.of((SCENE + WHITE - 50).round().clip(0, 255)[:channels]))
    np.testing.assert_allclose(found.level, 20, rtol=0.05)
    np.testing.assert_allclose(found.clipping.low, 0, atol=1e-3)


OTHERS = {
    "none": 0 * WHITE,
    "counts": 6 * RNG.poisson(np.square(SCENE) / 600) - SCENE,
    "correlated": gaussian_filter(WHITE, (0, 0.6, 0.6)),
    "shared": WHITE + WHITE[0].T,
    "unequal": WHITE * np.array([1, 1, 1.6])[:, None, None],
    "stripes": WHITE + WHITE[:1, :, :1] / 2,
    "uneven": WHITE * np.where(np.arange(192) < 96, 1, 1.3),
    "hot pixels": WHITE + 500 * (RNG.random(SCENE.shape) < 2e-4),
}


@pytest.mark.parametrize("name", OTHERS)
def test_any_other_noise_is_left_to_the_full_estimate(name):
    assert plainly_white(Observation.of(SCENE + OTHERS[name])) is None
