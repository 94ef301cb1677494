"""`scs fit`: a LightningCLI whose Trainer only launches the ranks. Each image gets a Trainer of its own."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import yaml
from jsonargparse import lazy_instance
from pytorch_lightning import Trainer
from pytorch_lightning.cli import LightningArgumentParser, LightningCLI
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from ..batch.job import Job
from ..batch.launch import Launcher, launcher_options
from ..batch.process import job_process
from ..batch.separator import Extras, Model, Separator
from ..batch.settings import with_absolute_paths
from ..batch.trainers import ImageTrainers
from ..data import ImageDataModule
from ..errors import InputError, explain
from ..errors.checks import whole_number
from ..internals.lightning import CommandLineHooks
from ..methods import Refined
from ..noise import GaussianNoise
from ..representations import WPH
from .parsing import Parser, prepare_arguments


def run(arguments: list[str]) -> int:
    """Run `scs` with these arguments and return its exit status."""
    with job_process():
        return SeparationCLI(arguments).status


class SeparationCLI(CommandLineHooks, LightningCLI):
    def __init__(self, arguments: list[str]) -> None:
        self.arguments = arguments
        self.status = 0
        super().__init__(
            datamodule_class=ImageDataModule,
            args=prepare_arguments(arguments),
            parser_class=Parser,
            parser_kwargs={
                "prog": "scs",
                "fit": {
                    "description": "Separate one image, or a folder of images.",
                    "usage": "scs fit --data.input FILE_OR_FOLDER --output FOLDER [options]",
                },
            },
            save_config_callback=None,
            auto_configure_optimizers=False,
            load_from_checkpoint_support=False,
        )

    @staticmethod
    def subcommands() -> dict[str, set[str]]:
        inputs = {"model", "train_dataloaders", "val_dataloaders", "datamodule"}
        return {"fit": {*inputs, "ckpt_path", "weights_only"}}

    def add_default_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument("--seed_everything", type=bool | int, default=0, help="The seed of the run.")

    def add_core_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument("--output", type=str, help="The run folder. The same command again finishes it.")
        afresh = "Start afresh, removing what an earlier run wrote there."
        residual = "Also save the input less `denoised`."
        parser.add_argument("--overwrite", action="store_true", help=afresh)
        parser.add_argument("--baseline", type=Literal["bm3d"] | None, help="Also run and score BM3D.")
        parser.add_argument("--residual", type=bool, nargs="?", const=True, default=False, help=residual)
        parts = "Also save that residual part by part: one image for each part of the noise."
        parser.add_argument("--components", type=bool, nargs="?", const=True, default=False, help=parts)
        samples = (
            "Also save so many samples of the signal, the pixels' errors and the statistics' covariance."
        )
        parser.add_argument("--samples", type=int, default=0, help=samples)
        parser.add_argument("--ckpt_path", type=str | None, help="A checkpoint of one image to go on from.")
        parser.add_lightning_class_args(ImageDataModule, "data")
        parser.add_class_arguments(Model, "model", fail_untyped=False, sub_configs=True)
        defaults = {"noise": GaussianNoise, "method": Refined, "representation": WPH}
        parser.set_defaults({f"model.{part}": lazy_instance(kind) for part, kind in defaults.items()})
        parser.add_lightning_class_args(Trainer, "trainer")

    def parse_arguments(self, parser: LightningArgumentParser, args: Any) -> None:
        with _as_input_errors():
            self.config = parser.parse_args(args)
        if not 0 <= self.config.fit.seed_everything < 2**32:
            raise InputError(f"--seed_everything must be from 0 to {2**32 - 1}.")

    def before_instantiate_classes(self) -> None:
        if not self.config.fit.output:
            raise InputError("--output is missing. Name the run folder, as in `--output run`.")

    def instantiate_classes(self) -> None:
        with _as_input_errors():
            super().instantiate_classes()

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        options = self.config_init.fit.trainer
        layout = {key: options[key] for key in ("accelerator", "strategy", "devices", "num_nodes", "plugins")}
        layout, self.device = launcher_options(layout)
        try:
            return Trainer(**layout, logger=False, enable_checkpointing=False)
        except (ValueError, RuntimeError, MisconfigurationException) as error:
            raise InputError(f"the --trainer options cannot be met: {error}") from error

    def fit(self, **_: Any) -> None:
        options = self.config.fit
        config = yaml.safe_load(self.as_yaml("fit"))
        del config["overwrite"]  # Saved, it would make `--config run/config.yaml` erase the run.
        config = with_absolute_paths(config, self.model.noise)
        launcher = Launcher(self.trainer, self.arguments, self.device)
        trainers = ImageTrainers(dict(vars(self.config_init.fit.trainer)), launcher.device, options.ckpt_path)
        seed, output = int(options.seed_everything), Path(options.output).expanduser()
        samples = whole_number("--samples", options.samples, least=0)
        extras = Extras(options.baseline, options.residual, samples, options.components)
        separator = Separator(self.model, self.datamodule, trainers, seed, extras)
        self.status = Job(separator, launcher, output, config).run(options.overwrite)


@contextmanager
def _as_input_errors() -> Iterator[None]:
    """The classes that a command names, and their modules, may raise anything."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        first = error
        # jsonargparse wraps it in a list of the types it tried.
        while isinstance(first.__cause__, Exception):
            first = first.__cause__
        raise InputError(explain(first)) from error
