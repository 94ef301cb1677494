"""Error bars on φ(x̂). They cover the noise, and not the signal's own sample variance."""

import torch
from torch import Tensor

from ..fields.arrays import squared
from ..methods.base import Stages
from ..methods.problem import Problem
from ..representations.encoder import Statistics

_ALTERNATIVE_SAMPLES = 8  # its bias dwarfs the scatter of so few
_SHARE_OF_CORRECTION = 0.25  # set by the coverage that docs/quality.md reports


def standard_errors(problem: Problem, signal: Tensor, stages: Stages) -> Statistics:
    """In quadrature: the spread of φ(x̂ + ε), what is left of the misfit, and a share of any correction.

    The last stands for the error of the bias, which was measured on an estimate and not on the truth.
    After a shrunk correction, only the part of the misfit that exceeds the spread counts.
    An estimated noise adds the error of its own power, and the bias and spread of any alternative.
    """
    mean, spread = problem.moments(signal, stages.error_samples, "errors")
    combine = torch.maximum if stages.is_shrunk else torch.add
    variance = {key: combine(spread[key].square(), squared(mean[key] - problem.target[key])) for key in mean}
    model, own = problem.model, problem.noiseless(signal)

    def add(share: float, first: Statistics, second: Statistics) -> None:
        for key in variance:
            variance[key] += share**2 * squared(first[key] - second[key])

    if stages.denoised is not None:
        add(_SHARE_OF_CORRECTION, own, problem.noiseless(stages.denoised))
    if error := model.power_error:
        add(error, mean, own)
        variance = {key: variance[key] + 2 * error * spread[key].square() for key in mean}
    if (alternative := model.alternative) is not None:
        other, scatter = problem.moments(signal, _ALTERNATIVE_SAMPLES, "errors", model=alternative)
        add(1, other, mean)
        variance = {key: variance[key] + scatter[key].square() for key in mean}
    return {key: values.sqrt() for key, values in variance.items()}
