"""Any statistic of the clean signal, by a parametric bootstrap.

Noise is added to `signal`, and the sum is separated again. What that does to the statistic is taken as what
the first separation did to the truth's.
"""

import pickle
import sys
from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np
import torch
from tqdm.auto import tqdm

from ..errors import InputError
from ..errors.checks import whole_number
from ..fields.arrays import Style
from ..noise import Noise
from ..noise.doubt import imitate, power_error, rival_of
from ..noise.sampler import new_generator, without_added

Separator = Callable[[Any, Noise, int], Any]
"""From an image, its noise and a seed to `signal`."""

_SPREAD_FACTOR = 1.2  # a variance from a few draws is often too small
_CONTRACT = "It must take an image like result.signal, and return a number or an array of numbers."


class Bootstrap:
    """Makes its draws when they are first needed, and keeps them."""

    def __init__(
        self, signal: np.ndarray, observed: Any, style: Style, noise: Noise, seed: int, separator: Separator
    ) -> None:
        """`signal` is (C, H, W), in the user's units."""
        self._signal, self._observed, self._style = signal, observed, style
        self._noise, self._seed, self._separator = noise, seed, separator
        self._draws: list[Any] = []
        self._other_reading: list[Any] = []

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
        value, is_tensor = _evaluate(function, self._style.image(self._signal), "signal")
        self._draw(draws, progress)

        def change(image: Any) -> np.ndarray:
            again, _ = _evaluate(function, deepcopy(image), "a second separation of signal")
            if again.shape != value.shape:
                raise InputError(
                    f"The function returned shape {value.shape} on one image and {again.shape} on another. "
                    "Return one shape always: fix the bins, or count the items."
                )
            return again - value

        changes = np.array([change(image) for image in self._draws[:draws]])
        bias = changes.mean(0)
        # Dividing first keeps the squares in range for any units.
        unit = np.abs(changes).max(0) + np.finfo(float).tiny
        error = unit * np.sqrt(_SPREAD_FACTOR * (changes / unit).var(0, ddof=1) + np.abs(bias / unit) ** 2)
        for image in self._other_reading:
            error = np.hypot(error, np.abs(change(image)))
        if value.ndim == 0:
            return (value - bias).item(), error.item()
        return (
            (self._style.array(value - bias), self._style.array(error))
            if is_tensor
            else (value - bias, error)
        )

    def _draw(self, count: int, progress: bool) -> None:
        missing = range(len(self._draws), count)
        for index in tqdm(
            missing, "measuring", unit="draw", file=sys.stderr, disable=not (progress and missing)
        ):
            self._draws.append(self._separate_again(index))
        if (rival := rival_of(self._noise)) is not None and not self._other_reading:
            self._other_reading.append(self._separator(self._observed, rival, self._seed))

    def _separate_again(self, index: int) -> Any:
        seed, shape = new_generator(self._seed, "measure", index).initial_seed(), self._signal.shape
        # An estimated power may be off, so the noise is by turns stronger and weaker than it is said to be.
        noisy = imitate(self._signal, self._noise, seed, np.exp((-1) ** index * power_error(self._noise)))
        return self._separator(self._style.image(noisy), without_added(self._noise, shape, seed), seed)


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
