from functools import partial

import numpy as np
import pytest
import torch
from scenes import every_method, scene

import scs_lightning as scs
from scs_lightning.noise import add_noise

CLEAN, NOISY = scene()


@pytest.mark.parametrize("spoil", ["everywhere", "in one place"])
def test_a_result_far_from_the_image_is_warned_of(spoil):
    if spoil == "everywhere":
        options = {"method": scs.Vanilla(2, 3, partial(torch.optim.Adam, lr=5))}
    else:
        options = {
            "method": scs.Vanilla(2, 1, partial(torch.optim.SGD, lr=0)),
            "initial": NOISY + 20 * np.pad(np.ones((3, 8)), ((9, 36), (20, 20))),
        }
    with pytest.warns(scs.InputWarning, match="far more than the noise can explain"):
        scs.separate(NOISY, scs.GaussianNoise(0.5), progress=False, **options)


@every_method
@pytest.mark.filterwarnings("error:The result moved")
@pytest.mark.parametrize(
    "noise",
    [scs.GaussianNoise(0.01), scs.GaussianNoise(2 * np.eye(48) + 0.05), scs.CrossesNoise(0.003, 4)],
    ids=["faint", "uneven", "sparse"],
)
@pytest.mark.slow
def test_a_sound_result_is_not(method, noise):
    if isinstance(method, scs.Diffusive | scs.Perturbative) and not noise.symmetric:
        method = scs.Vanilla(2, 20)
    noisy = add_noise(CLEAN, noise, 0)
    assert np.isfinite(scs.separate(noisy, noise, method=method, progress=False).signal).all()
