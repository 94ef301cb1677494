"""A quiet Trainer, and a separation on it."""

import inspect
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import Checkpoint, ProgressBar
from pytorch_lightning.loggers import Logger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import MisconfigurationException, SIGTERMException

from ..cpu.threads import torch_threads
from ..errors import OTHER_LIGHTNING, InputError
from ..errors.checks import as_list, instance_of
from ..errors.progress import tqdm
from ..internals.lightning import no_banners
from ..representations.gradients import default_modes
from .checkpoints import check_file
from .guards import check_strategy

# With these of the Trainer's options alone, nothing can read what a module logs.
_UNWATCHED = {"accelerator", "devices", "max_steps", "gradient_clip_val", "gradient_clip_algorithm"}


class SteppedModule(LightningModule):
    """What `fit_module` needs of a module."""

    history: list[dict[str, float]]
    _given_on: torch.device | None  # the device of the user's tensor

    @property
    def total_steps(self) -> int:
        raise NotImplementedError


class _StepBar(Callback):
    def __init__(self, module: SteppedModule) -> None:
        self._module = module
        self.bar = tqdm(total=module.total_steps, desc="separating", unit="step", file=sys.stderr)

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *args: Any) -> None:
        row = self._module.history[-1]
        shown = {name: row[name] for name in ("stage", "loss", "psnr") if name in row}
        self.bar.set_postfix(shown, refresh=False)
        self.bar.update(len(self._module.history) - self.bar.n)


def default_accelerator() -> str:
    """Not Lightning's "auto": on Apple's chips the tuned CPU path is the tested one."""
    return "cuda" if torch.cuda.is_available() else "cpu"


def trainer_place(device: torch.device) -> dict[str, Any]:
    """The Trainer's options for that one device."""
    return {"accelerator": device.type, "devices": 1 if device.index is None else [device.index]}


def _default_device(given: torch.device | None, options: dict[str, Any]) -> dict[str, Any]:
    """That of the tensor which was `given`, or else the current one. Lightning's would be the first."""
    usual = default_accelerator() if given is None or given.type == "cuda" else "cpu"
    accelerator = options.get("accelerator", usual)
    if accelerator not in ("cuda", "gpu", "auto") or not torch.cuda.is_available():
        return {"accelerator": accelerator, "devices": 1}
    index = given.index if given is not None and given.type == "cuda" else torch.cuda.current_device()
    return {"accelerator": accelerator, "devices": [index]}


@contextmanager
def _current_device_kept(trainer: Trainer) -> Iterator[None]:
    """Lightning makes its device the current one for good."""
    before = torch.cuda.current_device() if trainer.strategy.root_device.type == "cuda" else None
    try:
        yield
    finally:
        if before is not None:
            torch.cuda.set_device(before)


def fit_module(module: SteppedModule, progress: bool, **options: Any) -> None:
    """`options` are the Trainer's, and `ckpt_path` to resume from."""
    if (checkpoint := options.pop("ckpt_path", None)) not in (None, "last"):
        check_file(checkpoint)
    if options.keys() <= _UNWATCHED:
        options["barebones"] = True
    plugins = as_list(options.get("plugins"))
    if not any(hasattr(plugin, "creates_processes_externally") for plugin in plugins):
        plugins.append(LightningEnvironment())  # or SLURM and torchrun would make this Trainer one of many
    with quiet_trainer(options | {"plugins": plugins}, module._given_on) as trainer:
        check_strategy(trainer.strategy)  # before it starts any process
        bars = [_StepBar(module)] if progress and not trainer.progress_bar_callback else []
        trainer.callbacks.extend(bars)  # type: ignore[attr-defined]
        try:
            trainer.fit(module, ckpt_path=checkpoint)
        finally:
            for bar in bars:
                bar.bar.close()
            module.trainer = None  # frees the images now, not at the next collection


@contextmanager
def quiet_trainer(options: dict[str, Any], device: torch.device | None = None) -> Iterator[Trainer]:
    """It writes and shows only what `options` ask for, and leaves the process as it was.

    `device` is that of the user's tensor.
    """
    if unknown := set(options) - set(inspect.signature(Trainer).parameters):
        raise InputError(
            f"There is no option {', '.join(sorted(unknown))}. See this function's, and Lightning's Trainer."
        )
    for part in (each for value in options.values() for each in as_list(value)):
        if any(kind.__module__.startswith("lightning.") for kind in type(part).__mro__):
            raise InputError(f"{type(part).__name__} cannot be used: {OTHER_LIGHTNING}")
    for logger in as_list(options.get("logger")):
        if not isinstance(logger, bool):
            instance_of("logger", logger, Logger, "WandbLogger()")
    callbacks = as_list(options.get("callbacks"))
    defaults = {
        **_default_device(device, options),
        "max_epochs": -1,  # the module stops itself
        "logger": False,
        "enable_checkpointing": any(isinstance(callback, Checkpoint) for callback in callbacks),
        "enable_progress_bar": any(isinstance(callback, ProgressBar) for callback in callbacks),
        "enable_model_summary": False,
    }
    merged: dict[str, Any] = defaults | options | {"callbacks": callbacks}
    with default_modes(), no_banners, _plain_interrupts():
        try:
            trainer = Trainer(**merged)
        except (MisconfigurationException, ValueError) as error:
            raise InputError(f"Lightning refuses the Trainer's options: {error}") from error
        # One hold on the threads for the whole fit makes those of each step cheap.
        with _current_device_kept(trainer), torch_threads(torch.get_num_threads()):
            yield trainer
        if trainer.received_sigterm:
            raise SIGTERMException


@contextmanager
def _plain_interrupts() -> Iterator[None]:
    """Lightning turns Ctrl-C into an exit and then ignores it for good, and exits with 0 on SIGTERM."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    except SIGTERMException:
        raise SystemExit(128 + signal.SIGTERM) from None
    except SystemExit as stop:
        if isinstance(stop.__context__, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        raise
    finally:
        if threading.current_thread() is threading.main_thread():
            for number, handler in handlers.items():
                if handler is not None:
                    signal.signal(number, handler)
