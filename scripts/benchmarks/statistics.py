"""Statistics on their own: `scs statistics` on a folder, and `StatisticsLoss` beside the plain form."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import torch
from tests.synthetic.fields import filaments

import scs_lightning as scs

from .timing import best, row


def time_statistics(unit: float, maps: int = 1000) -> None:
    with tempfile.TemporaryDirectory() as folder:
        (inputs := Path(folder, "maps")).mkdir()
        for seed in range(maps):
            np.save(inputs / f"{seed}.npy", filaments((128, 128), seed).astype(np.float32))
        options = ["--data.input", str(inputs), "--output", f"{folder}/out", "--trainer.accelerator", "cpu"]
        command = [sys.executable, "-m", "scs_lightning", "statistics", *options]
        seconds = best(partial(subprocess.run, command, check=True, capture_output=True), 1)
    row(
        f"`scs statistics` on {maps} maps of 128², imports and files included",
        f"{seconds / maps * 1e3:.1f} ms a map",
    )
    preds, target = torch.randn(2, 8, 1, 128, 128).unbind()
    preds.requires_grad_()
    for periodic in (True, False):
        wph = scs.WPH(periodic=periodic)
        plain, tuned = best(partial(_plain, wph, preds), 20), best(partial(_tuned, wph, preds, target), 20)
        ratio = f"{plain / tuned:.1f} times as fast as `forward`"
        row(f"`StatisticsLoss` on 8×128², {periodic=}", f"{tuned * 1e3:.1f} ms", ratio)


def _plain(wph: scs.WPH, preds: torch.Tensor) -> None:
    torch.stack([values.abs().square().sum() for values in wph(preds).values()]).sum().backward()


def _tuned(wph: scs.WPH, preds: torch.Tensor, target: torch.Tensor) -> None:
    scs.StatisticsLoss(wph)(preds, target).backward()
