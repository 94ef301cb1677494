"""Small image sets, and `scs fit` on them, for the tests of the command line, the runner and the report."""

import csv
import json
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from pytorch_lightning import Callback
from scipy.ndimage import gaussian_filter

from scs_lightning.__main__ import main

TESTS = Path(__file__).parents[1]
TINY = ["--model.method", "Vanilla", "--model.method.samples", "2", "--model.method.steps", "3"]
ADDED = ["--data.add_noise", "true", "--model.noise.sigma", "25"]
SCS = [sys.executable, "-m", "scs_lightning"]


def field(seed, shape=(32, 32)):
    """A smooth image on 0-255."""
    smooth = gaussian_filter(np.random.default_rng(seed).normal(size=shape), 2, mode="wrap", axes=(0, 1))
    return (128 + 40 * smooth / smooth.std()).clip(0, 255)


def save_image(path, seed=0, shape=(32, 32)):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".npy":
        np.save(path, field(seed, shape).astype(np.float32))
    else:
        Image.fromarray(field(seed, shape).astype(np.uint8)).save(path)
    return path


def make_set(folder, names=("a.npy", "b.npy", "c.npy")):
    for seed, name in enumerate(names):
        save_image(folder / name, seed)
    return folder


def arguments(source, output, *options, noise=ADDED):
    return ["fit", "--data.input", str(source), "--output", str(output), *TINY, *noise, *map(str, options)]


def fit(source, output, *options, noise=ADDED):
    return main(arguments(source, output, *options, noise=noise))


def read_rows(output):
    with open(output / "results.csv", newline="", encoding="utf-8") as file:
        return {row["file"]: row for row in csv.DictReader(file)}


def result_files(output):
    paths = [path for kind in ("signal", "denoised", "statistics") for path in (output / kind).rglob("*")]
    return {path.relative_to(output).as_posix(): path for path in paths if path.is_file()}


def identities(output):
    """Changes for each file that is written again."""
    return {
        name: (path.stat().st_ino, path.stat().st_mtime_ns) for name, path in result_files(output).items()
    }


def assert_same_results(output, expected):
    """For sets of .npy files."""
    assert result_files(output).keys() == result_files(expected).keys()
    for name, path in result_files(expected).items():
        if name.endswith(".npy"):
            np.testing.assert_allclose(np.load(output / name), np.load(path), atol=1e-2)
    rows, expected_rows = read_rows(output), read_rows(expected)
    assert list(rows) == list(expected_rows)
    for name, row in rows.items():
        assert row["status"] == "ok"
        np.testing.assert_allclose(
            float(row["psnr_signal"]), float(expected_rows[name]["psnr_signal"]), atol=1e-3
        )


def environment(**variables):
    """For a process that must find this module's callbacks."""
    return {**os.environ, "PYTHONPATH": str(TESTS), **variables}


def wait_until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def callback(kind, **init_args):
    spec = {"class_path": f"batch.jobs.{kind}", "init_args": init_args}
    return ["--trainer.callbacks+", json.dumps(spec, default=str)]


class Witness(Callback):
    """Notes which process fitted each image, and with how many threads."""

    def __init__(self, log: str):
        self.log_file = log

    def on_train_start(self, trainer, module):
        with open(self.log_file, "a") as file:
            print(Path(trainer.default_root_dir).name, os.getpid(), torch.get_num_threads(), file=file)


def witnessed(log):
    return [line.split() for line in log.read_text().splitlines()] if log.exists() else []


class Signal(Callback):
    """Sends its own process a signal in the middle of one image."""

    def __init__(self, image: str, name: str):
        self.image, self.name = image, name

    def on_train_batch_start(self, trainer, module, batch, index):
        if Path(trainer.default_root_dir).name == self.image and index == 1:
            os.kill(os.getpid(), getattr(signal, self.name))


class Stall(Callback):
    """Never finishes these images."""

    def __init__(self, images: list[str]):
        self.images = images

    def on_train_batch_start(self, trainer, module, batch, index):
        if Path(trainer.default_root_dir).name in self.images and index == 1:
            time.sleep(600)


class Sick(Callback):
    """Raises what a broken GPU does: on one rank, or on any rank that meets one image."""

    def __init__(self, rank: int = -1, image: str = ""):
        self.rank, self.image = rank, image

    def on_train_batch_start(self, trainer, module, batch, index):
        if (
            int(os.environ.get("LOCAL_RANK", 0)) == self.rank
            or Path(trainer.default_root_dir).name == self.image
        ):
            raise RuntimeError(
                "CUDA error: an illegal memory access was encountered\nCompile with TORCH_USE_CUDA_DSA"
            )


class Weigher(Callback):
    """Saves what each rank of a training ends with. The first job to reach a step stays there."""

    def __init__(self, stalls_at: int):
        self.stalls_at, self.steps = stalls_at, []

    def on_train_batch_end(self, trainer, module, outputs, batch, index):
        self.steps.append(trainer.global_step)
        self.signal = batch.signal
        if trainer.global_step == self.stalls_at and trainer.is_global_zero and not Path("stalled").exists():
            Path("stalled").touch()
            time.sleep(600)

    def on_train_end(self, trainer, module):
        kept = {"weights": module.network.state_dict(), "steps": self.steps, "signal": self.signal}
        torch.save(kept, f"rank{trainer.global_rank}.pt")
