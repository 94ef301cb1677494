import numpy as np
import pytest
from scenes import no_advice, rms, scene

import scs_lightning as scs
from scs_lightning.batch.baseline import run_bm3d
from scs_lightning.noise import add_noise

pytestmark = pytest.mark.slow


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
            assert rms(run_bm3d(image, noise) - truth) < 0.9 * rms(image - truth)
    with pytest.raises(scs.InputError, match="too small for BM3D"):
        run_bm3d(noisy[:8], scs.GaussianNoise(1))
