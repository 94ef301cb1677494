"""Score the default, which is told nothing of the noise, and print the tables of docs/quality.md.

With --pairs, two folders whose files pair by name, it runs `scs fit` on them. With --photos, it adds white
noise to clean photographs. Otherwise it compares the default with a run told the truth, on generated noises.
"""

import argparse
import csv
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from tests.synthetic.noises import KINDS, generate

import scs_lightning as scs
from scs_lightning.__main__ import main as command
from scs_lightning.data import ImageDataModule
from scs_lightning.fields.plane import PLANE

OPEN_EDGES = scs.WPH(periodic=False)


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def header(*cells: str) -> None:
    row(*cells)
    row(*["---"] * len(cells))


def mean_and_worst(gains: np.ndarray) -> str:
    return f"{gains.mean():+.2f} dB ({gains.min():+.2f})"


def halves(scores: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """Every second image by name is listed apart, so that settings can be chosen on those alone."""
    parts = ("Every second", scores[::2]), ("The rest", scores[1::2]), ("All", scores)
    return [(name, part) for name, part in parts if len(part)]


def score_pairs(noisy: Path, clean: Path, output: Path, options: list[str]) -> int:
    given = ["--data.input", str(noisy), "--data.reference", str(clean), "--output", str(output)]
    if status := command(["fit", *given, *options]):
        return status
    with (output / "results.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    scores = np.array(
        [[float(each[f"psnr_{name}"]) for name in ("noisy", "signal", "denoised")] for each in rows]
    )
    header("Mean PSNR", "Images", "Noisy", "`signal`", "`denoised`", "Gain (worst)", "Got worse")
    for name, part in halves(scores):
        gains = part[:, 2] - part[:, 0]
        means = (f"{mean:.2f}" for mean in part.mean(0))
        row(name, str(len(part)), *means, mean_and_worst(gains), f"{np.mean(gains < 0):.0%}")
    return 0


def score_photos(data: ImageDataModule, sigma: float, crop: int | None) -> None:
    """White noise is added, rounded and clipped to 8 bits."""
    scores = []
    for seed, entry in enumerate(data.scan().entries):
        clean = PLANE.picture(data.load(entry).image, crop)
        noise = sigma * np.random.default_rng(seed).standard_normal(clean.shape)
        noisy = (clean + noise).round().clip(0, 255).astype(np.uint8)
        with warnings.catch_warnings(record=True, action="always", category=scs.InputWarning) as caught:
            gain = gain_of(noisy, clean, scs.GaussianNoise())
        with warnings.catch_warnings(action="ignore", category=scs.InputWarning):
            white = gain_of(noisy, clean, scs.GaussianNoise(color="white"))
        scores.append([gain, white, any(each.category is scs.InputWarning for each in caught or [])])
    header(f"σ = {sigma:g}", "Images", "Gain (worst)", "Got worse", "Warned", '`color="white"`', "Got worse")
    for name, part in halves(np.array(scores)):
        gains, whites, warned = part.T
        default = mean_and_worst(gains), f"{np.mean(gains < 0):.0%}", f"{warned.mean():.0%}"
        row(name, str(len(part)), *default, mean_and_worst(whites), f"{np.mean(whites < 0):.0%}")


def gain_of(noisy: np.ndarray, clean: np.ndarray, noise: scs.Noise) -> float:
    denoised = scs.separate(noisy, noise, representation=OPEN_EDGES, progress=False).denoised
    return float(20 * np.log10(np.linalg.norm(noisy - clean) / np.linalg.norm(denoised - clean)))


def score_generated(size: int, seeds: int) -> None:
    header("Noise", "Told the noise", "Default", '`color="white"`', "Within 1.96 errors")
    for kind in KINDS:
        gains, covered = [], []
        for seed in range(seeds):
            clean, noisy, truth, color = generate(kind, (size, size), seed)
            options: dict[str, Any] = {"representation": OPEN_EDGES, "reference": clean, "progress": False}
            noises = truth, scs.GaussianNoise(color=color), scs.GaussianNoise(color="white")
            with warnings.catch_warnings(action="ignore", category=scs.InputWarning):
                results = [scs.separate(noisy, noise, **options) for noise in noises]
            gains.append([each.metrics["psnr_denoised"] - each.metrics["psnr_noisy"] for each in results])
            for key, values in OPEN_EDGES.statistics(clean).items():
                error = abs(results[1].statistics[key] - values) / results[1].statistics_error[key]
                covered += list(error.ravel() < 1.96)
        name = kind.__name__.replace("_", " ") + (f', with `color="{color}"`' if color else "")
        row(name, *map(mean_and_worst, np.transpose(gains)), f"{np.mean(covered):.0%}")


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog="Other options go to `scs fit`.", allow_abbrev=False
    )
    parser.add_argument("--pairs", type=Path, nargs=2, metavar=("NOISY", "CLEAN"))
    parser.add_argument("--output", type=Path, default=Path("run"), help="the run folder for the pairs")
    parser.add_argument("--photos", help="a folder of clean photographs of 8 bits")
    parser.add_argument("--sigma", type=float, default=5, help="the noise to add to them")
    parser.add_argument("--crop", type=int, help="the side to cut them to; smaller ones stay whole")
    parser.add_argument("--size", type=int, default=160, help="the side of the generated fields")
    parser.add_argument("--seeds", type=int, default=3, help="how many fields to generate")
    options, others = parser.parse_known_args(arguments)
    if options.pairs:
        return score_pairs(options.pairs[0], options.pairs[1], options.output, others)
    if others:
        parser.error(f"{others[0]} needs --pairs")
    if options.photos:
        score_photos(ImageDataModule(options.photos), options.sigma, options.crop)
    else:
        score_generated(options.size, options.seeds)
    return 0


if __name__ == "__main__":
    sys.exit(main())
