"""Algorithm 2 with the loss of Proposition 4.1, which needs no samples:

L(x, α) = ‖φ(x) − target‖² + α² (⟨JᴴJ, Σ⟩ + Re⟨⟨H, Σ⟩, φ(x) − target⟩) + o(α²)
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from ..errors import InputError
from ..errors.checks import some_of
from ..fields.arrays import squared
from ..noise import Noise
from ..representations import Representation
from ..representations.gradients import wide_sum
from ..representations.wph import CLASSES
from ..representations.wph.encoder import WPHEncoder, loss_weights
from ..representations.wph.representation import is_plain_wph
from .base import Goal, Method, OptimizerCallable, Stages
from .diffusive import AlphaSteps, equal_alphas
from .expansion import Expansion, Terms
from .problem import Problem

_MODULUS_FLOOR = 0.3  # of the stage's noise: the expansion of |w| fails where the noise outweighs w


@dataclass
class Perturbative(Method):
    """The paper's perturbative algorithm, for WPH and Gaussian noise: of any colour, with or without a σ map.

    It is `Diffusive` with E‖φ(x + αε) − target‖² expanded to second order in α, so it draws no noise.

    Args:
        stages: P. None takes ⌊10σ⌋, between 1 and 30, with σ in units of the signal's standard deviation.
        steps: T, the steps of each stage.
        classes: The WPH classes to fit. The result has all those of the representation.
        optimizer: A callable from parameters to a torch optimiser, in place of L-BFGS.

    Example:
        >>> method = scs.Perturbative(stages=2)
        >>> result = scs.separate(y, scs.GaussianNoise(0.5), method=method, progress=False)
        >>> bool(np.std(result.signal - x) < np.std(y - x))
        True
    """

    stages: int | None = None
    steps: int = 10
    classes: Sequence[str] | str = ("S11", "S01")
    optimizer: OptimizerCallable | None = None

    def __post_init__(self) -> None:
        self._check_settings(stages=1, steps=1)
        self.classes = some_of("classes", self.classes, CLASSES)

    def check(self, noise: Noise, representation: Representation) -> None:
        self._require_gaussian(noise)
        if not is_plain_wph(representation):
            raise InputError(
                f"Perturbative has closed forms for WPH only. For {type(representation).__name__}, "
                "use Refined, Vanilla, Diffusive or BiasCorrected."
            )
        if self.classes == ("C01",) and representation.scales == 1:
            raise InputError("C01 pairs two scales, and there is only one. Ask for more scales or classes.")

    def _stages(self, problem: Problem) -> Stages:
        if problem.encoder.cross:
            raise InputError(
                "Perturbative has no closed forms between channels, which cross and a complex image ask for. "
                "Use Refined, Vanilla, Diffusive or BiasCorrected."
            )
        return PerturbativeSteps(self, equal_alphas(self.stages, problem))


class PerturbativeSteps(AlphaSteps):
    _bound: tuple[Problem, Expansion] | None = None

    def _expansion(self, problem: Problem) -> Expansion:
        if self._bound is None or self._bound[0] is not problem:
            encoder, covariance = problem.encoder, problem.sampler.covariance
            assert isinstance(encoder, WPHEncoder)
            assert covariance is not None
            floor = _MODULUS_FLOOR * self.alphas[0]
            self._bound = problem, Expansion(encoder, covariance.by_channel(), self.method.classes, floor)
        return self._bound[1]

    def begin(self, stage: int, problem: Problem, estimate: Tensor) -> Goal:
        expansion, alpha = self._expansion(problem), self.alphas[stage]
        start = problem.sampler.observed if stage == 0 else self.seen(problem, estimate)
        target = expansion.statistics(start)
        weights = loss_weights(target["S11"], alpha**2 * expansion.noise_power)
        return Goal(target, {key: weights[key] for key in self.method.classes}, alpha)

    def loss(self, problem: Problem, estimate: Tensor, noise: Iterable[Tensor]) -> Tensor:
        goal = self.goal

        def of_block(place: tuple[int, int], block: dict[str, Terms]) -> Tensor:
            sums = []
            for key, (value, jacobian, hessian) in block.items():
                residual = value - goal.target[key][place]
                expanded = squared(residual) + goal.alpha**2 * (jacobian + (hessian * residual.conj()).real)
                sums.append(wide_sum(goal.weights[key][place] * expanded))
            return torch.stack(sums).sum()

        return self._expansion(problem).total(self.seen(problem, estimate), of_block)
