"""Score every method beside BM3D on the same noisy images, and print the tables of docs/quality.md.

Without --images it uses generated fields. It needs the `bm3d` extra.
"""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import binary_dilation
from tests.synthetic.fields import filaments, streaks
from tqdm import tqdm

import scs_lightning as scs
from scs_lightning.batch.baseline import run_bm3d
from scs_lightning.data import ImageDataModule
from scs_lightning.noise import add_noise
from scs_lightning.representations.wph import CLASSES

from .timing import fast_settings

METHODS: dict[str, dict[str, Any]] = {
    "Refined()": {"method": scs.Refined()},
    "configs/fast.yaml": {"method": fast_settings()["method"]},
    "Vanilla(samples=8)": {"method": scs.Vanilla(samples=8)},
    "Diffusive(samples=8, steps=10)": {"method": scs.Diffusive(samples=8, steps=10)},
    "Perturbative()": {"method": scs.Perturbative()},
    "BiasCorrected(samples=32, steps=20)": {"method": scs.BiasCorrected(samples=32, steps=20)},
}
Table = dict[str, list[np.ndarray]]


def clean_images(paths: list[Path], size: int) -> Iterator[np.ndarray]:
    """Grey, of unit variance, and cut to `size` from their centre."""
    for path in paths:
        data = ImageDataModule(str(path), crop=size, grayscale=True, standardize=True)
        yield from (data.load(entry).image[0] for entry in data.scan().entries)
    if not paths:
        yield from (filaments((size, size), seed) for seed in range(2))


def cases(clean: np.ndarray, seed: int) -> Iterator[tuple[str, scs.Noise, np.ndarray]]:
    noises: list[tuple[str, scs.Noise]] = [("Gaussian noise", scs.GaussianNoise(0.3))]
    noises += [("Gaussian noise", scs.GaussianNoise(1, color)) for color in ("white", "pink", "blue")]
    noises += [("Crosses", scs.CrossesNoise(0.01))]
    for index, (family, noise) in enumerate(noises):
        yield family, noise, add_noise(clean, noise, 10 * seed + index)
    bank = streaks(61, clean.shape, seed)
    yield "Streaks, known by 60 samples", scs.NoiseBank(bank[1:]), clean + bank[0]


def compare(clean: np.ndarray, noise: scs.Noise, noisy: np.ndarray, scores: Table, deviations: Table) -> None:
    """Add each method's scores over BM3D's, and its statistics' errors in units of their error bars."""
    baseline = scs.SeparationModule(noisy, noise, reference=clean).score(run_bm3d(noisy, noise))
    for name, settings in METHODS.items():
        if isinstance(settings["method"], scs.Diffusive | scs.Perturbative) and not noise.symmetric:
            continue
        result = scs.separate(noisy, noise, reference=clean, progress=False, **settings)
        gains = [result.metrics[f"psnr_{image}"] - baseline["psnr"] for image in ("denoised", "signal")]
        ratios = [result.metrics[f"error_{key}"] / baseline[f"error_{key}"] for key in CLASSES]
        is_worse = result.metrics["psnr_denoised"] < result.metrics["psnr_noisy"]
        scores[name].append(np.array([*gains, *np.log(ratios), is_worse]))
        assert result.representation is not None
        truth = result.representation.statistics(clean)
        for key in CLASSES:
            z = abs(result.statistics[key] - truth[key]) / result.statistics_error[key]
            deviations[f"{name}/{key}"].append(z.ravel())


def gap_ratios(clean: np.ndarray, seed: int) -> np.ndarray:
    """The RMS error near and far from an edge and a hole, over that of the same pixels in the whole image."""
    side, noise = len(clean), scs.GaussianNoise(0.5)
    noisy, cut = add_noise(clean, noise, seed), np.s_[side // 8 : -side // 8, side // 8 : -side // 8]
    rows, columns = np.indices(clean.shape) % (side // 2) - side // 4
    hole = np.hypot(rows, columns) < side / 14
    rim, border = binary_dilation(hole, iterations=4), np.ones_like(hole[cut])
    border[4:-4, 4:-4] = False
    options: dict[str, Any] = {"representation": scs.WPH(periodic=False), "progress": False}
    results = [
        scs.separate(image, noise, **options) for image in (noisy, noisy[cut], np.where(hole, np.nan, noisy))
    ]
    ratios = []
    for name in ("denoised", "signal"):
        whole, part, holed = (getattr(result, name) for result in results)
        whole, part, holed = whole - clean, part - clean[cut], holed - clean
        pairs = [(part[at], whole[cut][at]) for at in (border, ~border)]
        pairs += [(holed[at], whole[at]) for at in (rim & ~hole, ~rim)]
        ratios.append([np.linalg.norm(ours) / np.linalg.norm(unbroken) for ours, unbroken in pairs])
    return np.array(ratios)


def summarise(scores: np.ndarray) -> list[str]:
    """The mean of each column of `compare`'s rows, with its worst case."""
    gains, logarithms, worse = scores[:, :2].T, scores[:, 2:-1].T, scores[:, -1]
    cells = [f"{each.mean():+.2f} dB ({each.min():+.2f})" for each in gains]
    cells += [f"{np.exp(each.mean()):.2f}× ({np.exp(each.max()):.1f})" for each in logarithms]
    return [*cells, f"{worse.sum():.0f} of {len(worse)}"]


def coverage(cases: list[np.ndarray]) -> str:
    pooled, worst = np.concatenate(cases), min(np.mean(each < 1.96) for each in cases)
    return f"{np.mean(pooled < 1.96):.0%} ({worst:.0%}; {np.median(pooled):.2f})"


def print_table(title: str, columns: list[str], rows: dict[str, list[str]]) -> None:
    print(f"\n| {title} | {' | '.join(columns)} |\n|{' --- |' * (len(columns) + 1)}")
    for name, cells in rows.items():
        print(f"| `{name}` | {' | '.join(cells)} |")


def chosen_images(arguments: list[str] | None, description: str | None) -> tuple[list[Any], int]:
    """The clean images that the command line names, and the side that they are cut to."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--images", type=Path, nargs="+", default=[], help="clean files or folders")
    parser.add_argument("--size", type=int, default=224, help="the side that images are cut to")
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore", scs.InputWarning)
    try:
        images = list(clean_images(options.images, options.size))
    except scs.InputError as error:
        parser.error(str(error))
    return images, options.size


def main(arguments: list[str] | None = None) -> None:
    images, _ = chosen_images(arguments, __doc__)

    scores: dict[str, Table] = defaultdict(lambda: defaultdict(list))
    deviations: Table = defaultdict(list)
    work = [(clean, *case) for seed, clean in enumerate(images) for case in cases(clean, seed)]
    for clean, family, noise, noisy in tqdm(work, unit="case"):
        compare(clean, noise, noisy, scores[family], deviations)
    for family, table in scores.items():
        print_table(
            family,
            ["`denoised`", "`signal`", *CLASSES, "Worse than y"],
            {n: summarise(np.array(rows)) for n, rows in table.items()},
        )
    cells = {name: [coverage(deviations[f"{name}/{key}"]) for key in CLASSES] for name in METHODS}
    print_table("Within 1.96 errors (worst case; median deviation)", list(CLASSES), cells)
    ratios = np.array([gap_ratios(clean, seed) for seed, clean in enumerate(images)])
    summary = zip(("denoised", "signal"), ratios.mean(0), ratios.max(0), strict=True)
    cells = {
        name: [f"{a:.2f}× ({b:.2f}×)" for a, b in zip(mean, worst, strict=True)]
        for name, mean, worst in summary
    }
    print_table("Mean (worst)", ["Near an edge", "Inside", "Near a hole", "Away from holes"], cells)


if __name__ == "__main__":
    main()
