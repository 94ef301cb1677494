"""Add impulses, lines or a second noise to clean signals, and print the table of docs/impulses.md.

Each case is separated twice: as it is, and as a yardstick that lacks the contaminant or is told of it.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tests.synthetic import fields
from tests.synthetic.contaminants import lines, star_field, tracks

import scs_lightning as scs
from scs_lightning.fields.plane import PLANE
from scs_lightning.formats import read_array
from scs_lightning.noise import add_noise

from .real_noise import OPEN_EDGES, header, mean_and_worst, row


class Run(NamedTuple):
    noisy: np.ndarray
    noise: scs.Noise | None = None


class Case(NamedTuple):
    name: str
    clean: np.ndarray
    run: Run
    yardstick: Run
    geometry: str = "plane"


def of_a_picture(clean: np.ndarray, rng: np.random.Generator) -> Iterator[Case]:
    noisy, draw = (clean + 5 * rng.standard_normal(clean.shape)).round().clip(0, 255), rng.random(clean.shape)
    pickup = lines(clean.shape, 15, rng)
    runs = {
        "0.5% of hot pixels": Run(np.where(draw < 0.005, 255, noisy)),
        "5% of salt and pepper": Run(np.where(draw < 0.05, 255 * (draw < 0.025), noisy)),
        "1% of random values": Run(np.where(draw < 0.01, rng.integers(256, size=clean.shape), noisy)),
        "Pickup, with `PeriodicNoise()`": Run(noisy + pickup, scs.PeriodicNoise()),
    }
    yield from (Case(name, clean, run, Run(noisy)) for name, run in runs.items())
    spectrum = (PLANE.frequencies(clean.shape) ** 2 + 0.02**2) ** -1.25
    spectrum *= 15**2 / spectrum.mean()
    sigma = 12 * np.exp(np.tanh(3 * np.sin(np.linspace(0, 2 * np.pi, clean.shape[1])))) + 0 * clean
    noise = scs.GaussianNoise(spectrum=spectrum) + scs.GaussianNoise(sigma)
    noisy = add_noise(clean, noise, int(rng.integers(2**31)))
    mean = scs.GaussianNoise(spectrum=spectrum + np.mean(sigma**2))
    yield Case(
        "A steep spectrum + a σ map, against their mean spectrum", clean, Run(noisy, noise), Run(noisy, mean)
    )


def of_stars(seed: int, side: int, rng: np.random.Generator) -> Iterator[Case]:
    clean, noisy = star_field(seed, side=side)
    hits = (rng.random(clean.shape) < 0.001) * rng.uniform(300, 2000, clean.shape)
    hits += np.roll(hits, (1, 1), (0, 1)) * (rng.random(clean.shape) < 0.5)
    yield Case("Stars, with hits of one or two pixels", clean, Run(noisy + hits), Run(noisy))
    yield Case("Stars, with eight tracks", clean, Run(noisy + tracks((side, side), 8, rng)), Run(noisy))


def of_a_series(clean: np.ndarray, rng: np.random.Generator) -> Iterator[Case]:
    white, time = rng.standard_normal(len(clean)), np.arange(len(clean))
    noisy, spikes = clean + 0.3 * white, (rng.random(len(clean)) < 0.003) * rng.uniform(5, 15, len(clean))
    runs = {
        "Spikes": Run(noisy + spikes),
        "Clicks of three samples, with `ImpulseNoise()`": Run(
            noisy + np.convolve(spikes, [1, 0.8, 0.6], "same"), scs.ImpulseNoise()
        ),
        "Drifting hum, with `PeriodicNoise()`": Run(
            noisy + lines(clean.shape, 0.7, rng), scs.PeriodicNoise()
        ),
    }
    yield from (Case(name, clean, run, Run(noisy), "line") for name, run in runs.items())
    sigma = np.where(time < rng.uniform(0.3, 0.7) * len(time), 0.1, 0.8)
    noisy = clean + sigma * white
    yield Case(
        "A level that changes, against being told it",
        clean,
        Run(noisy),
        Run(noisy, scs.GaussianNoise(sigma)),
        "line",
    )


def score(case: Case, run: Run) -> tuple[float, float, float]:
    """The error of `denoised` in dB, the share of S11 within 1.96 errors, and the seconds."""
    start = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", scs.InputWarning)
        result = scs.separate(*run, representation=OPEN_EDGES, geometry=case.geometry, progress=False)
    seconds, truth = time.perf_counter() - start, OPEN_EDGES.statistics(case.clean, geometry=case.geometry)
    covered = abs(result.statistics["S11"] - truth["S11"]) < 1.96 * result.statistics_error["S11"]
    return -10 * np.log10(np.mean((result.denoised - case.clean) ** 2)), covered.mean(), seconds


def cases(options: argparse.Namespace) -> Iterator[Case]:
    side, length = options.side, options.length
    record = None if options.series is None else np.squeeze(read_array(options.series)).astype(float)
    for index in range(len(options.pictures) or options.count):
        rng = np.random.default_rng([options.seed, index])
        if options.pictures:
            picture = np.squeeze(read_array(options.pictures[index]))[:side, :side].astype(float)
        else:
            picture = (100 + 30 * fields.filaments((side, side), index).astype(float)).clip(0, 255)
        series = fields.pulses(length, index) if record is None else record[index * length :][:length]
        yield from of_a_picture(picture, rng)
        yield from of_stars(100 * options.seed + index, side, rng)
        yield from of_a_series((series - series.mean()) / series.std(), rng)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pictures", type=Path, nargs="+", default=[], help="clean grey files of 8 bits")
    parser.add_argument("--series", type=Path, help="a clean record, of which each picture gets a stretch")
    parser.add_argument("--count", type=int, default=6, help="how many generated fields, without pictures")
    parser.add_argument("--seed", type=int, default=8, help="of the noises and stars; 7 was tuned on")
    parser.add_argument("--side", type=int, default=160)
    parser.add_argument("--length", type=int, default=8192)
    scores: dict[str, list[list[tuple[float, float, float]]]] = {}
    for case in cases(parser.parse_args(arguments)):
        scores.setdefault(case.name, []).append([score(case, case.run), score(case, case.yardstick)])
    header("Case", "`denoised` (worst)", "S11 covered (worst)", "The yardstick's", "Time")
    for name, pairs in scores.items():
        (error, covered, seconds), (its_error, its_covered, its_seconds) = np.transpose(pairs, (1, 2, 0))
        coverage = f"{covered.mean():.0%} ({covered.min():.0%})", f"{its_covered.mean():.0%}"
        row(name, mean_and_worst(error - its_error), *coverage, f"{np.median(seconds / its_seconds):.2f}×")


if __name__ == "__main__":
    main()
