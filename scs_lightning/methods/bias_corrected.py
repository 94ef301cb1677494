"""Algorithm 3 (Delouis et al., 2022): measure the bias that noise adds to φ, and fit without noise.

Each stage takes B = E φ(x̂ + ε) − φ(x̂) and the spread σ of φ(x̂ + ε), then minimises ‖(φ(x) + B − φ(y))/σ‖².
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..checks import whole_number
from ..problem import Problem
from .base import Goal, Method, OptimizerCallable, Stages, check_optimizer


@dataclass
class BiasCorrected(Method):
    """The paper's Algorithm 3, for any noise. Started from a denoiser's output, it repairs its statistics.

    Args:
        stages: P, the times that the bias and the spread are measured.
        samples: Q, the noise samples that measure them.
        steps: T, the steps of each stage.
        optimizer: A callable from parameters to a torch optimiser, in place of L-BFGS.
    """

    stages: int = 4
    samples: int = 100
    steps: int = 30
    optimizer: OptimizerCallable | None = None

    def __post_init__(self) -> None:
        self.stages, self.steps = whole_number("stages", self.stages), whole_number("steps", self.steps)
        self.samples = whole_number("samples", self.samples, least=2)
        check_optimizer(self.optimizer)

    def _stages(self, problem: Problem) -> Stages:
        return BiasRefresh(self)


def remove_bias(problem: Problem, estimate: Tensor, samples: int, stage: int) -> Goal:
    mean, spread = problem.moments(estimate, samples, "bias", stage)
    current, plain = problem.encoder.of(estimate), problem.weights(problem.target)
    target = {key: problem.target[key] - (mean[key] - current[key]) for key in plain}
    # A coefficient that the noise hardly moves must not outweigh all the others.
    relative = {key: spread[key] * plain[key].sqrt() for key in plain}
    floor = (1e-2 * torch.cat([values.flatten() for values in relative.values()]).mean()).clamp_min(1e-6)
    return Goal(target, {key: plain[key] / (relative[key] ** 2 + floor**2) for key in plain})


class BiasRefresh(Stages):
    def __init__(self, method: BiasCorrected) -> None:
        super().__init__([method.steps] * method.stages, method.optimizer)
        self.samples = method.samples

    def begin(self, stage: int, problem: Problem, estimate: Tensor) -> Goal:
        return remove_bias(problem, estimate, self.samples, stage)
