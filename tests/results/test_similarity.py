import numpy as np
import pytest
import torch
from torchmetrics.functional.image import structural_similarity_index_measure

from scs_lightning.results.similarity import psnr_of, ssim_of


def images(shape):
    rng = np.random.default_rng(0)
    clean = 255 * rng.random(shape)
    return clean + 40 * rng.standard_normal(shape), clean


@pytest.mark.parametrize("shape", [(1, 11, 13), (3, 37, 50), (2, 515, 16)])
@pytest.mark.parametrize("offset", [0, 1e7])
def test_ssim_in_strips_is_torchmetrics_own(shape, offset):
    pair = [each + offset for each in images(shape)]
    expected = structural_similarity_index_measure(
        *(torch.tensor(each)[None] for each in pair), data_range=255
    )
    assert ssim_of(*pair, 255) == pytest.approx(float(expected), abs=1e-5)


def test_bad_pixels_count_for_nothing():
    image, clean = images((1, 40, 60))
    image[:, :, 30:], image[:, :, 45:] = np.nan, clean[:, :, 45:] + 1e3
    clean[:, :, 45:] = np.nan
    left = image[:, :, :30], clean[:, :, :30]
    assert ssim_of(image, clean, 255) == pytest.approx(ssim_of(*left, 255), abs=0.005)
    assert psnr_of(image, clean, 255) == pytest.approx(
        10 * np.log10(255**2 / np.mean(np.subtract(*left) ** 2))
    )
