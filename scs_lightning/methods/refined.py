"""Separate, restore, correct.

Algorithm 1 leaves an x̂ with the clean image's statistics, so whatever best maps x̂ + ε back to x̂ also
denoises y. That picture lacks some power, which one round of Algorithm 3 brings back.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from torch import Tensor

from ..checks import size_text, whole_number
from ..errors import InputError
from ..gradients import default_modes
from ..problem import Problem
from ..restorers.base import Restorer, restore
from ..restorers.gaussian import PatchRestorer
from ..restorers.network import NetworkRestorer
from .base import Goal, Method, Stages
from .bias_corrected import remove_bias
from .vanilla import match_observation

if TYPE_CHECKING:
    from ..module import SeparationModule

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
        least = {"passes": 0, "correction_samples": 2}
        for name in Refined.__dataclass_fields__:
            setattr(self, name, whole_number(name, getattr(self, name), least.get(name, 1)))

    def _stages(self, problem: Problem) -> Stages:
        if min(size := problem.observation.shape[1:]) < _SMALLEST_SIDE:
            raise InputError(
                f"The image is {size_text(size)}, too small for Refined. "
                f"Give at least {_SMALLEST_SIDE} pixels on each side, or use Vanilla."
            )
        gaussian = problem.sampler.covariance is not None
        return SeparateThenCorrect(
            self, PatchRestorer(self.passes) if gaussian else NetworkRestorer(self.training_steps)
        )


class SeparateThenCorrect(Stages):
    def __init__(self, method: Refined, restorer: Restorer) -> None:
        super().__init__([method.steps, method.correction_steps], optimizer=None)
        self.method, self._restoration = method, Restoration(restorer)
        # Noise that is far from Gaussian can be told from the signal almost pixel by pixel. The picture's
        # statistics are then better than any that φ(y) gives, and a full correction would put noise back.
        self.cautious = isinstance(restorer, NetworkRestorer)

    def callbacks(self) -> list[Callback]:
        return [self._restoration, self]

    def begin(self, stage: int, problem: Problem, estimate: Tensor) -> Goal:
        if stage == 0:
            return match_observation(problem, self.method.samples)
        return remove_bias(problem, estimate, self.method.correction_samples, stage, self.cautious)


class Restoration(Callback):
    """Between the two stages, moves x̂ to the restorer's picture, and keeps that as `denoised`."""

    def __init__(self, restorer: Restorer) -> None:
        self._restorer = restorer

    @default_modes()
    @torch.no_grad()
    def on_train_batch_start(
        self, trainer: Trainer, pl_module: LightningModule, batch: Any, batch_idx: int
    ) -> None:
        module: SeparationModule = pl_module  # type: ignore[assignment]
        stages = module._stages
        if len(module.history) == stages.ends[0] and stages.denoised is None:
            module._release_memory()
            stages.denoised = restore(self._restorer, module.estimate.detach(), module._problem.sampler)
            module.estimate.copy_(stages.denoised)
