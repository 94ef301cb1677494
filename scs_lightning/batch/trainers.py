"""The `--trainer.*` options, turned into those of one image's own Trainer."""

import inspect
from collections.abc import Callable, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Trainer
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.loggers import CSVLogger, Logger
from pytorch_lightning.plugins.environments import ClusterEnvironment, LightningEnvironment
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from ..errors import InputError
from ..errors.checks import as_list
from ..methods import Method
from ..separation.checkpoints import check_file
from ..separation.guards import check_trainer
from ..separation.training import trainer_place

StepListener = Callable[[int, dict[str, float]], None]

_OF_THE_JOB = ("accelerator", "strategy", "devices", "num_nodes", "logger", "enable_progress_bar")


class ImageTrainers:
    def __init__(self, options: dict[str, Any], device: torch.device, checkpoint: str | None = None) -> None:
        self.device, self.checkpoint = device, checkpoint
        self._place = trainer_place(device)
        self.loggers = [logger for logger in as_list(options["logger"]) if isinstance(logger, Logger)]
        self.shows_progress = options["enable_progress_bar"] is not False
        self._keeps_curves = options["logger"] is not False
        defaults = inspect.signature(Trainer).parameters
        self._options = {
            key: value
            for key, value in options.items()
            if key in defaults and key not in _OF_THE_JOB and value != defaults[key].default
        }
        plugins = as_list(self._options.pop("plugins", None))
        self._plugins = [plugin for plugin in plugins if not isinstance(plugin, ClusterEnvironment)]

    def check(self, method: Method) -> None:
        """Refuse at once the options that every image's Trainer would refuse."""
        plugins = [*deepcopy(self._plugins), LightningEnvironment()]
        options: dict[str, Any] = {"plugins": plugins, "logger": _Relay(lambda *_: None)}
        try:
            trainer = Trainer(**deepcopy(self._options), **options, **self._place)
        except (ValueError, TypeError, ImportError, MisconfigurationException) as error:
            raise InputError(f"the --trainer options cannot be met: {error}") from error
        check_trainer(trainer, method)
        if self.checkpoint is not None:
            check_file(self.checkpoint)

    def options(self, name: str, logs: Path, listener: StepListener, is_first: bool) -> dict[str, Any]:
        """The options for the image `name`, whose curves and checkpoints go to `logs / name`.

        Of a stack, only the first plane keeps its curves.
        """
        options = deepcopy(self._options)  # Callbacks keep state, such as the best loss so far.
        options["default_root_dir"] = root = Path(options.get("default_root_dir", logs)) / name
        options["callbacks"] = as_list(options.get("callbacks"))
        for callback in options["callbacks"]:
            if isinstance(callback, ModelCheckpoint):
                folder = Path(callback.dirpath) / name if callback.dirpath else root / "checkpoints"
                callback.dirpath = str(folder)
        curves = [CSVLogger(root, name="", version="")] if self._keeps_curves and is_first else []
        options["logger"] = [*curves, _Relay(listener)]
        return options | self._place | {"plugins": deepcopy(self._plugins), "ckpt_path": self.checkpoint}


class _Relay(Logger):
    """Hands each step's metrics to the job, whose loggers live on rank 0."""

    def __init__(self, listener: StepListener) -> None:
        super().__init__()
        self._listener = listener

    @property
    def name(self) -> str:
        return ""

    @property
    def version(self) -> str:
        return ""

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self._listener(step or 0, {key: float(value) for key, value in metrics.items() if key != "epoch"})

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """The job logs the configuration once for the whole set."""
