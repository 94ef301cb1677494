"""How the benchmark times a loss and a job."""

import multiprocessing
import sys
import timeit
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import torch
import yaml
from tests.synthetic.fields import filaments

import scs_lightning as scs
from scs_lightning.cpu.threads import torch_threads
from scs_lightning.methods.problem import Problem

WHITE = scs.GaussianNoise(sigma=1)
_FAST_CONFIG = Path(__file__).parents[2] / "configs" / "fast.yaml"


def best(job: Callable[[], Any], repeats: int) -> float:
    return min(timeit.repeat(job, number=1, repeat=repeats))


def fft_unit() -> float:
    """The best of 1,000 timings of a 256² complex64 FFT on one thread."""
    image = torch.randn(256, 256, dtype=torch.complex64)
    with torch_threads(1):
        return best(lambda: torch.fft.fft2(image), 1000)


def with_noise(clean: np.ndarray, sigma: float = 1) -> np.ndarray:
    return clean.astype(np.float32) + sigma * np.random.default_rng(1).standard_normal(
        clean.shape, np.float32
    )


def noisy_field(shape: tuple[int, int] = (256, 256)) -> np.ndarray:
    return with_noise(filaments(shape))


def fast_settings() -> dict[str, Any]:
    model = yaml.safe_load(_FAST_CONFIG.read_text(encoding="utf-8"))["model"]
    return {part: getattr(scs, spec["class_path"])(**spec["init_args"]) for part, spec in model.items()}


def job_time(image: np.ndarray, noise: scs.Noise | None = WHITE, repeats: int = 3, **settings: Any) -> float:
    return best(lambda: scs.separate(image, noise, progress=False, accelerator="cpu", **settings), repeats)


def _timed_job(
    image: np.ndarray, after: Sequence[np.ndarray], settings: dict[str, Any]
) -> tuple[float, float]:
    warm_up()
    for earlier in after:
        job_time(earlier, repeats=1, **settings)
    seconds = job_time(image, repeats=1, **settings)
    status = Path("/proc/self/status")
    if status.exists():  # Linux's ru_maxrss would count the parent's peak too
        return seconds, int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    if sys.platform == "win32":
        return seconds, psutil.Process().memory_info().peak_wset / 1e9
    import resource

    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def in_fresh_process(
    image: np.ndarray, after: Sequence[np.ndarray] = (), **settings: Any
) -> tuple[float, float]:
    """The seconds of one job, `after` others, and the process's peak memory in GB, imports included."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_timed_job, (image, after, settings))


def warm_up() -> None:
    warnings.simplefilter("ignore", scs.InputWarning)
    job_time(noisy_field((32, 32)), repeats=1, method=scs.Refined(steps=1))


def row(name: str, *figures: str) -> None:
    print(f"| {name} | {' | '.join(figures)} |", flush=True)


def time_tuned(problem: Problem, count: int = 16) -> float:
    """The seconds of the loss and its gradient, for one sample of a batch."""
    point = problem.start(None).requires_grad_()
    noise = [problem.encoder.embed(chunk) for chunk in problem.sampler.chunks(count, "benchmark")]
    weights = problem.weights(problem.target)
    with problem.at_work():
        return (
            best(lambda: problem.encoder.misfit(point, noise, problem.target, weights).backward(), 30) / count
        )
