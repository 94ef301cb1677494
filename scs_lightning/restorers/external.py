"""A user's own denoiser in the place of a restorer."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..cpu.threads import thread_count, torch_threads
from ..errors import InputError
from ..noise.sampler import Sampler

Denoiser = Callable[[Tensor], Any]  # were it to return a class, the command line would ask for a subclass
_CONTRACT = "It must take a float32 (C, H, W) tensor in the image's units, and return the same."


def apply_denoiser(denoiser: Denoiser, sampler: Sampler) -> Tensor:
    """Its picture of the sampler's observation, on that observation's scale."""
    observation = sampler.observation
    noisy, good = observation.pixels, observation.good
    if good is not None:
        # A hole gets noise of its own: a network is trained on one level everywhere.
        noise = sampler.draw(1, sampler.generator("holes"))[0] - sampler.mean
        noisy = noisy.where(good, observation.fill(noisy[None])[0] + noise)
    given = observation.tensor(observation.offset + observation.scale * noisy.cpu().numpy())
    given = observation.geometry.for_user(given)
    try:
        with torch_threads(thread_count()):
            returned = denoiser(given)
    except torch.OutOfMemoryError:
        raise
    except Exception as error:
        raise InputError(f"The denoiser failed with {type(error).__name__}: {error}. {_CONTRACT}") from error
    if not isinstance(returned, Tensor | np.ndarray):
        raise InputError(f"The denoiser returned a {type(returned).__name__}. {_CONTRACT}")
    if returned.shape != given.shape:
        shapes = f"{tuple(returned.shape)} for one of {tuple(given.shape)}"
        raise InputError(f"The denoiser returned an image of {shapes}. {_CONTRACT}")
    planes = returned if isinstance(returned, np.ndarray) else returned.detach().cpu().double().numpy()
    picture = observation.geometry.from_user(
        observation.tensor((planes - observation.offset) / observation.scale)
    )
    picture = picture.where(sampler.variance[:, None, None] > 0, noisy)
    picture = picture if good is None else picture.where(good, 0)
    if not picture.isfinite().all():
        raise InputError("The denoiser returned NaN or infinity. Check it on this image's range of values.")
    if (picture - observation.pixels + sampler.mean).square().mean() > 2 + 4 * sampler.variance.mean():
        raise InputError(
            "The denoiser's picture is further from the image than the image's own mean is. If it works "
            "on another range, such as 0 to 1, scale its input and its output in the function."
        )
    return picture
