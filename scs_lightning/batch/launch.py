"""Starting the ranks with Lightning's launchers, and this process's place among them."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

import torch
from pytorch_lightning import Trainer
from pytorch_lightning.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from pytorch_lightning.strategies import SingleDeviceStrategy

from ..errors import InputError
from ..errors.checks import as_list
from ..internals.lightning import SlurmTasks, launch_ranks, starts_ranks_as_scripts
from ..separation.training import default_accelerator

PARENT_VARIABLE = "SCS_PARENT_PID"
"""Tells a rank which process started it, so that it can end with that process."""


def _slurm_tasks() -> int:
    """A batch script is one process, however many tasks it asked for, until `srun` starts a step."""
    is_script = os.environ.get("ENVIRONMENT") == "BATCH" or "MASTER_ADDR" not in os.environ
    return 1 if is_script and "SLURM_STEP_ID" not in os.environ else int(os.environ.get("SLURM_NTASKS", 1))


def launcher_options(layout: dict[str, Any]) -> tuple[dict[str, Any], torch.device | None]:
    """The options of the Trainer that launches the ranks, and this rank's device if it is not that Trainer's.

    Those left at "auto" are settled: the accelerator as `separate` does, the ranks from torchrun or SLURM.
    """
    if layout["accelerator"] == "auto":
        layout = layout | {"accelerator": default_accelerator()}
    plugins = as_list(layout["plugins"])
    if TorchElasticEnvironment.detect():
        local, total = int(os.environ["LOCAL_WORLD_SIZE"]), int(os.environ["WORLD_SIZE"])
        started = {"devices": local, "num_nodes": total // local} if layout["devices"] == "auto" else {}
        return layout | started, None
    if not SLURMEnvironment.detect() or any(isinstance(plugin, ClusterEnvironment) for plugin in plugins):
        return layout, None
    if (tasks := _slurm_tasks()) == 1:  # it starts a rank for each of its devices itself
        return layout | {"plugins": [*plugins, LightningEnvironment()]}, None
    if layout["num_nodes"] != (nodes := int(os.environ.get("SLURM_NNODES", layout["num_nodes"]))):
        raise InputError(
            f"{tasks} processes were started, on {nodes} node(s). Give --trainer.num_nodes {nodes}."
        )
    ranks = {"accelerator": "cpu", "devices": tasks, "num_nodes": 1, "plugins": [*plugins, SlurmTasks()]}
    return layout | ranks, _device_of_a_task(layout["accelerator"], layout["devices"])


def _device_of_a_task(accelerator: str, devices: Any) -> torch.device:
    """Under --gpus-per-task it sees only its own GPU, and under --gpus-per-node all of its node's."""
    if accelerator == "cpu":
        return torch.device("cpu")
    if accelerator not in ("cuda", "gpu") or not (visible := torch.cuda.device_count()):
        raise InputError(
            f"this task sees no {accelerator} device. Ask SLURM for one, or use --trainer.accelerator cpu."
        )
    chosen = devices if isinstance(devices, list) else range(visible)
    return torch.device("cuda", chosen[int(os.environ.get("SLURM_LOCALID", 0)) % len(chosen)])


class Launcher:
    def __init__(self, trainer: Trainer, arguments: list[str], device: torch.device | None = None) -> None:
        self._strategy, self._arguments = trainer.strategy, arguments
        self.rank, self.size, self.local_size = trainer.global_rank, trainer.world_size, trainer.num_devices
        self.children: dict[int, subprocess.Popen] = {}
        """The ranks that this process started."""
        if isinstance(self._strategy, SingleDeviceStrategy):
            if SLURMEnvironment.detect() or TorchElasticEnvironment.detect():
                _check_started_alone()
        elif starts_ranks_as_scripts(self._strategy):
            try:
                self._environment.validate_settings(trainer.num_devices, trainer.num_nodes)
            except ValueError as error:
                raise InputError(str(error)) from error
            if self.size != trainer.num_devices * trainer.num_nodes:
                raise _layout_mismatch(self.size)
        else:
            raise InputError("this strategy cannot share out images. Use --trainer.strategy ddp.")
        self.device: torch.device = device or self._strategy.root_device

    @property
    def _environment(self) -> Any:
        return getattr(self._strategy, "cluster_environment", None)

    @property
    def address(self) -> tuple[str, int]:
        return self._environment.main_address, self._environment.main_port

    @property
    def starts_all_ranks(self) -> bool:
        """Whether no other rank exists until `launch` is called."""
        if self.size == 1:
            return True
        return self.size == self.local_size and not self._environment.creates_processes_externally

    def launch(self) -> None:
        """Start the other ranks of this machine, unless torchrun or SLURM has."""
        if "OMP_NUM_THREADS" not in os.environ:
            threads = max(1, torch.get_num_threads() // self.local_size)
            if isinstance(self._environment, SLURMEnvironment):
                on_node = -(-self.size // int(os.environ.get("SLURM_NNODES", 1)))
                share = max(1, torch.get_num_threads() // on_node)
                threads = int(os.environ.get("SLURM_CPUS_PER_TASK", share))
            torch.set_num_threads(threads)
            os.environ["OMP_NUM_THREADS"] = str(threads)
        if not self._environment.creates_processes_externally:
            os.environ[PARENT_VARIABLE] = str(os.getpid())
        with as_the_command(self._arguments):
            self.children = dict(enumerate(launch_ranks(self._strategy), self.rank + 1))

    def end_children(self) -> None:
        for child in self.children.values():
            child.kill()  # Safe at any moment, since every file is written atomically.
        for child in self.children.values():
            child.wait()


def is_first_process() -> bool:
    """Whether this will be rank 0, as far as a launcher has said."""
    if "RANK" in os.environ:
        return os.environ["RANK"] == "0"
    return all(os.environ.get(name, "0") == "0" for name in ("LOCAL_RANK", "NODE_RANK", "SLURM_PROCID"))


def _check_started_alone() -> None:
    started = int(os.environ.get("WORLD_SIZE", 1)) if TorchElasticEnvironment.detect() else _slurm_tasks()
    if started > 1:
        raise _layout_mismatch(started)


def _layout_mismatch(started: int) -> InputError:
    return InputError(
        f"{started} processes were started. Make --trainer.devices times --trainer.num_nodes equal {started}."
    )


@contextmanager
def as_the_command(arguments: list[str]) -> Iterator[None]:
    """Lightning starts a rank by running this program again, which is wrong when `main` was called."""
    program = sys.modules["__main__"]
    argv, spec = sys.argv, program.__spec__
    if arguments != argv[1:] or not os.path.isfile(argv[0]):
        sys.argv, program.__spec__ = ["scs", *arguments], find_spec("scs_lightning.__main__")
    try:
        yield
    finally:
        sys.argv, program.__spec__ = argv, spec
