"""Score the default, which is told nothing of the noise, and print the tables of docs/quality.md.

With --pairs, two folders whose files pair by name, it runs `scs fit` on them. Without, it compares the
default with the same run told the true noise, on generated noises.
"""

import argparse
import csv
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from noises import KINDS, generate

import scs_lightning as scs
from scs_lightning.__main__ import main as command

OPEN_EDGES = scs.WPH(periodic=False)


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def header(*cells: str) -> None:
    row(*cells)
    row(*["---"] * len(cells))


def score_pairs(noisy: Path, clean: Path, output: Path, options: list[str]) -> int:
    """Every third image by name is listed apart, so that settings can be chosen on those alone."""
    given = ["--data.input", str(noisy), "--data.reference", str(clean), "--output", str(output)]
    if status := command(["fit", *given, "--model.representation.periodic", "false", *options]):
        return status
    with (output / "results.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    scores = np.array(
        [[float(each[f"psnr_{name}"]) for name in ("noisy", "signal", "denoised")] for each in rows]
    )
    third = np.arange(len(rows)) % 3 == 0
    header("Mean PSNR", "Images", "Noisy", "`signal`", "`denoised`", "Least gain")
    for name, part in (("Every third", scores[third]), ("The rest", scores[~third]), ("All", scores)):
        if len(part):
            row(
                name,
                str(len(part)),
                *(f"{mean:.2f}" for mean in part.mean(0)),
                f"{min(part[:, 2] - part[:, 0]):+.2f}",
            )
    return 0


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
        row(name, *(f"{gain:+.2f} dB" for gain in np.mean(gains, 0)), f"{np.mean(covered):.0%}")


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog="Other options go to `scs fit`.", allow_abbrev=False
    )
    parser.add_argument("--pairs", type=Path, nargs=2, metavar=("NOISY", "CLEAN"))
    parser.add_argument("--output", type=Path, default=Path("run"), help="the run folder for the pairs")
    parser.add_argument("--size", type=int, default=160, help="the side of the generated fields")
    parser.add_argument("--seeds", type=int, default=3, help="how many fields to generate")
    options, others = parser.parse_known_args(arguments)
    if options.pairs:
        return score_pairs(options.pairs[0], options.pairs[1], options.output, others)
    if others:
        parser.error(f"{others[0]} needs --pairs")
    score_generated(options.size, options.seeds)
    return 0


if __name__ == "__main__":
    sys.exit(main())
