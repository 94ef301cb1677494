"""The benchmark's headline: photographs under white noise of σ = 25 that is estimated.

BM3D is told σ.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from PIL import Image
from tests.synthetic.fields import filaments

import scs_lightning as scs
from scs_lightning.batch.baseline import run_bm3d

from .timing import best, fast_settings, in_fresh_process, job_time, row, with_noise

_SIGMA, _SHAPE = 25, (375, 500)
_KINDS = {"grey": "L", "colour": "RGB"}
_FIRST_JOB = (
    "import numpy, scs_lightning as scs;"
    "scs.separate(numpy.random.default_rng(0).standard_normal((64, 64)), progress=False, accelerator='cpu')"
)
AS_AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}
AS_AVX2 |= {"MKL_ENABLE_INSTRUCTIONS": "AVX2", "ATEN_CPU_CAPABILITY": "avx2"}


def photograph(path: Path | None, kind: str, shape: tuple[int, int] = _SHAPE) -> np.ndarray:
    """Without a file, generated filaments stand in."""
    if path is None:
        tints = np.stack([filaments(_SHAPE) + 0.3 * filaments(_SHAPE, seed=seed) for seed in (1, 2, 3)], -1)
        image = Image.fromarray((100 + 40 * tints).clip(0, 255).astype(np.uint8))
    else:
        image = Image.open(path).convert("RGB")
    return np.asarray(image.convert(_KINDS[kind]).resize(shape[::-1], Image.Resampling.BICUBIC))


def _denoised(noisy: np.ndarray, **settings: Any) -> np.ndarray:
    return scs.separate(noisy, progress=False, accelerator="cpu", **settings).denoised


def time_everyday(paths: list[Path | None]) -> None:
    jobs: dict[str, Any] = {
        "BM3D": partial(run_bm3d, noise=scs.GaussianNoise(_SIGMA), data_range=255),
        "the default": _denoised,
        "--config fast": partial(_denoised, **fast_settings()),
    }
    for kind in _KINDS:
        scores: dict[str, list[tuple[float, float]]] = {name: [] for name in jobs}
        for clean in (photograph(path, kind) for path in paths):
            for name, job in jobs.items():
                noisy, start = with_noise(clean, _SIGMA), perf_counter()
                error = job(noisy) - clean
                scores[name].append((perf_counter() - start, 10 * np.log10(255**2 / np.mean(error**2))))
        peer_seconds, peer_psnr = np.mean(scores["BM3D"], 0)
        for name, each in scores.items():
            seconds, psnr = np.mean(each, 0)
            beside = f"{seconds / peer_seconds:.2f}× BM3D", f"{psnr - peer_psnr:+.2f} dB"
            row(f"375×500 {kind}, {name}", f"{seconds:.1f} s", f"{psnr:.2f} dB", *beside)


def time_large(path: Path | None, kind: str, shape: tuple[int, int]) -> None:
    small = with_noise(photograph(path, kind), _SIGMA)
    large = with_noise(photograph(path, kind, shape), _SIGMA)
    before = job_time(small, None, repeats=2)
    seconds, peak = in_fresh_process(large, after=[small, small.T], noise=None)
    each = min(before, job_time(small, None, repeats=2)) / small.size  # a machine's speed drifts
    cost = f"{seconds / large.size / each:.2f}× 375×500 for each pixel"
    row(f"{shape[0]}×{shape[1]} {kind}", f"{seconds:.0f} s", cost, f"{peak:.2f} GB")


def time_first_run(former: Path | None, rounds: int = 3) -> None:
    """Versions take turns, since a machine's speed drifts."""
    folders = [None, former] if former else [None]
    times = np.median([[_first_and_second(folder) for folder in folders] for _ in range(rounds)], 0)
    for folder, (first, second) in zip(folders, times, strict=True):
        row(f"64² in a new process, {folder or 'here'}", f"{first:.1f} s at first", f"then {second:.1f} s")


def _first_and_second(folder: Path | None) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as cache:
        command, environment = [sys.executable, "-W", "ignore", "-c", _FIRST_JOB], {"NUMBA_CACHE_DIR": cache}
        run = partial(subprocess.run, command, env=os.environ | environment, check=True, cwd=folder)
        return best(run, 1), best(run, 1)
