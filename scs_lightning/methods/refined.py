"""Separate, restore, correct.

Algorithm 1 leaves an x̂ with the clean image's statistics, so whatever best maps x̂ + ε back to x̂ also
denoises y. That picture lacks some power, which one round of Algorithm 3 brings back.
"""

from dataclasses import dataclass

from torch import Tensor

from ..errors import InputError
from ..errors.checks import size_text
from ..restorers.base import restore
from ..restorers.gaussian import PatchRestorer
from ..restorers.network import NetworkRestorer
from .base import Goal, Method, Stages
from .bias_corrected import remove_bias
from .problem import Problem
from .vanilla import match_observation

_SMALLEST_SIDE = 16


@dataclass
class Refined(Method):
    """The default, for any noise: `denoised` for the eye and for PSNR, and `signal` for statistics.

    Args:
        samples: The noise samples of each step of the separation.
        steps: The steps of the separation.
        passes: Under Gaussian noise, the passes that refine the patch estimate.
        training_steps: Under any other noise, the steps that train the network.
        correction_samples: The noise samples that measure the bias.
        correction_steps: The steps of the correction.
    """

    samples: int = 8
    steps: int = 20
    passes: int = 6
    training_steps: int = 600
    correction_samples: int = 32
    correction_steps: int = 10

    def __post_init__(self) -> None:
        self._check_settings(samples=1, steps=1, passes=0, training_steps=1)
        self._check_settings(correction_samples=2, correction_steps=1)

    def _stages(self, problem: Problem) -> Stages:
        if min(size := problem.observation.shape[1:]) < _SMALLEST_SIDE:
            raise InputError(
                f"The image is {size_text(size)}, too small for Refined. "
                f"Give at least {_SMALLEST_SIDE} pixels on each side, or use Vanilla."
            )
        stages = SeparateThenCorrect(self, [self.steps, self.correction_steps])
        # Noise that is far from Gaussian can be told from the signal almost pixel by pixel. The picture's
        # statistics are then better than any that φ(y) gives, and a full correction would put noise back.
        stages.cautious = problem.sampler.covariance is None
        return stages


class SeparateThenCorrect(Stages):
    def begin(self, stage: int, problem: Problem, estimate: Tensor) -> Goal:
        if stage == 0:
            return match_observation(problem, self.method.samples)
        problem.encoder.release()
        method, is_gaussian = self.method, problem.sampler.covariance is not None
        restorer = PatchRestorer(method.passes) if is_gaussian else NetworkRestorer(method.training_steps)
        self.denoised = restore(restorer, estimate, problem.sampler)
        estimate.copy_(self.denoised)
        return remove_bias(problem, estimate, self.method.correction_samples, stage, self.cautious)
