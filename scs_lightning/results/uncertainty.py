"""Error bars on φ(x̂). They cover the noise, and not the signal's own sample variance."""

import torch
from torch import Tensor

from ..methods.problem import Problem
from ..representations.encoder import Statistics, squared

_SAMPLES = 32
_SHARE_OF_CORRECTION = 0.25


def standard_errors(problem: Problem, signal: Tensor, denoised: Tensor | None, cautious: bool) -> Statistics:
    """In quadrature: the spread of φ(x̂ + ε), what is left of the misfit, and a share of any correction.

    The last stands for the error of the bias, which was measured on an estimate and not on the truth.
    After a `cautious` correction, only the part of the misfit that exceeds the spread counts.
    """
    mean, spread = problem.moments(signal, _SAMPLES, "errors")
    combine = torch.maximum if cautious else torch.add
    variance = {key: combine(spread[key].square(), squared(mean[key] - problem.target[key])) for key in mean}
    if denoised is not None:
        after, before = problem.encoder.of(signal), problem.encoder.of(denoised)
        for key in variance:
            variance[key] += _SHARE_OF_CORRECTION**2 * squared(after[key] - before[key])
    return {key: values.sqrt() for key, values in variance.items()}
