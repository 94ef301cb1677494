"""What every algorithm is made of: settings, and a callback that takes the module through its stages."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.utilities import move_data_to_device
from torch import Tensor

from ..errors import InputError
from ..errors.checks import whole_number
from ..noise import Noise
from ..noise.found import FoundNoise
from ..noise.gaussian import is_gaussian
from ..noise.sum import parts_of
from ..representations import Representation
from ..representations.encoder import Statistics
from .problem import Problem

OptimizerCallable = Callable[[Iterable], torch.optim.Optimizer]


@dataclass
class Work:
    """The state of a separation that its stages read: the problem, x̂, and the number of steps done."""

    problem: Problem
    estimate: Tensor  # x̂
    step: int = 0


class Method(ABC):
    """An algorithm and its settings: `Refined`, `Vanilla`, `Diffusive`, `Perturbative` or `BiasCorrected`.

    Example:
        >>> scs.Vanilla(samples=8).check(scs.GaussianNoise(1), scs.WPH())  # raises if they do not go together
    """

    def check(self, noise: Noise, representation: Representation) -> None:  # noqa: B027 - most take anything
        """Raises `InputError` for a noise or a representation that this method cannot take."""

    @abstractmethod
    def _stages(self, problem: Problem) -> "Stages": ...

    def _check_settings(self, **least: int) -> None:
        """The named counts, which may be None only if they are so by default, and the optimiser."""
        for name, lowest in least.items():
            if getattr(self, name) is not None or getattr(type(self), name) is not None:
                setattr(self, name, whole_number(name, getattr(self, name), lowest))
        if (optimizer := getattr(self, "optimizer", None)) is not None and not callable(optimizer):
            raise InputError(
                f"optimizer is a {type(optimizer).__name__}. Give a callable from parameters to an "
                "optimiser, such as lambda parameters: torch.optim.Adam(parameters, lr=0.05)."
            )

    def _require_gaussian(self, noise: Noise) -> None:
        """Impulses and lines are out of y before any method sees it."""
        for part in parts_of(noise):
            if not (is_gaussian(part) or isinstance(part, FoundNoise)):
                raise InputError(
                    f"{type(self).__name__} splits the noise into smaller ones, which needs GaussianNoise. "
                    f"For {type(part).__name__}, use Refined, Vanilla or BiasCorrected."
                )


def stages_of(method: Method, work: Work) -> "Stages":
    stages = method._stages(work.problem)
    stages.work = work
    return stages


@dataclass
class Goal:
    """A stage minimises the mean of Σ weights × |φ(A x + αε) − target|² over `samples` draws of ε."""

    target: Statistics
    weights: Statistics
    alpha: float = 1.0
    samples: int = 0  # with none, the loss is the same at every step
    preconditioner: Tensor | None = None  # for L-BFGS: how far each pixel moves for one gradient
    redraws: bool = True  # whether each step has fresh noise


def _where_the_noise_is(goal: Goal, problem: Problem) -> Goal:
    """Noisy pixels give φ(y) its scatter, so they are the ones to move. Exact pixels stay as they are."""
    if (unevenness := problem.sampler.unevenness) is None:
        return goal
    own = 1 if goal.preconditioner is None else goal.preconditioner
    return replace(goal, preconditioner=own * unevenness.square().clamp_max(1))


class Stages(Callback):
    """Sets the goal at the start of each stage, and restarts the optimiser. Subclasses define `begin`."""

    work: Work
    is_shrunk = False  # whether a misfit within the noise's spread is left in on purpose
    error_samples = 20  # that measure the spread in the error bars

    def __init__(self, method: Any, lengths: list[int]) -> None:
        self.method, self.ends = method, list(accumulate(lengths))
        self.optimizer: OptimizerCallable | None = getattr(method, "optimizer", None)
        self.stage, self.goal = -1, Goal({}, {})
        self.denoised: Tensor | None = None  # the best picture, where that is not x̂

    def begin(self, stage: int, problem: Problem, estimate: Tensor) -> Goal:
        """The goal of `stage`, given x̂ as the stage before left it. One that sees all of x̂ may move it."""
        raise NotImplementedError

    def loss(self, problem: Problem, estimate: Tensor, noise: Iterable[Tensor]) -> Tensor:
        return problem.encoder.misfit(
            self.seen(problem, estimate), noise, self.goal.target, self.goal.weights
        )

    def seen(self, problem: Problem, estimate: Tensor) -> Tensor:
        """What the noise is added to in the loss."""
        return problem.blurred(estimate)

    def leaves_out_traced(self, stage: int) -> bool:
        """Whether, given a tracer, that stage separates only what the tracer does not predict."""
        return True

    def current_loss(self, noise: Iterable[Tensor]) -> Tensor:
        problem, traced = self._seen_by(self.stage)
        estimate = self.work.estimate
        return self.loss(problem, estimate if traced is None else estimate - traced, noise)

    def _seen_by(self, stage: int) -> tuple[Problem, Tensor | None]:
        problem = self.work.problem
        is_whole = problem.traced is None or not self.leaves_out_traced(stage)
        return (problem, None) if is_whole else (problem.remainder, problem.traced)

    @property
    def step_in_stage(self) -> int:
        return self.work.step - (self.ends[self.stage - 1] if self.stage > 0 else 0)

    def on_train_batch_start(self, trainer: Trainer, *args: Any) -> None:
        # By step and not by epoch: Lightning starts no epoch when it resumes in the middle of one.
        work, stage = self.work, bisect_right(self.ends, self.work.step)
        if self.stage < stage < len(self.ends):
            trainer.optimizers[0].state.clear()  # first, since L-BFGS alone holds twenty images
            with work.problem.at_work(), torch.no_grad():
                (problem, traced), estimate = self._seen_by(stage), work.estimate.detach()
                goal = self.begin(stage, problem, estimate if traced is None else estimate - traced)
                self.stage, self.goal = stage, _where_the_noise_is(goal, problem)

    def to(self, device: torch.device) -> None:
        for name in ("target", "weights", "preconditioner"):
            setattr(self.goal, name, move_data_to_device(getattr(self.goal, name), device))
        self.denoised = move_data_to_device(self.denoised, device)

    def snapshot(self) -> dict[str, Any]:
        """Tensors and primitives only, so that a checkpoint loads without unpickling."""
        # torch.save refuses real and complex views of one buffer.
        target = {key: values.clone() for key, values in self.goal.target.items()}
        return {"stage": self.stage, "goal": vars(self.goal) | {"target": target}, "denoised": self.denoised}

    def resume(self, snapshot: dict[str, Any]) -> None:
        self.stage, self.denoised = snapshot["stage"], snapshot["denoised"]
        self.goal = Goal(**snapshot["goal"])
