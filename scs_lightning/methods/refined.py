"""The default method, in three stages.

1. Separate. A few steps of Algorithm 1 turn y into a pilot: an x̂ that has the signal's statistics, but still
   has noise in its pixels. A restorer that needs no pilot skips this stage.
2. Restore. A denoiser is fitted to the pilot and the noise, and applied to y. That picture, moved
   towards Wiener's as far as the field is Gaussian (`restorers/wiener.py`), is `denoised`.
3. Correct. That picture is too smooth. It gets back the power that it lacks (`restorers/texture.py`), and one
   stage of Algorithm 3 (`bias_corrected.py`) mends its other statistics. This x̂ is `signal`.

Behind a beam, the picture's scales that y shows get their texture from a sharpened y, and the others from a
cautious continuation of the spectrum (`restorers/beam/`).

Only the first and the last take optimiser steps: the restoring is done as the last one begins.
`restorers/choice.py` picks the restorer and the settings that suit the noise.
"""

from dataclasses import dataclass, replace

from torch import Tensor

from ..errors import InputError
from ..representations.encoder import within_channels
from ..restorers.beam.unseen import random_detail, with_unseen
from ..restorers.choice import Plan, choose_plan
from ..restorers.external import Denoiser
from ..restorers.modes import Modes
from ..restorers.texture import add_texture
from ..restorers.trained.denoiser import TrainedDenoiser
from ..restorers.wiener import lean_to_wiener, with_observed_mean, without_leak
from .base import Goal, Method, Stages
from .bias_corrected import remove_bias
from .problem import Problem
from .vanilla import match_observation

_FEWEST_FOR_ERRORS = 12  # samples: they know a spread to about a fifth

_Restored = tuple[Tensor, Tensor, Tensor | None]
"""The picture of least error, one with texture, and the map of structure from `add_texture`."""


@dataclass
class Refined(Method):
    """The default, for any noise: `denoised` for the eye and for PSNR, and `signal` for statistics.

    It lowers E‖φ(x + ε) − φ(y)‖² to get a pilot, restores y with the pilot's help, gives that picture
    texture, and then lowers ‖φ(x) + B − φ(y)‖², where B is the bias that the noise adds to φ.

    Below, Poisson noise counts as Gaussian.

    Args:
        samples: The noise samples of each step of the separation: by default 2 under Gaussian noise, or 8.
        steps: The steps of the separation: by default 7 under Gaussian noise, or 20.
        passes: Under Gaussian noise, the passes that refine the patch estimate.
        training_steps: The steps that train the network, for a noise that needs one.
        correction_samples: The samples that measure the bias. The error bars take as many, from 12 to 20.
        correction_steps: The steps of the correction: by default 7 under Gaussian noise, or 10.
        denoiser: A `TrainedDenoiser`, which joins the built-in restorer. Or a function that makes `denoised`
            in place of it: it gets y as a float32 (C, H, W) tensor in the image's units, with holes filled,
            and returns the same.

    Example:
        >>> result = scs.separate(y, scs.GaussianNoise(0.5), method=scs.Refined(passes=2), progress=False)
        >>> bool(np.std(result.denoised - x) < np.std(y - x) / 2)
        True
    """

    samples: int | None = None
    steps: int | None = None
    passes: int = 6
    training_steps: int = 600
    correction_samples: int = 32
    correction_steps: int | None = None
    denoiser: TrainedDenoiser | Denoiser | None = None

    def __post_init__(self) -> None:
        self._check_settings(samples=1, steps=1, passes=0, training_steps=1)
        self._check_settings(correction_samples=2, correction_steps=1)
        if self.denoiser is not None and not callable(self.denoiser):
            raise InputError(
                f"denoiser is a {type(self.denoiser).__name__}. Give a TrainedDenoiser, or a function from a "
                "(C, H, W) tensor to another, such as lambda y: network(y[None])[0]."
            )

    def _stages(self, problem: Problem) -> Stages:
        shape, geometry = problem.observation.shape[1:], problem.observation.geometry
        if not any(geometry.scales(shape)):
            raise InputError(
                f"The image is {geometry.describe((1, *shape))}, too small for Refined. "
                f"Give at least {geometry.smallest}, or use Vanilla."
            )
        plan = choose_plan(problem.sampler, self.passes, self.training_steps, self.denoiser)
        return SeparateThenCorrect(self, plan)


class SeparateThenCorrect(Stages):
    def __init__(self, method: Refined, plan: Plan) -> None:
        separation = [method.steps or plan.steps] if plan.restorer.needs_pilot else []
        super().__init__(method, [*separation, method.correction_steps or plan.correction_steps])
        self.plan, self.is_shrunk = plan, plan.shrinks_correction and plan.trusts_picture
        self.error_samples = min(max(method.correction_samples, _FEWEST_FOR_ERRORS), self.error_samples)

    def leaves_out_traced(self, stage: int) -> bool:
        """The correction is of the whole signal, since its statistics are those that are reported."""
        return stage < len(self.ends) - 1

    def begin(self, stage: int, problem: Problem, estimate: Tensor) -> Goal:
        is_last = stage == len(self.ends) - 1
        return self._correct(stage, problem, estimate) if is_last else self._separate(problem)

    def _separate(self, problem: Problem) -> Goal:
        self.plan.restorer.prepare(problem.observation.device)
        goal = match_observation(problem, self.method.samples or self.plan.samples)
        # A pilot gains nothing from the statistics between channels, which are slow.
        weights = within_channels(goal.weights)
        return replace(goal, weights=weights, redraws=self.ends[0] > self.plan.steps_on_one_batch)

    def _correct(self, stage: int, problem: Problem, estimate: Tensor) -> Goal:
        """Moves x̂ from the pilot to the textured picture, and sets the goal of Algorithm 3 from there."""
        problem.encoder.release()
        # What a tracer predicts is known already, so only the remainder is restored.
        rest, traced = (problem, 0) if problem.traced is None else (problem.remainder, problem.traced)
        denoised, textured, structure = self._restore(rest, estimate - traced)
        self.denoised = denoised + traced
        estimate.copy_(textured + traced)
        goal = remove_bias(
            problem, estimate, self.method.correction_samples, stage, self.plan.shrinks_correction
        )
        # Pixels move as far as they have structure about them. Left free, smooth parts would get ripples.
        return replace(goal, preconditioner=structure)

    def picture(self, problem: Problem, pilot: Tensor) -> Tensor:
        """`denoised` alone."""
        rest, traced = (problem, 0) if problem.traced is None else (problem.remainder, problem.traced)
        return self._restore(rest, pilot - traced, adds_texture=False)[0] + traced

    def _restore(self, problem: Problem, pilot: Tensor, adds_texture: bool = True) -> _Restored:
        sampler, restorer = problem.sampler, self.plan.restorer
        if (beam := problem.deconvolution) is not None:
            picture, sharpened = restorer.restore(pilot, sampler, beam), problem.sharpened
            unseen = beam.unseen(picture)
            denoised, textured, structure = self._finish(
                sharpened, sharpened.modes(), picture - unseen, adds_texture
            )
            detail = random_detail(picture, beam, sampler.generator("unseen detail"))
            textured = with_unseen(textured, picture, beam, [each.cautious for each in beam.spectra], detail)
            return denoised + unseen, textured, structure
        if not sampler.variance.any():
            picture = sampler.observation.pixels - sampler.mean
            return picture, picture, None
        modes = problem.modes()
        return self._finish(problem, modes, restorer.restore(pilot, sampler, modes), adds_texture)

    def _finish(self, problem: Problem, modes: Modes, picture: Tensor, adds_texture: bool) -> _Restored:
        plan, sampler, denoised = self.plan, problem.sampler, picture
        if plan.leans_to_wiener:
            # The texture goes on the restorer's own picture, which is less Gaussian, as the truth is.
            picture = without_leak(with_observed_mean(picture, modes), modes)
            denoised = lean_to_wiener(picture, modes)
        if not adds_texture:
            return denoised, picture, None
        uses_residual = plan.most_kurtosis is None or modes.noise_kurtosis(sampler) < plan.most_kurtosis
        textured, structure = add_texture(picture, modes, uses_residual)
        if uses_residual and plan.shares_by_region:
            textured = problem.local_power(denoised, modes).corrected(textured, picture)
        return denoised, textured, structure
