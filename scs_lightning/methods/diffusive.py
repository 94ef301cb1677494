"""Algorithm 2: split ε into Σ αᵢεᵢ with Σ αᵢ² = 1, and take the parts away one at a time.

Stage i minimises E‖φ(x + αᵢε) − φ(x̂)‖², where x̂ is what the stage before left.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import floor
from typing import Any

from torch import Tensor

from ..errors import InputError
from ..errors.checks import finite_number
from ..noise import Noise
from ..representations import Representation
from .base import Goal, Method, OptimizerCallable, Stages
from .problem import Problem

_MOST_STAGES = 30
_ALPHA_TOLERANCE = 1e-3  # lets 0.707 stand for 1/√2


@dataclass
class Diffusive(Method):
    """The paper's Algorithm 2, for Gaussian noise: x̂ᵢ minimises E‖φ(x + αᵢε) − φ(x̂ᵢ₋₁)‖², from x̂₀ = y.

    Args:
        stages: P. None takes ⌊10σ⌋, between 1 and 30, with σ in units of the signal's standard deviation.
        samples: Q, the noise samples of each step.
        steps: T, the steps of each stage.
        alphas: The α of each stage, first to last; their squares sum to one. None makes them equal.
        optimizer: A callable from parameters to a torch optimiser, in place of L-BFGS.

    Example:
        >>> method = scs.Diffusive(2, samples=8, steps=5)
        >>> result = scs.separate(y, scs.GaussianNoise(0.5), method=method, progress=False)
        >>> bool(np.std(result.signal - x) < np.std(y - x))
        True
    """

    stages: int | None = None
    samples: int = 100
    steps: int = 30
    alphas: Sequence[float] | None = None
    optimizer: OptimizerCallable | None = None

    def __post_init__(self) -> None:
        self._check_settings(stages=1, samples=1, steps=1)
        self.alphas = None if self.alphas is None else _checked_alphas(self.alphas, self.stages)

    def check(self, noise: Noise, representation: Representation) -> None:
        self._require_gaussian(noise)

    def _stages(self, problem: Problem) -> Stages:
        return AlphaSteps(self, self.alphas or equal_alphas(self.stages, problem))


class AlphaSteps(Stages):
    def __init__(self, method: Any, alphas: Sequence[float]) -> None:
        super().__init__(method, [method.steps] * len(alphas))
        self.alphas = alphas

    def begin(self, stage: int, problem: Problem, estimate: Tensor) -> Goal:
        alpha = self.alphas[stage]
        target = problem.target if stage == 0 else problem.encoder.of(self.seen(problem, estimate))
        return Goal(target, problem.weights(target, alpha), alpha, self.method.samples)

    def seen(self, problem: Problem, estimate: Tensor) -> Tensor:
        """A x̂ cannot hold the noise of the later stages at the scales that a beam wipes out. So y's does."""
        if problem.deconvolution is None:
            return estimate
        later = sum(alpha**2 for alpha in self.alphas[self.stage + 1 :])
        return problem.blurred(estimate) + later**0.5 * problem.deconvolution.left_by_start


def equal_alphas(stages: int | None, problem: Problem) -> list[float]:
    stages = stages or min(max(floor(10 * problem.noise_to_signal), 1), _MOST_STAGES)
    return [stages**-0.5] * stages


def _checked_alphas(given: Sequence[float], stages: int | None) -> list[float]:
    alphas = [finite_number("One of alphas", alpha) for alpha in given] if hasattr(given, "__len__") else []
    if not alphas or min(alphas) <= 0:
        raise InputError(
            f"alphas is {given!r}. Give positive numbers whose squares sum to one, such as [0.8, 0.6]."
        )
    if abs((total := sum(alpha**2 for alpha in alphas)) - 1) > _ALPHA_TOLERANCE:
        mended = [round(alpha / total**0.5, 5) for alpha in alphas]
        raise InputError(
            f"The squares of alphas sum to {total:.4g}, and must sum to one. "
            f"Give {mended}, or leave alphas out."
        )
    if stages not in (None, len(alphas)):
        raise InputError(f"stages is {stages}, but there are {len(alphas)} alphas. Leave stages out.")
    return alphas
