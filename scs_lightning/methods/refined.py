"""Separate, restore, correct.

Algorithm 1 leaves an x̂ with the clean image's statistics, so whatever best maps x̂ + ε back to x̂ also
denoises y. That picture gets back the texture that it lacks, and one round of Algorithm 3 does the rest.
"""

from dataclasses import dataclass, replace

from torch import Tensor

from ..errors import InputError
from ..representations.encoder import within_channels
from ..restorers.choice import needs_stand_in, pictures, prepare
from ..restorers.external import Denoiser, apply_denoiser
from ..restorers.texture import add_texture
from .base import Goal, Method, Stages
from .bias_corrected import remove_bias
from .problem import Problem
from .vanilla import match_observation

# Patches need only a rough pilot. A network is trained on x̂, which must be as good as it can be.
_IN_GAUSSIAN_NOISE = {"samples": 2, "steps": 7, "correction_steps": 7}
_FEWEST_FOR_ERRORS = 12
_MOST_STEPS_ON_ONE_BATCH = 10  # so few do not fit its noise, and need one evaluation each in place of two
FULL_COUNTS = {
    "samples": 8,
    "steps": 20,
    "correction_steps": 10,
}  # the first release's defaults, under any noise


@dataclass
class Refined(Method):
    """The default, for any noise: `denoised` for the eye and for PSNR, and `signal` for statistics.

    Args:
        samples: The noise samples of each step of the separation: by default 2 under Gaussian noise, or 8.
        steps: The steps of the separation: by default 7 under Gaussian noise, or 20.
        passes: Under Gaussian noise, the passes that refine the patch estimate.
        training_steps: Under any other noise, the steps that train the network.
        correction_samples: The samples that measure the bias. The error bars take as many, from 12 to 32.
        correction_steps: The steps of the correction: by default 7 under Gaussian noise, or 10.
        denoiser: A function that makes `denoised`, in place of the separation and the restorer. It gets y
            as a float32 (C, H, W) tensor in the image's units, with holes filled, and returns the same.
    """

    samples: int | None = None
    steps: int | None = None
    passes: int = 6
    training_steps: int = 600
    correction_samples: int = 32
    correction_steps: int | None = None
    denoiser: Denoiser | None = None

    def __post_init__(self) -> None:
        self._check_settings(samples=1, steps=1, passes=0, training_steps=1)
        self._check_settings(correction_samples=2, correction_steps=1)
        if self.denoiser is not None and not callable(self.denoiser):
            raise InputError(
                f"denoiser is a {type(self.denoiser).__name__}. Give a function from a (C, H, W) tensor to "
                "another, such as lambda y: network(y[None])[0]."
            )

    def _stages(self, problem: Problem) -> Stages:
        shape, geometry = problem.observation.shape[1:], problem.observation.geometry
        if not any(geometry.scales(shape)):
            raise InputError(
                f"The image is {geometry.describe((1, *shape))}, too small for Refined. "
                f"Give at least {geometry.smallest}, or use Vanilla."
            )
        is_separated = self.denoiser is None and needs_stand_in(problem.sampler)
        separation = [_count(self, "steps", problem)] if is_separated else []
        stages = SeparateThenCorrect(self, [*separation, _count(self, "correction_steps", problem)])
        # Noise that is far from Gaussian can be told from the signal almost pixel by pixel. The picture's
        # statistics are then better than any that φ(y) gives, and a full correction would put noise back.
        stages.cautious = problem.sampler.covariance is None
        stages.error_samples = min(max(self.correction_samples, _FEWEST_FOR_ERRORS), stages.error_samples)
        return stages


def _count(method: Refined, name: str, problem: Problem) -> int:
    return (
        getattr(method, name)
        or (FULL_COUNTS if problem.sampler.covariance is None else _IN_GAUSSIAN_NOISE)[name]
    )


class SeparateThenCorrect(Stages):
    def leaves_out_known(self, stage: int) -> bool:
        return stage < len(self.ends) - 1

    def begin(self, stage: int, problem: Problem, estimate: Tensor) -> Goal:
        if stage < len(self.ends) - 1:
            prepare(problem.sampler)
            # This x̂ is only a pilot, which gains nothing from the slow statistics between channels.
            goal = match_observation(problem, _count(self.method, "samples", problem))
            redraws = problem.sampler.covariance is None or self.ends[0] > _MOST_STEPS_ON_ONE_BATCH
            return replace(goal, weights=within_channels(goal.weights), redraws=redraws)
        problem.encoder.release()
        if (known := problem.known) is None:
            self.denoised, textured, freedom = self._restore(problem, estimate)
        else:
            denoised, textured, freedom = self._restore(problem.remainder, estimate - known)
            self.denoised, textured = denoised + known, textured + known
        estimate.copy_(textured)
        goal = remove_bias(problem, estimate, self.method.correction_samples, stage, self.cautious)
        return replace(goal, freedom=freedom)

    def _restore(self, problem: Problem, stand_in: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        """The best picture, one with texture, and how freely each pixel of that may move."""
        method, sampler = self.method, problem.sampler
        if not sampler.variance.any():
            picture = sampler.observation.pixels - sampler.mean
            return picture, picture, None
        modes = problem.modes()
        if method.denoiser is not None:
            denoised = picture = apply_denoiser(method.denoiser, sampler)
        else:
            denoised, picture = pictures(stand_in, modes, sampler, method.passes, method.training_steps)
        return denoised, *add_texture(picture, modes)
