"""A user's own denoiser in the place of a restorer."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..cpu.threads import thread_count, torch_threads
from ..errors import InputError, InputWarning
from ..fields.arrays import squared
from ..noise.sampler import Sampler
from .base import Denoise, Restorer
from .modes import Modes
from .stein import WORSE, share_that_helps

Denoiser = Callable[[Tensor], Any]  # were it to return a class, the command line would ask for a subclass
_CONTRACT = "It must take a float32 (C, H, W) tensor in the image's units, and return the same."
_RANGE = "If it works on another range, such as 0 to 1, scale its input and its output in the function."
_DOUBTFUL = 0.6  # the share of its change that Wiener's filter would make, under which it is called again


@dataclass(frozen=True)
class ExternalRestorer(Restorer):
    """Gives `denoiser` y itself, in the user's units, and checks what comes back."""

    denoiser: Denoiser
    needs_pilot = False

    def fit(self, pilot: Tensor, noisy: Tensor, sampler: Sampler, modes: Modes) -> Denoise:
        denoise = partial(self._apply, sampler)
        change = (picture := denoise(noisy)) - noisy
        is_doubtful = _share_by_wiener(change, modes) < _DOUBTFUL
        if is_doubtful and share_that_helps(lambda y: denoise(y) - y, noisy, noisy, change, sampler) < WORSE:
            message = "The denoiser leaves the image worse: what it takes out is more signal than noise."
            warnings.warn(
                f"{message} Check that it is made for this noise. {_RANGE}", InputWarning, stacklevel=2
            )
        return lambda image: picture if image is noisy else denoise(image)

    def _apply(self, sampler: Sampler, noisy: Tensor) -> Tensor:
        observation = sampler.observation
        y = noisy + sampler.mean + sampler.subtracted
        given = observation.tensor(observation.offset + observation.scale * y.cpu().numpy())
        given = observation.geometry.for_user(given)
        try:
            with torch_threads(thread_count()):
                returned = self.denoiser(given)
        except torch.OutOfMemoryError:
            raise
        except Exception as error:
            raise InputError(
                f"The denoiser failed with {type(error).__name__}: {error}. {_CONTRACT}"
            ) from error
        if not isinstance(returned, Tensor | np.ndarray):
            raise InputError(f"The denoiser returned a {type(returned).__name__}. {_CONTRACT}")
        if returned.shape != given.shape:
            shapes = f"{tuple(returned.shape)} for one of {tuple(given.shape)}"
            raise InputError(f"The denoiser returned an image of {shapes}. {_CONTRACT}")
        planes = returned if isinstance(returned, np.ndarray) else returned.detach().cpu().double().numpy()
        picture = observation.tensor((planes - observation.offset) / observation.scale)
        picture = observation.geometry.from_user(picture) - sampler.subtracted
        counts = sampler.variance[:, None, None] > 0
        picture = picture.where(counts if observation.good is None else counts & observation.good, noisy)
        if not picture.isfinite().all():
            raise InputError(
                "The denoiser returned NaN or infinity. Check it on this image's range of values."
            )
        # The image's mean is at a distance of one from it, and the truth at the noise's variance.
        if (picture - noisy).square().mean() > 2 + 4 * sampler.variance.mean():
            raise InputError(
                f"The denoiser's picture is further from the image than its own mean is. {_RANGE}"
            )
        return picture


def _share_by_wiener(change: Tensor, modes: Modes) -> float:
    """The share of a change that helps if the signal is Gaussian. It needs no further call."""
    moves, helpful, size = modes.transform(change), 0.0, 1e-30
    for move, plane in zip(moves, modes.planes, strict=True):
        helpful -= float(modes.bins.average(((1 - plane.wiener) * plane.observed * move.conj()).real))
        size += float(modes.bins.average(squared(move)))
    return helpful / size if change.any() else 1.0
