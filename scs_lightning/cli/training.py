"""`scs train`."""

import inspect
from dataclasses import dataclass, field
from typing import Any

from pytorch_lightning import Trainer
from pytorch_lightning.cli import LightningArgumentParser

from ..batch.folder import RunFolder
from ..batch.inputs import Model, Reader
from ..batch.training import TrainingJob
from ..data import ImageDataModule
from ..learning.module import Recipe
from ..noise import GaussianNoise, Noise
from .base import Command, set_default_classes


class _TrainingData(ImageDataModule):
    """The images to learn from.

    Args:
        clean: The inputs are simulations without the noise.
    """

    def __init__(self, clean: bool = False, **options: Any) -> None:
        super().__init__(**options)
        self.clean = clean


@dataclass
class _Training(Recipe):
    """The network and its training.

    Args:
        noise: The noise in the images.
    """

    noise: Noise = field(default_factory=GaussianNoise)


class Train(Command):
    name = "train"

    def add_own_arguments(self, parser: LightningArgumentParser) -> None:
        parser.add_argument("--ckpt_path", type=str | None, help="A checkpoint from elsewhere to go on from.")
        parser.add_lightning_class_args(_TrainingData, "data")
        parser.add_class_arguments(_Training, "model", fail_untyped=False, sub_configs=True)
        set_default_classes(parser, ["noise"])

    def instantiate_trainer(self, **kwargs: Any) -> Any:
        """The job makes it, once it holds the folder."""

    def work(self) -> int:
        defaults = inspect.signature(Trainer).parameters
        given = {
            name: value for name, value in self.trainer_options.items() if value != defaults[name].default
        }
        reader = Reader(Model(self.model.noise), self.datamodule, int(self.options.seed_everything))
        config, folder = self.stored_config(self.model.noise), RunFolder(self.output)
        job = TrainingJob(reader, self.datamodule.clean, self.model, given, folder, config, self.arguments)
        return job.run(self.options.overwrite, self.options.ckpt_path)
