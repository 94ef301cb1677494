"""Score and time trained denoisers, beside BM3D and the built-in restorers."""

import argparse
import csv
import io
import os
import subprocess
import sys
import tempfile
import warnings
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from tests.synthetic.fields import filaments, streaks
from tests.synthetic.instruments import gain

import scs_lightning as scs
from scs_lightning.__main__ import main as command
from scs_lightning.batch.baseline import run_bm3d
from scs_lightning.fields.arrays import as_planes
from scs_lightning.formats import read_array
from scs_lightning.noise import add_noise

from .instrument import Rows, mean_and_worst, separate, timed
from .quality import print_table

_NOISE, _PHOTOGRAPH = scs.GaussianNoise(25), (375, 500)


def coverage(result: scs.Result, clean: np.ndarray) -> float:
    """The share of the coefficients within 1.96 errors, as a mean over the classes."""
    truth = scs.WPH(periodic=False).statistics(clean)
    found, errors = result.statistics, result.statistics_error
    return float(np.mean([np.mean(abs(found[key] - truth[key]) < 1.96 * errors[key]) for key in truth]))


def photographs(images: list[np.ndarray], folders: list[Path]) -> Rows:
    """The last denoiser also serves `Refined`."""
    denoisers = {folder.name: scs.TrainedDenoiser(folder) for folder in folders}
    methods = {
        "Refined()": scs.Refined(),
        "Refined(denoiser)": scs.Refined(denoiser=[*denoisers.values()][-1]),
    }
    scores: dict[str, list[list[float]]] = {}
    for seed, x in enumerate(images):
        theirs = run_bm3d(y := add_noise(x, _NOISE, seed), _NOISE, data_range=255)
        results = {name: separate(y, _NOISE, False, method=method) for name, method in methods.items()}
        pictures = {name: scs.denoise(y, _NOISE, each) for name, each in denoisers.items()}
        for name, picture in (pictures | {name: each.denoised for name, each in results.items()}).items():
            gains = [gain(x, rival, picture) for rival in (theirs, results["Refined()"].denoised)]
            scores.setdefault(name, []).append(
                [*gains, coverage(results[name], x) if name in results else np.nan]
            )
    return {
        name: [*map(mean_and_worst, (first, second)), mean_and_worst(covered, ".0%") * (name in methods)]
        for name, (first, second, covered) in ((name, np.transpose(each)) for name, each in scores.items())
    }


def speed(images: list[np.ndarray], denoiser: Path, count: int = 120) -> Rows:
    """From 8-bit PNG files to the same, and the report. The imports are left out."""
    large = [each for each in images if each.shape[1] >= _PHOTOGRAPH[0] and each.shape[2] >= _PHOTOGRAPH[1]]
    cut = [np.moveaxis(each, 0, 2)[: _PHOTOGRAPH[0], : _PHOTOGRAPH[1]] for each in large if len(each) == 3]
    theirs = np.mean([timed(run_bm3d, add_noise(x, _NOISE, 0), _NOISE, data_range=255)[1] for x in cut[:3]])
    with tempfile.TemporaryDirectory() as folder:
        os.mkdir(inputs := Path(folder, "in"))
        for index in range(count):
            noisy = add_noise(cut[index % len(cut)], _NOISE, index).round().clip(0, 255).astype(np.uint8)
            Image.fromarray(noisy).save(inputs / f"{index}.png", compress_level=1)
        words = [
            "predict",
            f"--data.input={inputs}",
            f"--denoiser={denoiser}",
            f"--output={folder}/out",
            "--overwrite",
        ]
        with redirect_stdout(io.StringIO()):
            command([*words, "--data.limit=2"])  # loads what the first image needs
            options = {"σ given": ["--model.noise.sigma=25"], "σ estimated": []}
            seconds = {name: timed(command, [*words, *more])[1] / count for name, more in options.items()}
    return {
        name: [f"{each * 1e3:.0f} ms", f"{theirs / each:.0f}×"]
        for name, each in ({"BM3D": theirs} | seconds).items()
    }


def fields(kind: str, seen: list[np.ndarray], unseen: list[np.ndarray], minutes: float) -> Rows:
    shape = unseen[0].shape[-2:]
    noises = {"crosses": scs.CrossesNoise(0.01, 2.2), "streaks": scs.NoiseBank(streaks(60, shape, 0))}
    noise, is_clean = noises.get(kind, scs.GaussianNoise(0.5)), kind == "simulations"

    def observed(x: np.ndarray, seed: int) -> np.ndarray:
        return x + streaks(1, shape, seed) if kind == "streaks" else add_noise(x, noise, seed)

    images = seen if is_clean else [observed(x, seed) for seed, x in enumerate(seen, 1)]
    denoiser, scores = scs.train(images, noise, is_clean, max_time={"minutes": minutes}), []
    for seed, x in enumerate(unseen, 1000):
        built_in, slow = timed(separate, y := observed(x, seed), noise, False)
        alone, fast = timed(scs.denoise, y, noise, denoiser)
        joined = separate(y, noise, False, method=scs.Refined(denoiser=denoiser))
        gains = [gain(x, built_in.denoised, each) for each in (alone, joined.denoised)]
        scores.append([*gains, slow / fast, coverage(built_in, x), coverage(joined, x)])
    *gains, speeds, before, after = np.transpose(scores)
    return {
        kind: [
            *map(mean_and_worst, gains),
            mean_and_worst(speeds, ".0f"),
            f"{before.mean():.0%} → {after.mean():.0%}",
        ]
    }


def pairs(noisy: Path, clean: Path, minutes: float) -> Rows:
    """Real noise, of which nothing is given."""
    paths = sorted(noisy.iterdir())
    images = [read_array(path).astype(np.uint8) for path in paths]
    denoiser, gains = scs.train(images, max_time={"minutes": minutes}), []
    for path, y in zip(paths, images, strict=True):
        x, picture = read_array(clean / path.name).astype(float), scs.denoise(y, None, denoiser)
        gains.append([gain(x, each, picture) for each in (y, separate(y, None, False).denoised)])
    return {noisy.parent.name: [*map(mean_and_worst, np.transpose(gains))]}


def ranks() -> Rows:
    """One thread for each."""
    speeds = []
    for count in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            for seed in range(4):
                np.save(f"{folder}/{seed}.npy", filaments((256, 256), seed))
            words = [
                f"--data.input={folder}",
                "--data.clean=true",
                "--model.noise.sigma=0.5",
                f"--output={folder}/net",
            ]
            words += ["--trainer.max_steps=250", f"--trainer.devices={count}"]
            alone = os.environ | {"OMP_NUM_THREADS": "1"}
            subprocess.run(
                [sys.executable, "-m", "scs_lightning", "train", *words],
                env=alone,
                check=True,
                capture_output=True,
            )
            rows = csv.DictReader(Path(folder, "net/logs/version_0/metrics.csv").read_text().splitlines())
            speeds.append([float(row["crops_per_second"]) for row in rows if row["crops_per_second"]][-1])
    return {str(count): [f"{each:.0f}", f"{each / speeds[0]:.2f}×"] for count, each in enumerate(speeds, 1)}


def tiles(paths: list[Path], side: int, seeds: range) -> list[np.ndarray]:
    """Of unit variance. Without files, generated fields."""
    maps: Any = [read_array(path) for path in paths] or [filaments((side, side), seed) for seed in seeds]
    corners = (
        (each, *corner)
        for each in maps
        for corner in side * np.argwhere(np.ones(np.array(each.shape) // side))
    )
    pieces = [
        each[None, top : top + side, left : left + side].astype(np.float32) for each, top, left in corners
    ]
    return [(each - each.mean()) / each.std() for each in pieces]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    kinds = ["photographs", "speed", "crosses", "streaks", "simulations", "pairs", "ranks"]
    parser.add_argument("table", choices=kinds)
    parser.add_argument("--denoisers", type=Path, nargs="+", help="folders of `scs train`, made at σ = 25")
    parser.add_argument(
        "--train", type=Path, nargs="+", default=[], help="clean fields, or the noisy folder of pairs"
    )
    parser.add_argument(
        "--test", type=Path, nargs="+", default=[], help="clean files, or the clean folder of pairs"
    )
    parser.add_argument("--minutes", type=float, default=5, help="of training")
    parser.add_argument("--size", type=int, default=256, help="the side that fields are cut to")
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore", scs.InputWarning)
    if options.table in ("photographs", "speed"):
        if not (options.denoisers and options.test):
            parser.error("this table needs --denoisers and --test")
        images = [as_planes(read_array(path), str(path)).astype(np.float32) for path in options.test]
        if options.table == "speed":
            print_table("scs predict", ["An image", "Beside BM3D"], speed(images, options.denoisers[-1]))
        else:
            columns = ["Over BM3D, dB", "Over Refined(), dB", "Within 1.96 errors"]
            print_table(
                "Picture", columns, photographs([each[:, :512, :512] for each in images], options.denoisers)
            )
    elif options.table == "pairs":
        print_table(
            "Set",
            ["Over y, dB", "Over Refined(), dB"],
            pairs(options.train[0], options.test[0], options.minutes),
        )
    elif options.table == "ranks":
        print_table("Ranks", ["Crops a second", "Beside one"], ranks())
    else:
        seen, unseen = (
            tiles(options.train, options.size, range(12)),
            tiles(options.test, options.size, range(50, 53)),
        )
        columns = [
            "denoise over Refined(), dB",
            "Refined(denoiser), dB",
            "Times as fast",
            "Within 1.96 errors",
        ]
        print_table("Case", columns, fields(options.table, seen, unseen, options.minutes))


if __name__ == "__main__":
    main()
