"""Any statistic of the clean signal, by a parametric bootstrap.

Noise is added to `signal`, and the sum is separated again. What that does to the statistic is taken as what
the first separation did to the truth's. That bias depends on the truth, which is not known, so it is also
measured on `denoised`. The two agree for a statistic that the data fix, and the error takes in their gap.
"""

import pickle
import sys
from collections.abc import Callable
from copy import deepcopy
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import torch
from tqdm.auto import tqdm

from ..errors import InputError
from ..errors.checks import whole_number
from ..fields.arrays import Style
from ..noise import Noise
from ..noise.observation_model import ObservationModel
from ..noise.streams import new_generator

Separator = Callable[[Any, Noise, int], Any]
"""From an image, its noise and a seed to `signal`."""

_SPREAD_FACTOR = 1.4  # a variance from a few draws is often too small
_SMOOTH_DRAWS, _SHARE_OF_CORRECTION = 2, 0.15
_GAP_FACTOR = 1.5  # the truth may be further from `signal` than `denoised` is
_CONTRACT = "It must take an image like result.signal, and return a number or an array of numbers."


class Images(NamedTuple):
    """As (C, H, W), in the user's units."""

    signal: np.ndarray
    denoised: np.ndarray | None  # if it is not `signal`
    observed: np.ndarray | None  # if the noise has an alternative


class Bootstrap:
    """Makes its draws when they are first needed, and keeps them."""

    def __init__(
        self, images: Images, style: Style, model: ObservationModel, seed: int, separator: Separator
    ) -> None:
        self._images, self._style = images, style
        self._model, self._seed, self._separator = model, seed, separator
        self._made: dict[tuple[str, int], Any] = {}

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A result pickles even if its method holds a lambda. It then says why it cannot measure."""
        try:
            pickle.dumps(self._separator)
        except (pickle.PicklingError, AttributeError, TypeError):
            return str, (
                "This result is a copy, and its method or representation holds a function that pickle "
                "cannot store. Measure on the original, or define that function at the top of a module.",
            )
        return super().__reduce_ex__(protocol)

    def measure(self, function: Callable[[Any], Any], draws: int, progress: bool) -> tuple[Any, Any]:
        draws = whole_number("draws", draws, least=2)
        if not callable(function):
            raise InputError(f"measure needs a function, and got a {type(function).__name__}. {_CONTRACT}")
        images = self._images
        value, is_tensor = _evaluate(function, self._style.image(images.signal), "signal")
        wanted = [("signal", index) for index in range(draws)]
        wanted += [("denoised", index) for index in range(_SMOOTH_DRAWS) if images.denoised is not None]
        wanted += [("observed", 0)] * (images.observed is not None)
        missing = [key for key in wanted if key not in self._made]
        is_shown = progress and bool(missing)
        for key in tqdm(missing, "measuring", unit="draw", file=sys.stderr, disable=not is_shown):
            self._made[key] = self._separate(*key)

        def change(image: Any) -> np.ndarray:
            again, _ = _evaluate(function, image, "another estimate of the signal")
            if again.shape != value.shape:
                raise InputError(
                    f"The function returned shape {value.shape} on one image and {again.shape} on another. "
                    "Return one shape always: fix the bins, or count the items."
                )
            return again - value

        def changes(start: str) -> np.ndarray:
            return np.array([change(deepcopy(self._made[key])) for key in wanted if key[0] == start])

        own = changes("signal")
        bias = own.mean(0)
        parts = [bias, *((own - bias) * (_SPREAD_FACTOR / (draws - 1)) ** 0.5), *changes("observed")]
        if images.denoised is not None:
            correction = change(self._style.image(images.denoised))
            gap = (changes("denoised") - correction - own[:_SMOOTH_DRAWS]).mean(0)  # under the same noise
            parts += [_GAP_FACTOR * gap, _SHARE_OF_CORRECTION * correction]
        error = reduce(np.hypot, map(np.abs, parts))
        if value.ndim == 0:
            return (value - bias).item(), error.item()
        convert = self._style.array if is_tensor else np.asarray
        return convert(value - bias), convert(error)

    def _separate(self, start: str, index: int) -> Any:
        image, model = getattr(self._images, start), self._model
        if start == "observed":
            return self._separator(self._style.image(image), (model.alternative or model).noise, self._seed)
        seed = new_generator(self._seed, "measure", index).initial_seed()
        # An estimated power may be off, so the noise is by turns stronger and weaker than it is said to be.
        noisy = model.simulate(image, seed, power=np.exp((-1) ** index * model.power_error))
        return self._separator(self._style.image(noisy), model.without_simulated(seed).noise, seed)


def _evaluate(function: Callable[[Any], Any], image: Any, name: str) -> tuple[np.ndarray, bool]:
    try:
        returned = function(image)
    except Exception as error:
        raise InputError(
            f"The function failed on {name} with {type(error).__name__}: {error}. {_CONTRACT}"
        ) from error
    is_tensor = isinstance(returned, torch.Tensor)
    try:
        values = np.ma.asarray(returned.detach().cpu().resolve_conj().numpy() if is_tensor else returned)
    except (ValueError, TypeError, RuntimeError):
        values = np.ma.asarray(None)
    if values.dtype.kind not in "biufc":
        raise InputError(f"The function returned a {type(returned).__name__}. {_CONTRACT}")
    numbers = np.ma.filled(values.astype(np.result_type(values, np.float64)), np.nan)
    if not np.isfinite(numbers).all():
        raise InputError(
            f"The function returned NaN or infinity on {name}. Bad pixels are NaN: leave them out, as "
            "np.nanmean does, and check for empty bins."
        )
    return numbers, is_tensor
