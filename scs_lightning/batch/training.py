"""One `scs train`: hold the folder, train on all ranks from its last checkpoint, and save the denoiser."""

import os
import sys
from contextlib import ExitStack
from dataclasses import dataclass
from math import log10
from pathlib import Path
from typing import Any

from pytorch_lightning import Trainer
from pytorch_lightning.callbacks import Checkpoint
from pytorch_lightning.loggers import CSVLogger, Logger, WandbLogger
from torch import distributed

from ..cpu.memory import keep_freed
from ..data import Entry
from ..errors import InputError, explain
from ..errors.checks import as_list
from ..fields.arrays import as_planes
from ..fields.choice import geometry_named
from ..fields.plane import require_plane
from ..formats.configs import format_config
from ..learning.api import fit_network
from ..learning.examples import Example
from ..learning.module import DenoiserTraining, Recipe
from ..noise.bank import synthesis_progress
from ..reporting.tracking import logged_run
from ..restorers.trained.denoiser import TrainedDenoiser
from ..restorers.trained.storage import DESCRIPTION
from . import JobError
from .folder import CHECKPOINT, RunFolder
from .inputs import Reader
from .launch import as_the_command, is_first_process
from .settings import data_paths, decisive_settings, shared_files

_RESUME = "The same command goes on from the last checkpoint."


@dataclass(frozen=True)
class Files:
    """The `ImageSet` of a command. An added noise is the one draw that `scs fit` gives the same file."""

    reader: Reader
    entries: list[Entry]

    def __len__(self) -> int:
        return len(self.entries)

    def name(self, index: int) -> str:
        return self.entries[index].name

    def examples(self, index: int) -> list[Example]:
        sample, parts = self.reader.open(entry := self.entries[index])
        require_plane(geometry_named(sample.like.geometry), "Training", "`scs fit`")
        examples = []
        for part in parts:
            observed, noise, options = self.reader.inputs(entry, sample, part)
            reference = (
                None if options["reference"] is None else as_planes(options["reference"], "The reference")
            )
            repeats = tuple(as_planes(each, "A repeat") for each in options["repeats"] or ())
            examples.append(Example(as_planes(observed, "It"), noise, reference, sample.data_range, repeats))
        return examples


@dataclass
class TrainingJob:
    reader: Reader
    are_clean: bool
    recipe: Recipe
    trainer_options: dict[str, Any]
    folder: RunFolder
    config: dict[str, Any]
    arguments: list[str]

    def run(self, overwrite: bool, checkpoint: str | None) -> int:
        """Returns the exit status."""
        root, noise, options = self.folder.root, self.reader.model.noise, dict(self.trainer_options)
        module = self._module()
        keep_freed()
        shows_progress = options.pop("enable_progress_bar", None) is not False
        loggers = [each for each in as_list(options.get("logger")) if isinstance(each, Logger)]
        with ExitStack() as stack:
            stack.enter_context(synthesis_progress(shows_progress))
            if is_first_process():
                settings = decisive_settings(self.config, shared_files(self.config, noise))
                stack.enter_context(self.folder.locked())
                run_id, _ = self.folder.begin(settings, overwrite)
                self.folder.write({"config.yaml": format_config(self.config).encode()})
            if (root / DESCRIPTION).exists() and not overwrite:
                return self._report(TrainedDenoiser(root), "The training was finished already.")
            self.folder.recall_bank(noise)
            if is_first_process():
                self.folder.keep_bank(noise)
                stack.enter_context(logged_run(loggers, root, run_id, self.config))
                for logger in (each for each in loggers if isinstance(each, WandbLogger)):
                    logger.experiment.define_metric("*", step_metric="trainer/global_step")
            if (root / CHECKPOINT).exists() and not overwrite:
                checkpoint = str(root / CHECKPOINT)
            options["logger"] = options.get("logger") is not False and [CSVLogger(root, "logs"), *loggers]
            if options.get("enable_checkpointing") is not False:
                options["callbacks"] = [
                    *as_list(options.get("callbacks")),
                    _LastCheckpoint(root / CHECKPOINT),
                ]
            options = {"default_root_dir": root, "devices": "auto", "ckpt_path": checkpoint} | options
            try:
                with as_the_command(self.arguments):
                    trainer = fit_network(module, shows_progress, options)
                if distributed.is_available() and distributed.is_initialized():
                    # A rank may abort at exit if its group is still open, and Lightning then kills rank 0.
                    trainer.strategy.barrier()
                    distributed.destroy_process_group()
            except (KeyboardInterrupt, SystemExit):
                if is_first_process():
                    print(f"scs: interrupted. {_RESUME}", file=sys.stderr)
                raise
            except (OSError, RuntimeError) as error:  # a full disk, a lost rank or a failed device
                raise JobError(f"{explain(error)}\n{_RESUME}") from error
            if not trainer.is_global_zero:
                return 0
            (denoiser := module.denoiser()).save(root)
            return self._report(denoiser, f"Trained on {trainer.world_size} rank(s).")

    def _module(self) -> DenoiserTraining:
        """Finds the mistakes that can be found before the folder is touched."""
        data, noise = self.reader.data, self.reader.model.noise
        if unused := [name for name in ("initial", "tracer", "bands") if getattr(data, name)]:
            raise InputError(f"--data.{unused[0]} is for a separation, and not for training. Leave it out.")
        if self.are_clean and (data.add_noise or data.reference or data.repeats):
            raise InputError(
                "--data.clean learns from the inputs as they are, with ever new noise. Leave out "
                "--data.add_noise, --data.reference and --data.repeats."
            )
        self.reader.check()
        self.folder.refuse_inputs_inside([*data_paths(self.config), *shared_files(self.config, noise)])
        images = Files(self.reader, data.scan(exclude=self.folder.root).entries)
        data.add_noise |= self.are_clean  # one draw shows the network's units, and gives the validation
        return DenoiserTraining(images, noise, self.are_clean, self.recipe, self.reader.seed)

    def _report(self, denoiser: TrainedDenoiser, first: str) -> int:
        if is_first_process():
            facts, error = denoiser.trained_on, denoiser.trained_on["val_error"]
            gain = f" It gains about {-10 * log10(error):.1f} dB on them." if error and error > 0.01 else ""
            print(f"{first} The denoiser took {facts['steps']} steps, on a set of {facts['images']}.{gain}")
            print(f"It is in {self.folder.root}. Give that folder to `scs predict --denoiser`.", flush=True)
        return 0


@dataclass(eq=False)
class _LastCheckpoint(Checkpoint):
    """Replaces it in one move, so that a kill at any moment leaves a whole one."""

    path: Path

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        trainer.save_checkpoint(unfinished := self.path.with_suffix(".part"), weights_only=False)
        if trainer.is_global_zero:
            os.replace(unfinished, self.path)
