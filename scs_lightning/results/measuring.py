"""Any statistic f of the clean signal, with its bias and its error taken from the bootstrap's replicas.

What a separation does to f of a plausible truth is what it may have done to f of the real one. Where the data
fix f, all truths agree on that. Where the method had to guess they do not, and the error is their spread.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from ..errors import InputError
from .bootstrap import Bootstrap, Replica
from .uncertainty import SHARPEST_WEIGHT, covariance, error_rows, standard_error

# The smooth truth is the least likely; tuned on the first seeds of docs/calibration.md.
_WEIGHTS = {"smooth": 0.8, "sharpest": SHARPEST_WEIGHT}
_CONTRACT = "It must take an image like result.signal, and return a number or an array of numbers."


def measure(
    bootstrap: Bootstrap, function: Callable[[Any], Any], draws: int, progress: bool, as_covariance: bool
) -> tuple[Any, Any]:
    if not callable(function):
        raise InputError(f"measure needs a function, and got a {type(function).__name__}. {_CONTRACT}")
    observation, style = bootstrap.observation, bootstrap.observation.style
    value, is_tensor = _evaluate(function, observation.give_back(bootstrap.signal), "signal")

    def of(planes: np.ndarray) -> np.ndarray:
        again, _ = _evaluate(function, style.image(planes), "another estimate of the signal")
        if again.shape != value.shape:
            raise InputError(
                f"The function returned shape {value.shape} on one image and {again.shape} on another. "
                "Return one shape always: fix the bins, or count the items."
            )
        return again

    def misses(replicas: list[Replica]) -> torch.Tensor:
        return torch.from_numpy(np.array([of(each.signal) - of(each.truth) for each in replicas]))

    by_kind = {
        kind: misses(each) for kind, each in bootstrap.replicas(draws, progress, with_bounds=True).items()
    }
    own = by_kind.pop("plausible")
    bias = own.mean(0)
    # Under the same noise, a rival shows only what it changes.
    rivals = {kind: (each - own[: len(each)]).mean(0, keepdim=True) for kind, each in by_kind.items()}
    rivals = {kind: each * _WEIGHTS.get(kind, 1) for kind, each in rivals.items()}
    scatter = (own - bias) * (1 + 1 / len(own)) ** 0.5  # the bias is itself a mean of few draws
    rows = error_rows(scatter, len(own) - 1, list(rivals.values()))
    value, error = value - bias.numpy(), standard_error(rows).numpy()
    convert = style.array if is_tensor else np.asarray
    if as_covariance:
        error = covariance([(rows, error)])
    value, error = (each.item() if each.ndim == 0 else convert(each) for each in (value, error))
    return value, error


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
