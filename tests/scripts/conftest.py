"""Generated stand-ins for the paper's data and for VGG's weights."""

import numpy as np
import pytest
import torch
from PIL import Image
from torch import nn


def turbulence(seed, shape):
    """A periodic log-normal field, smooth enough that noise stands out from it."""
    radius = np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.fftfreq(shape[1]))
    white = np.random.default_rng(seed).standard_normal(shape)
    field = np.fft.ifft2(np.fft.fft2(white) / (radius + 0.05) ** 2.5).real
    return np.exp(0.4 * field / field.std())


def save_photo(path, seed):
    planes = np.stack(
        [turbulence(seed, (256, 272)) + 0.3 * turbulence(seed + c, (256, 272)) for c in (1, 2, 3)]
    )
    Image.fromarray((80 * np.moveaxis(planes, 0, 2)).clip(0, 255).astype(np.uint8)).save(path, quality=95)


@pytest.fixture(scope="session")
def paper_data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    np.save(folder / "dust_data.npy", turbulence(0, (32, 32)))
    np.save(folder / "lss_data.npy", turbulence(1, (32, 32)).astype(np.float32))
    save_photo(folder / "imagenet_data.JPEG", 2)
    return folder


@pytest.fixture(scope="session")
def photo_set(tmp_path_factory):
    folder = tmp_path_factory.mktemp("photos")
    for seed in (10, 20):
        save_photo(folder / f"{seed}.JPEG", seed)
    return folder


@pytest.fixture(scope="session")
def vgg_weights(tmp_path_factory):
    """Untrained, under torchvision's names, and only the layers that the representation reads."""
    with torch.random.fork_rng():
        torch.manual_seed(0)
        blocks = [(nn.Conv2d(inputs, 64, 3), nn.BatchNorm2d(64), nn.ReLU()) for inputs in (3, 64)]
    path = tmp_path_factory.mktemp("weights") / "vgg19_bn.pth"
    torch.save(nn.Sequential(*blocks[0], *blocks[1]).state_dict(prefix="features."), path)
    return path
