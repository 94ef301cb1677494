"""What we need of Lightning beyond its documented interface."""

import logging
import subprocess
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from pytorch_lightning.loggers import WandbLogger
from pytorch_lightning.plugins.environments import SLURMEnvironment
from pytorch_lightning.strategies import DDPStrategy, Strategy
from pytorch_lightning.strategies.launchers import _SubprocessScriptLauncher
from pytorch_lightning.utilities import rank_zero_only

from ..errors.warning_filters import filtered

LOGGERS = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
_rank_zero_only: Any = rank_zero_only


class SlurmTasks(SLURMEnvironment):
    """Each task is a rank. They form no process group, so may lie on the nodes and the devices in any way."""

    def validate_settings(self, num_devices: int, num_nodes: int) -> None:
        pass

    @staticmethod
    def _validate_srun_variables() -> None:
        """Lightning would refuse `srun -n` without `--ntasks-per-node`."""


def starts_ranks_as_scripts(strategy: Strategy) -> bool:
    return isinstance(strategy, DDPStrategy) and isinstance(strategy.launcher, _SubprocessScriptLauncher)


def launch_ranks(strategy: Strategy) -> list[subprocess.Popen]:
    """Runs this program again for each other rank, and leaves those processes to the caller."""
    launcher: Any = strategy.launcher
    launcher.launch(lambda: None)
    processes = list(launcher.procs)
    # Lightning watches this list, and answers a death with SIGKILL before the results are saved.
    launcher.procs.clear()
    # Each image's Trainer is a world of its own, whose loggers and callbacks must not be muted.
    _rank_zero_only.rank = 0
    return processes


@contextmanager
def rank_kept() -> Iterator[None]:
    """Lightning keeps this process's rank in a global."""
    rank = _rank_zero_only.rank
    try:
        yield
    finally:
        _rank_zero_only.rank = rank


def wandb_options(logger: WandbLogger) -> dict[str, Any]:
    """The arguments that the logger holds for `wandb.init`, to be changed in place."""
    return logger._wandb_init


def start_wandb_run(logger: WandbLogger) -> Any:
    """Not through `logger.experiment`, which gives every key Lightning's axis with a glob of "*"."""
    import wandb

    options: dict[str, Any] = logger._wandb_init | ({"mode": "offline"} if logger._offline else {})
    logger._experiment = logger._experiment or wandb.run or wandb.init(**options)
    return logger._experiment


class CommandLineHooks:
    """Comes before `LightningCLI` among the bases of a class."""

    def _parse_ckpt_path(self) -> None:
        """Lightning would load the file here, unchecked, and let it override the command."""

    def as_yaml(self: Any) -> str:
        options = self.config if self.subcommand is None else self.config[self.subcommand]
        return self._parser(self.subcommand).dump(options, skip_unset=False)


class _NoBanners:
    """Lightning's notices are process-wide, so of several threads the first mutes and the last unmutes."""

    def __init__(self) -> None:
        self._lock, self._users, self._undo = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users > 1:
                return
            for logger in LOGGERS:
                self._undo.callback(logger.setLevel, logger.level)
                logger.setLevel(max(logger.level, logging.WARNING))
            notices = ".*(GPU available but not used|LeafSpec|`srun` command)"
            self._undo.enter_context(filtered("ignore", message=notices))

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._undo.close()


no_banners = _NoBanners()
