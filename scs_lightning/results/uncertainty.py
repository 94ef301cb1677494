"""Error bars on φ(x̂). They cover the noise, and not the signal's own sample variance."""

import torch
from torch import Tensor

from ..fields.arrays import squared
from ..methods.problem import Problem
from ..representations.encoder import Statistics

_RIVAL_SAMPLES = 8
_SHARE_OF_CORRECTION = 0.25


def standard_errors(
    problem: Problem, signal: Tensor, denoised: Tensor | None, cautious: bool, samples: int
) -> Statistics:
    """In quadrature: the spread of φ(x̂ + ε), what is left of the misfit, and a share of any correction.

    The last stands for the error of the bias, which was measured on an estimate and not on the truth.
    After a `cautious` correction, only the part of the misfit that exceeds the spread counts.
    An estimated noise adds the error of its own power, and the bias and spread of any other reading.
    """
    mean, spread = problem.moments(signal, samples, "errors")
    combine = torch.maximum if cautious else torch.add
    variance = {key: combine(spread[key].square(), squared(mean[key] - problem.target[key])) for key in mean}
    local, rival, own = problem.sampler.local, problem.sampler.rival(), problem.encoder.of(signal)

    def add(share: float, first: Statistics, second: Statistics) -> None:
        for key in variance:
            variance[key] += share**2 * squared(first[key] - second[key])

    if denoised is not None:
        add(_SHARE_OF_CORRECTION, own, problem.encoder.of(denoised))
    if local is not None and local.model.uncertainty:
        add(local.model.uncertainty, mean, own)
        variance = {key: variance[key] + 2 * local.model.uncertainty * spread[key].square() for key in mean}
    if rival is not None:
        other, scatter = problem.moments(signal, _RIVAL_SAMPLES, "errors", sampler=rival)
        variance = {
            key: variance[key] + squared(other[key] - mean[key]) + scatter[key].square() for key in mean
        }
    return {key: values.sqrt() for key, values in variance.items()}
