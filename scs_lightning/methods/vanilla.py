"""Algorithm 1: from x̂ = y, minimise E‖φ(x̂ + ε) − φ(y)‖², with fresh noise at every step."""

from dataclasses import dataclass

from torch import Tensor

from .base import Goal, Method, OptimizerCallable, Stages
from .problem import Problem


@dataclass
class Vanilla(Method):
    """The paper's Algorithm 1, for any noise: from x̂ = y, minimise E‖φ(x̂ + ε) − φ(y)‖².

    Args:
        samples: Q, the noise samples of each step.
        steps: T.
        optimizer: A callable from parameters to a torch optimiser, in place of L-BFGS.

    Example:
        >>> method = scs.Vanilla(samples=8, steps=10)
        >>> result = scs.separate(y, scs.GaussianNoise(0.5), method=method, progress=False)
        >>> bool(np.std(result.signal - x) < np.std(y - x))
        True
    """

    samples: int = 100
    steps: int = 30
    optimizer: OptimizerCallable | None = None

    def __post_init__(self) -> None:
        self._check_settings(samples=1, steps=1)

    def _stages(self, problem: Problem) -> Stages:
        return SingleStage(self, [self.steps])


def match_observation(problem: Problem, samples: int) -> Goal:
    return Goal(problem.target, problem.weights(problem.target), samples=samples)


class SingleStage(Stages):
    def begin(self, stage: int, problem: Problem, estimate: Tensor) -> Goal:
        return match_observation(problem, self.method.samples)
