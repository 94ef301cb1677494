"""One noisy image as a LightningModule whose only parameter is x̂."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from math import isfinite
from typing import Any

import torch
from pytorch_lightning import Callback
from torch import Tensor, nn

from ..cpu.memory import LARGE, make_room
from ..cpu.threads import torch_threads
from ..errors import InputError, InputWarning
from ..errors.checks import instance_of, whole_number
from ..errors.warning_filters import filtered
from ..fields.arrays import integer_range
from ..fields.carriers import Carrier
from ..fields.choice import geometry_named
from ..fields.observation import Observation
from ..instrument.beam import Beam, known_beam
from ..methods import Method, Refined
from ..methods.base import Work, stages_of
from ..methods.problem import Problem
from ..methods.refined import SeparateThenCorrect
from ..migrations.checkpoints import former_method, former_problem, upgraded
from ..noise import GaussianNoise, Noise
from ..noise.observation_model import ObservationModel, observe
from ..noise.sampler import NoiseBatch
from ..noise.units import noise_for
from ..optimising.lbfgs import NoisyLBFGS
from ..representations import WPH, Representation
from ..representations.base import settled
from ..representations.gradients import default_modes
from ..results.bootstrap import Bootstrap, Separator
from ..results.check import check_against_data
from ..results.result import Result, new_result
from ..results.scoring import Scorer
from ..results.truths import Truths
from ..results.uncertainty import standard_errors
from . import checkpoints
from .advice import advise
from .guards import check_strategy, check_trainer
from .instrument import as_given, instrument_settings, through_instrument
from .training import SteppedModule, fit_module, trainer_place

_OF_A_DENOISER = "The (image is unlike|noise is unlike|denoiser)"  # warnings that only hold for y itself
_UNDAMPED_STEPS = 30
_LEAST_PROBED = 12  # samples that a line search sees; of many more, an eighth


class SeparationModule(SteppedModule):
    """Brings its own callbacks and batches, and stops itself: `Trainer().fit(module)`, then `result()`.

    The arguments are those of `separate`, and `data_range` is the full range of the integers that a
    float image came from, for PSNR and for `ConvNet`.

    Attributes:
        estimate: x̂ as (C, H, W), on the scale where each channel of y has mean 0 and variance 1.
        history: What was logged at each step so far.

    Example:
        >>> module = scs.SeparationModule(y, scs.GaussianNoise(0.5), scs.Vanilla(samples=4, steps=3))
        >>> module.estimate.shape
        torch.Size([1, 48, 48])
    """

    _gives_advice = True
    _origin: dict[str, Any] | None = None  # the format and the signature of an earlier release's checkpoint

    @default_modes()
    def __init__(
        self,
        observed: Any,
        noise: Noise | None = None,
        method: Method | None = None,
        representation: Representation | None = None,
        mask: Any = None,
        reference: Any = None,
        initial: Any = None,
        seed: int = 0,
        data_range: float | None = None,
        repeats: Any = None,
        tracer: Any = None,
        geometry: str = "plane",
        stokes: bool | None = None,
        beam: Beam | None = None,
        mixing: Sequence[float] | None = None,
    ) -> None:
        super().__init__()
        noise = GaussianNoise() if noise is None else noise
        method = Refined() if method is None else method
        representation = WPH(periodic=None) if representation is None else representation
        instance_of("noise", noise, Noise, "GaussianNoise(sigma=25)")
        instance_of("method", method, Method, "Vanilla()")
        instance_of("representation", representation, Representation, "WPH()")
        if beam is not None:
            instance_of("beam", beam, Beam, "Beam(fwhm=3)")
        noise, self._carrier = noise_for(observed, noise), Carrier.of(observed)
        partners = {"The reference": reference, "The initial image": initial, "A repeat": repeats}
        reference, initial, repeats = (self._carrier.converted(each, name) for name, each in partners.items())
        mask, tracer = map(self._carrier.aligned, (mask, tracer))
        method.check(noise, representation)
        if data_range is None and reference is not None:
            data_range = integer_range(reference)
        with torch_threads(1):
            self._given = noise
            self._observe = partial(_observed, observed, mask, tracer, geometry, data_range, repeats)
            # Replacing a value in one band would spoil the differences that cancel the other components.
            observation, given = self._observe(noise, stokes=stokes, adds_impulses=mixing is None)
            if observation.pixels[0].numel() > LARGE:
                make_room()
            self._follows_edges = getattr(representation, "periodic", True) is None
            representation = settled(representation, observation)
            self._is_given = given.noise.describes_level()
            observation, model, self._bands = through_instrument(
                observation, given, beam, mixing, representation
            )
            self._reference = None if reference is None else observation.normalise(reference, "The reference")
            seed = whole_number("seed", seed, least=-(2**63))
            problem = Problem(observation, model, representation, seed)
            self.estimate = nn.Parameter(problem.start(initial))
            self._work = Work(problem, self.estimate)
            self._stages = stages_of(method, self._work)
            self._scorer = self._new_scorer()
            self._noise_is_questioned = self._gives_advice and advise(
                problem, given.noise, self._bands is not None, self._follows_edges
            )
        self._has_initial, self._given_on = initial is not None, observation.style.device
        self.history: list[dict[str, float]] = []
        self._trainer_options: dict[str, Any] = {}  # those that decide the result, for `measure`
        self._noise: Iterable[Tensor] = ()
        self._more_noise: Iterable[Tensor] = ()  # the rest of a large batch, which no line search sees

    @property
    def total_steps(self) -> int:
        return self._stages.ends[-1]

    def configure_callbacks(self) -> list[Callback]:
        check_strategy(self.trainer.strategy)  # this is the last hook before ranks wait for each other
        return [self._stages]

    def configure_optimizers(self) -> torch.optim.Optimizer:
        if self._stages.optimizer is None:
            return NoisyLBFGS(self.estimate)
        optimizer = self._stages.optimizer([self.estimate])
        instance_of("The optimiser", optimizer, torch.optim.Optimizer, "torch.optim.Adam(parameters)")
        return optimizer

    def train_dataloader(self) -> "_Steps":
        return _Steps(self.total_steps)

    def setup(self, stage: str) -> None:
        trainer = self.trainer
        check_trainer(trainer, self._stages.method)
        clipping = {name: getattr(trainer, name) for name in ("gradient_clip_val", "gradient_clip_algorithm")}
        self._trainer_options = trainer_place(trainer.strategy.root_device) | clipping
        trainer.log_every_n_steps = 1  # type: ignore[attr-defined]

    @default_modes()
    def on_train_start(self) -> None:
        if self._work.problem.observation.device != self.estimate.device:
            self._work.problem = self._work.problem.to(self.estimate.device)
            self._scorer = self._new_scorer()
        self._work.estimate = self.estimate
        self._stages.to(self.estimate.device)

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> int | None:
        """Draws the step's noise once, so that the line search sees one loss."""
        if len(self.history) >= self.total_steps:
            self.trainer.should_stop = True
            return -1
        problem, goal, optimizer = self._work.problem, self._stages.goal, self.trainer.optimizers[0]
        is_split = isinstance(optimizer, NoisyLBFGS) and goal.redraws and goal.samples > 2 * _LEAST_PROBED
        probed = max(_LEAST_PROBED, goal.samples // 16 * 2) if is_split else goal.samples
        step = self._work.step - (0 if goal.redraws else self._stages.step_in_stage)
        draw = partial(NoiseBatch, problem.sampler, problem.encoder.embed, goal.alpha, step)
        with problem.at_work():
            self._noise = draw(probed, "step") if probed else ()
            self._more_noise = draw(goal.samples - probed, "rest", is_reused=False) if is_split else ()
        if isinstance(optimizer, NoisyLBFGS):
            optimizer.fixed_loss = not (goal.samples and goal.redraws)
            optimizer.preconditioner = goal.preconditioner
            optimizer.rest = 1 - probed / goal.samples if is_split else 0
            # Past the usual length, steps shrink, or each would add its batch's noise to x̂ for ever.
            late = self._stages.step_in_stage / _UNDAMPED_STEPS
            optimizer.param_groups[0]["lr"] = 1 / late**2 if goal.samples and late > 1 else 1.0
        return None

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        on_rest = getattr(self.trainer.optimizers[0], "on_rest", False) if self._more_noise else False
        return self._stages.current_loss(self._more_noise if on_rest else self._noise)

    def optimizer_step(self, *args: Any, **kwargs: Any) -> None:
        with self._work.problem.at_work():
            super().optimizer_step(*args, **kwargs)
            self._record_step()
        self._noise = self._more_noise = ()

    @torch.no_grad()
    def _record_step(self) -> None:
        """Before any callback can save a checkpoint of this step. The loss is that of the new x̂."""
        stages, optimizer = self._stages, self.trainer.optimizers[0]
        if isinstance(optimizer, NoisyLBFGS):
            loss = optimizer.loss
        else:
            loss = float(stages.current_loss(self._noise))
        # L-BFGS takes no step to a loss that is not finite, so a GPU need not be asked after each.
        is_checked = not isinstance(optimizer, NoisyLBFGS) or len(self.history) + 1 in stages.ends
        if (is_checked and not isfinite(float(self.estimate.sum()))) or not (self.history or isfinite(loss)):
            raise InputError(
                f"The separation became NaN or infinite at step {len(self.history)}. Check that the noise "
                "is in the image's units and the representation is finite, or lower the learning rate."
            )
        row = {"step": len(self.history), "loss": loss, "stage": stages.stage, "alpha": stages.goal.alpha}
        self.history.append(row | ({} if self._scorer is None else self._scorer(self.estimate.detach())))
        self._work.step = len(self.history)

    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        for name, value in self.history[-1].items():
            if name != "step" and not self.trainer.barebones:
                is_shown = name in ("loss", "psnr") and self.trainer.progress_bar_callback is not None
                self.log(name, float(value), prog_bar=is_shown, batch_size=1)
        for stopper in self.trainer.early_stopping_callbacks:
            stopper.on_train_epoch_end(self.trainer, self)  # the run is one epoch, so patience counts steps
        if len(self.history) >= self.total_steps:
            self.trainer.should_stop = True

    def on_train_end(self) -> None:
        if len(self.history) >= self.total_steps:
            self.trainer.optimizers[0].state.clear()
            self._work.problem.encoder.release()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoints.store(checkpoint, self._stages, self.history, self._origin, self._instrument)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        stored = checkpoints.read(checkpoint, self._instrument)
        if stored["format_version"] < checkpoints.FORMAT_VERSION:
            stored = upgraded(checkpoint, stored)
        self._origin = origin = stored.get("origin")
        if origin is not None:
            observation, follows = self._work.problem.observation, self._follows_edges
            problem = former_problem(origin, self._work.problem, self._given, self._observe, follows)
            self._work.problem = problem
            if self._reference is not None:
                reference = observation.give_back(self._reference)
                self._reference = problem.observation.normalise(reference, "The reference")
            self._scorer = self._new_scorer()
            # In place, since the Trainer holds the callback.
            vars(self._stages).update(vars(stages_of(former_method(origin, self._stages.method), self._work)))
        self.history = checkpoints.resume(stored, self._stages)
        self._work.step = len(self.history)

    @default_modes()
    def result(self) -> Result:
        """x̂ as it stands, with its statistics and their errors."""
        if len(self.history) < self.total_steps:
            done = f"{len(self.history)} of {self.total_steps} steps"
            warnings.warn(f"The separation is unfinished: it has run {done}.", InputWarning, stacklevel=3)
        problem, observation = self._work.problem, self._work.problem.observation
        signal, denoised = self.estimate.detach().to(observation.device), self._stages.denoised
        if problem.sampler.tied:  # rounding errors differ by channel, and the steps enlarge them
            signal = signal[:1].expand_as(signal)
        with problem.at_work(), torch.no_grad():
            problem.encoder.release()
            truths, stages = Truths(problem, signal, denoised), self._stages
            check = check_against_data(truths, denoised, self._is_given)
            if not (check.passed or self._noise_is_questioned):  # one warning for one cause
                warnings.warn(str(check), InputWarning, stacklevel=3)
            errors = standard_errors(truths, stages)
            problem.encoder.release()
            statistics = problem.encoder.give_back(problem.encoder.report(signal), observation)
            metrics = {} if self._scorer is None else self._scorer.summary(signal, denoised)
            problem.encoder.release()
            image, picture = observation.give_back(signal), signal.clone() if denoised is None else denoised
            given, view = as_given(problem, self._bands, picture)
            return new_result(
                observation.geometry,
                Bootstrap(problem, signal, denoised, stages.is_shrunk, self._separator(), given),
                bool(observation.stokes),
                view,
                self._carrier,
                signal=image,
                denoised=image if denoised is None else observation.give_back(denoised),
                statistics=statistics,
                statistics_error=problem.encoder.give_back(errors, observation),
                sigma=(self._bands or problem.as_observed().sampler).sigma,
                observed=given.observation.style.image(given.model.as_given(given.observation)),
                reference=None if self._reference is None else observation.give_back(self._reference),
                metrics=metrics,
                history=list(self.history),
                noise=self._bands.noise if self._bands else problem.model.whole_noise,
                tracer_gain=problem.tracer_gain(),
                check=check,
                representation=problem.representation,
            )

    @default_modes()
    def _picture(self) -> Tensor:
        """`denoised`, once the steps before the last stage are taken."""
        assert isinstance(self._stages, SeparateThenCorrect)
        problem = self._work.problem
        with problem.at_work(), torch.no_grad():
            problem.encoder.release()
            return self._stages.picture(problem, self.estimate.detach().to(problem.observation.device))

    def score(self, image: Any) -> dict[str, float]:
        """The PSNR and the errors of any image of y's shape and units, against the reference."""
        if self._scorer is None:
            raise InputError("There is nothing to score against. Give the module a reference.")
        with self._work.problem.at_work():
            image = self._carrier.converted(image, "The image to score")
            return self._scorer(self._work.problem.observation.normalise(image, "The image to score"))

    def _separator(self) -> Separator | str:
        if self._has_initial:
            return (
                "This separates again, and cannot make the initial image of another observation. "
                "Leave initial out, or give what made it as Refined(denoiser=function)."
            )
        problem, observation = self._work.problem, self._work.problem.observation
        tracer = observation.tracer
        if tracer is not None:
            tracer = observation.geometry.for_user(tracer).cpu().squeeze(1)
        options: dict[str, Any] = {
            "representation": problem.representation,
            "data_range": observation.data_range,
            "tracer": tracer,
            "geometry": observation.geometry.name,
            "stokes": observation.stokes,
            "beam": problem.model.beam and known_beam(problem.model.beam.transfers),
        }
        # A run that was stopped early is repeated as far as it went.
        trainer = self._trainer_options | {"max_steps": len(self.history)}
        return partial(_estimates, trainer=trainer, method=self._stages.method, **options)

    @property
    def _instrument(self) -> dict[str, Any]:
        return instrument_settings(self._work.problem, self._bands)

    def _new_scorer(self) -> Scorer | None:
        return None if self._reference is None else Scorer(self._work.problem, self._reference)


def _observed(
    y: Any, mask: Any, tracer: Any, geometry: str, data_range: Any, repeats: Any, noise: Noise, **options: Any
) -> tuple[Observation, ObservationModel]:
    options |= {"data_range": data_range, "repeats": repeats}
    observation, model = observe(y, noise, mask, geometry_named(geometry), **options)
    return observation if tracer is None else observation.with_tracer(tracer), model


class _Repetition(SeparationModule):
    _gives_advice = False  # the first separation has given it


def _estimates(y: Any, noise: Noise, seed: int, trainer: dict[str, Any], **options: Any) -> tuple[Any, Any]:
    module = _Repetition(y, noise, seed=seed, **options)
    with filtered("ignore", InputWarning, _OF_A_DENOISER):
        fit_module(module, progress=False, **trainer)
    planes, denoised = module._work.problem.observation.planes, module._stages.denoised
    return (signal := planes(module.estimate)), signal if denoised is None else planes(denoised)


class _Steps:
    """One empty batch for each step. A DataLoader would draw from torch's global generator."""

    def __init__(self, count: int) -> None:
        self._count = count

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[int]:
        return iter(range(self._count))

    # The module counts its own steps, so nothing is saved. These tell Lightning that resuming is safe.
    def state_dict(self) -> dict[str, Any]:
        return {}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        pass
