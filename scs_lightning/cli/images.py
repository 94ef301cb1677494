"""`scs fit`, `predict` and `statistics`. Their Trainer only launches the ranks that share the images."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

from pytorch_lightning import Trainer
from pytorch_lightning.cli import LightningArgumentParser
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from ..batch.inputs import Model, Reader
from ..batch.job import Job
from ..batch.launch import Launcher, launcher_options
from ..batch.measurer import Measurer
from ..batch.predictor import Predictor
from ..batch.separator import Extras, Separator
from ..batch.trainers import ImageTrainers
from ..data import ImageDataModule
from ..errors import InputError
from ..errors.checks import whole_number
from ..instrument.beam import Beam
from ..methods import Method, Refined
from ..noise import GaussianNoise, Noise
from ..representations import WPH, Representation
from ..restorers.trained.denoiser import TrainedDenoiser
from .base import Command, add_switch, set_default_classes
from .parsing import PARTS


class _OnEachImage(Command):
    def add_own_arguments(self, parser: LightningArgumentParser) -> None:
        parser.add_argument("--baseline", type=Literal["bm3d"] | None, help="Also run and score BM3D.")
        add_switch(parser, "--residual", "Also save the input less `denoised`.")
        add_switch(parser, "--noisy", "Also save the input as it was prepared, with any added noise.")
        add_switch(parser, "--clean", "Also save the clean image as it was prepared.")

    def separator(self, launcher: Launcher) -> Separator:
        raise NotImplementedError

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        options = self.trainer_options
        layout = {key: options[key] for key in ("accelerator", "strategy", "devices", "num_nodes", "plugins")}
        layout, self.device = launcher_options(layout)
        try:
            return Trainer(**layout, logger=False, enable_checkpointing=False)
        except (ValueError, RuntimeError, MisconfigurationException) as error:
            raise InputError(f"the --trainer options cannot be met: {error}") from error

    def work(self) -> int:
        launcher = Launcher(self.trainer, self.arguments, self.device)
        config = self.stored_config((separator := self.separator(launcher)).model.noise)
        return Job(separator, launcher, self.output, config).run(self.options.overwrite)

    def extras(self) -> Extras:
        return Extras(**{name: self.options[name] for name in Extras.__annotations__ if name in self.options})


class Fit(_OnEachImage):
    name = "fit"

    def add_own_arguments(self, parser: LightningArgumentParser) -> None:
        super().add_own_arguments(parser)
        add_switch(parser, "--components", "Also save the residual in parts: one for each part of the noise.")
        samples = (
            "Also save so many samples of the signal, the pixels' errors and the statistics' covariance."
        )
        parser.add_argument("--samples", type=int, default=0, help=samples)
        parser.add_argument("--ckpt_path", type=str | None, help="A checkpoint of one image to go on from.")
        _add_data_and_model(parser, Model, *PARTS)

    def separator(self, launcher: Launcher) -> Separator:
        whole_number("--samples", self.options.samples, least=0)
        trainers = ImageTrainers(self.trainer_options, launcher.device, self.options.ckpt_path)
        return Separator(
            Reader(self.model, self.datamodule, int(self.options.seed_everything)), trainers, self.extras()
        )


@dataclass
class _Restoring:
    """How each image is restored.

    Args:
        noise: The noise in the images.
        method: The settings of the built-in restorer.
        representation: The statistics of its pilot.
        beam: The instrument's blur, which is undone.
    """

    noise: Noise = field(default_factory=GaussianNoise)
    method: Method = field(default_factory=Refined)
    representation: Representation = field(default_factory=WPH)
    beam: Beam | None = None


class Predict(_OnEachImage):
    name = "predict"

    def add_own_arguments(self, parser: LightningArgumentParser) -> None:
        network = "The folder that `scs train` wrote. Without it, the built-in restorer makes the picture."
        parser.add_argument("--denoiser", type=str | None, help=network)
        super().add_own_arguments(parser)
        _add_data_and_model(parser, _Restoring, *PARTS)

    def separator(self, launcher: Launcher) -> Separator:
        given, path = self.model, self.options.denoiser
        if not isinstance(given.method, Refined):
            raise InputError(
                "Only Refined makes a picture of its own. Leave --model.method out, or use `scs fit`."
            )
        if path is not None and given.method.denoiser is not None:
            raise InputError("--denoiser and --model.method.denoiser were both given. Leave one out.")
        method = given.method if path is None else replace(given.method, denoiser=TrainedDenoiser(path))
        model = Model(given.noise, method, given.representation, given.beam)
        reader = Reader(model, self.datamodule, int(self.options.seed_everything))
        trainers = ImageTrainers(self.trainer_options, launcher.device)
        return Predictor(reader, trainers, self.extras())


@dataclass
class _Measuring:
    """What is measured in each image.

    Args:
        representation: The statistics.
    """

    representation: Representation = field(default_factory=WPH)


class Statistics(_OnEachImage):
    name = "statistics"

    def add_own_arguments(self, parser: LightningArgumentParser) -> None:
        _add_data_and_model(parser, _Measuring, "representation")

    def separator(self, launcher: Launcher) -> Separator:
        reader = Reader(Model(representation=self.model.representation), self.datamodule, 0)
        return Measurer(reader, ImageTrainers(self.trainer_options, launcher.device), Extras())


def _add_data_and_model(parser: LightningArgumentParser, model: type, *parts: str) -> None:
    parser.add_lightning_class_args(ImageDataModule, "data")
    parser.add_class_arguments(model, "model", fail_untyped=False, sub_configs=True)
    set_default_classes(parser, parts)
