"""What the commands share: a LightningCLI with our parser, a seed, and a folder to write in."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from pytorch_lightning import Trainer
from pytorch_lightning.cli import LightningArgumentParser, LightningCLI

from ..batch.settings import with_absolute_paths
from ..errors import InputError, explain
from ..internals.lightning import CommandLineHooks
from ..noise import Noise
from .help import JOBS
from .parsing import Parser, prepare_arguments

_DEFAULT_CLASSES: dict[str, tuple[str, dict[str, Any]]] = {
    "noise": ("GaussianNoise", {}),
    "method": ("Refined", {}),
    "representation": ("WPH", {"periodic": None}),
}


class Command(CommandLineHooks, LightningCLI):
    """A subclass adds its options in `add_own_arguments`, and does its job in `work`."""

    name: str

    def __init__(self, arguments: list[str]) -> None:
        self.arguments = arguments
        usage = f"scs {self.name} --data.input FILE_OR_FOLDER --output FOLDER [options]"
        words = {"description": JOBS[self.name], "usage": usage}
        # Only `fit` is a subcommand to the parser, since a released config may have a section of that name.
        is_nested = self.name == "fit"
        super().__init__(
            args=prepare_arguments(arguments if is_nested else arguments[1:]),
            parser_class=Parser,
            parser_kwargs={"prog": "scs", "fit": words}
            if is_nested
            else {"prog": f"scs {self.name}", **words},
            run=is_nested,
            save_config_callback=None,
            auto_configure_optimizers=False,
            load_from_checkpoint_support=False,
        )

    def add_own_arguments(self, parser: LightningArgumentParser) -> None:
        raise NotImplementedError

    def work(self) -> int:
        """Returns the exit status."""
        raise NotImplementedError

    @staticmethod
    def subcommands() -> dict[str, set[str]]:
        inputs = {"model", "train_dataloaders", "val_dataloaders", "datamodule"}
        return {"fit": {*inputs, "ckpt_path", "weights_only"}}

    def fit(self, **_: Any) -> None:
        """Lightning calls this for the subcommand. `work` does the job."""

    @property
    def options(self) -> Any:
        return self.config.get(str(self.subcommand), self.config)

    @property
    def trainer_options(self) -> dict[str, Any]:
        return dict(vars(self.config_init.get(str(self.subcommand), self.config_init).trainer))

    @property
    def output(self) -> Path:
        return Path(self.options.output).expanduser()

    def stored_config(self, noise: Noise) -> dict[str, Any]:
        config = yaml.safe_load(self.as_yaml())
        del config["overwrite"]  # Saved, it would make `--config run/config.yaml` erase the run.
        return with_absolute_paths(config, noise)

    def add_default_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument("--seed_everything", type=bool | int, default=0, help="The seed of the run.")

    def add_core_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument("--output", type=str, help="The run folder. The same command again finishes it.")
        afresh = "Start afresh, removing what an earlier run wrote there."
        parser.add_argument("--overwrite", action="store_true", help=afresh)
        self.add_own_arguments(parser)
        parser.add_lightning_class_args(Trainer, "trainer")

    def parse_arguments(self, parser: LightningArgumentParser, args: Any) -> None:
        with _as_input_errors(self.name):
            self.config = parser.parse_args(args)
        if not 0 <= self.config.get("fit", self.config).seed_everything < 2**32:
            raise InputError(f"--seed_everything must be from 0 to {2**32 - 1}.")

    def before_instantiate_classes(self) -> None:
        if not self.options.output:
            raise InputError("--output is missing. Name the run folder, as in `--output run`.")

    def instantiate_classes(self) -> None:
        with _as_input_errors(self.name):
            super().instantiate_classes()


def set_default_classes(parser: LightningArgumentParser, parts: Iterable[str]) -> None:
    """By name, since jsonargparse's `lazy_instance` searches every loaded module for its caller."""
    for part in parts:
        name, arguments = _DEFAULT_CLASSES[part]
        parser.set_defaults(
            {f"model.{part}": {"class_path": f"scs_lightning.{name}", "init_args": {**arguments}}}
        )


def add_switch(parser: LightningArgumentParser, name: str, meaning: str) -> None:
    """An option that is true if it is given alone, and may be set to false again."""
    parser.add_argument(name, type=bool, nargs="?", const=True, default=False, help=meaning)


@contextmanager
def _as_input_errors(command: str) -> Iterator[None]:
    """The classes that a command names, and their modules, may raise anything."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error).replace("`scs fit --", f"`scs {command} --")) from error
    except Exception as error:
        first = error
        # jsonargparse wraps it in a list of the types it tried.
        while isinstance(first.__cause__, Exception):
            first = first.__cause__
        raise InputError(explain(first)) from error
