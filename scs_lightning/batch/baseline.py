"""BM3D (Dabov et al., 2007; Mäkinen et al., 2020) on the same problem, for comparison.

Its licence is non-commercial, so it is an optional extra, imported only here.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np
import torch

from ..errors import InputError
from ..errors.checks import size_text
from ..fields.plane import PLANE
from ..noise import Noise
from ..noise.observation_model import observe
from ..noise.sampler import Sampler

_SMALLEST_SIDE = 9  # below this the library crashes the process


def require_bm3d() -> Any:
    try:
        return import_module("bm3d")
    except (ImportError, OSError) as error:
        raise InputError(
            f"The BM3D baseline cannot be loaded ({error}). Install the extra with `pip install bm3d`; "
            "its licence is for non-commercial use."
        ) from error


def run_bm3d(observed: Any, noise: Noise, seed: int = 0, data_range: float | None = None) -> Any:
    """BM3D's estimate, in the kind, layout and units of `observed`.

    Any noise is taken as if it were Gaussian, with the same mean and spectrum. Impulses and lines are taken
    out first, as they are for the separation.
    """
    library = require_bm3d()
    observation, model = observe(observed, noise, None, PLANE, data_range=data_range)
    sampler = Sampler(model.fitted_to(observation), observation, seed)
    if min(observation.shape[1:]) < _SMALLEST_SIDE:
        raise InputError(
            f"The image is {size_text(observation.shape[1:])}, too small for BM3D. "
            f"Give {_SMALLEST_SIDE} pixels a side, or leave the baseline out."
        )
    pixels = observation.fill((observation.pixels - sampler.mean)[None])[0]
    # The library's thresholds are meant for values of about 0–1.
    gain = observation.scale / (observation.data_range or observation.scale.max())
    offset = (observation.offset - observation.offset.mean()) * gain / observation.scale
    noisy, levels = pixels.numpy() * gain + offset, _levels(sampler, gain)
    live = sampler.variance.numpy() > 0
    with numpy_trapz():
        # The colour form divides by the range of the colour differences.
        if len(noisy) == 3 and live.all() and not sampler.tied:
            level = levels.ravel() if levels.shape[1:] == (1, 1) else np.moveaxis(levels, 0, 2)
            estimate = np.moveaxis(library.bm3d_rgb(np.moveaxis(noisy, 0, 2), level), 2, 0)
        else:
            planes = zip(noisy, levels, live, strict=True)
            estimate = np.stack([library.bm3d(p, level.squeeze()) if on else p for p, level, on in planes])
    return observation.give_back(torch.from_numpy((estimate - offset) / gain))


def _levels(sampler: Sampler, gain: np.ndarray) -> np.ndarray:
    """For each channel σ as (C, 1, 1) if the noise is white, or else E|fft2 ε|² as (C, H, W)."""
    variance, power = sampler.variance.numpy()[:, None, None] * gain**2, sampler.power()
    return np.sqrt(variance) if power is None else variance * power.numpy() * power[0].numel()


@contextmanager
def numpy_trapz() -> Iterator[None]:
    """Given a spectrum, bm3d calls `np.trapz`, which NumPy 2.4 removed."""
    missing = not hasattr(np, "trapz")
    if missing:
        vars(np)["trapz"] = np.trapezoid
    try:
        yield
    finally:
        if missing:
            del vars(np)["trapz"]
