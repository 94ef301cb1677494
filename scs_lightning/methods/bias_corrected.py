"""Algorithm 3 (Delouis et al., 2022): measure the bias that noise adds to φ, and fit without noise.

Each stage takes B = E φ(x̂ + ε) − φ(x̂) and the spread σ of φ(x̂ + ε), then minimises ‖(φ(x) + B − φ(y))/σ‖².
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..fields.arrays import squared
from ..representations.encoder import Statistics
from .base import Goal, Method, OptimizerCallable, Stages
from .problem import Problem

_ROUNDING = 1e-9  # a smaller spread is no noise: such a channel is right as it is
_CHANCE = 1.25  # the mean squared misfit, in spreads, that is put down to the noise
_LIKELY_ERROR = 0.2  # of a statistic of the restored picture, as a share of its value
_LEAST_SPREAD = 1e-2  # of its channel's typical one


@dataclass
class BiasCorrected(Method):
    """The paper's Algorithm 3, for any noise. Started from a denoiser's output, it repairs its statistics.

    Each stage minimises ‖(φ(x) + B − φ(y))/σ‖², where B = E φ(x̂ + ε) − φ(x̂) and σ is its spread.

    Args:
        stages: P, the times that the bias and the spread are measured.
        samples: Q, the noise samples that measure them.
        steps: T, the steps of each stage.
        optimizer: A callable from parameters to a torch optimiser, in place of L-BFGS.

    Example:
        >>> method = scs.BiasCorrected(2, 16, steps=5)
        >>> result = scs.separate(y, scs.GaussianNoise(0.5), method=method, progress=False)
        >>> bool(np.std(result.signal - x) < np.std(y - x))
        True
    """

    stages: int = 4
    samples: int = 100
    steps: int = 30
    optimizer: OptimizerCallable | None = None

    def __post_init__(self) -> None:
        self._check_settings(stages=1, steps=1, samples=2)

    def _stages(self, problem: Problem) -> Stages:
        return BiasRefresh(self, [self.steps] * self.stages)


def remove_bias(
    problem: Problem, estimate: Tensor, samples: int, stage: int, is_shrunk: bool = False
) -> Goal:
    """If `is_shrunk`, φ(x̂) is asked to move only as far as the misfit stands out from the noise."""
    mean, spread = problem.moments(estimate, samples, "bias", stage)
    current, plain = problem.noiseless(estimate), problem.weights(problem.target)
    moves = {key: problem.target[key] - mean[key] for key in plain}
    if is_shrunk:
        moves = {key: _shrink(moves[key], spread[key]) for key in plain}
    if is_shrunk and problem.model.is_polarised:
        moves = {key: moves[key] * _measurable(current[key], spread[key]) for key in plain}
    target = {key: current[key] + moves[key] for key in plain}
    is_by_channel = problem.encoder.per_channel and not problem.encoder.cross
    return Goal(target, _inverse_variances(spread, plain, is_by_channel))


def _shrink(move: Tensor, spread: Tensor) -> Tensor:
    """The James-Stein rule. For WPH, the angles of one scale or pair of scales go together."""
    scores = squared(move / spread.clamp_min(1e-30)).clamp_max(1e30)
    together = tuple(range(2, move.ndim)) or (-1,)
    return move * (1 - _CHANCE / scores.mean(together, keepdim=True)).clamp_min(0)


def _measurable(value: Tensor, spread: Tensor) -> Tensor:
    """Near zero for the statistics of Q and U that a strong E hides: fitting its scatter would add B."""
    together = tuple(range(2, value.ndim)) or (-1,)
    likely, scatter = (squared(each).mean(together, keepdim=True) for each in (_LIKELY_ERROR * value, spread))
    return likely / (likely + scatter).clamp_min(1e-30)


def _inverse_variances(spread: Statistics, plain: Statistics, per_channel: bool) -> Statistics:
    """1/σ², kept within bounds. `plain` are the representation's own weights."""
    relative = {key: spread[key] * plain[key].sqrt() for key in plain}
    rows = [values.flatten(1) if per_channel else values.reshape(1, -1) for values in relative.values()]
    typical = torch.cat(rows, 1).mean(1)
    weights = {}
    for key, values in relative.items():
        own = typical.view(-1, *[1] * (values.ndim - 1)) if per_channel else typical[0]
        # A coefficient that the noise hardly moves must not outweigh the others, nor must a quiet
        # channel. Channels are separate problems, so scaling one moves no minimiser.
        weight = plain[key] / ((values / own) ** 2 + _LEAST_SPREAD**2) / typical.max() ** 2
        weights[key] = weight.where(own > _ROUNDING, 0)
    return weights


class BiasRefresh(Stages):
    def begin(self, stage: int, problem: Problem, estimate: Tensor) -> Goal:
        return remove_bias(problem, estimate, self.method.samples, stage)
