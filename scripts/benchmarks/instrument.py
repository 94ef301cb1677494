"""Score beams, bands and steep contaminants beside BM3D, Wiener's filter and least squares."""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage
from tests.synthetic import instruments as made
from tests.synthetic.fields import filaments

import scs_lightning as scs
from scs_lightning.batch.baseline import numpy_trapz, require_bm3d
from scs_lightning.formats import read_array

from .quality import print_table

Images = dict[str, np.ndarray]
Rows = dict[str, list[str]]

_GREY_LEVELS = 62.0  # the spread that noise levels refer to, which is that of Set12's first image
_BLURS = {
    "1/(1 + r²), σ² = 8": (made.lorentzian_kernel(), 8**0.5),
    "Gaussian of 1.6, σ² = 4": (made.gaussian_kernel(1.6), 2.0),
    "Gaussian of 1.6, σ² = 38": (made.gaussian_kernel(1.6), 6.2),
    "9×9 box, σ² = 0.3": (np.full((9, 9), 1 / 81), 0.55),
}
_MIXING, _SIGMAS = np.array([1, 2.4, 7]), np.array([0.5, 1, 2])


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def separate(y: np.ndarray, noise: Any, periodic: bool = True, **options: Any) -> scs.Result:
    return scs.separate(y, noise, representation=scs.WPH(periodic=periodic), progress=False, **options)


def mean_and_worst(values: Any, form: str = "+.2f", worst: Callable[..., Any] = np.min) -> str:
    return f"{np.mean(values):{form}} ({worst(values):{form}})"


def noisy(image: np.ndarray, sigma: float, seed: int) -> np.ndarray:
    return image + sigma * np.random.default_rng(seed).standard_normal(image.shape)


def deblurring(images: Images) -> Rows:
    """Periodic blurs. Wiener's filter is told the image's spectrum, and BM3D and we are not."""
    library, rows = require_bm3d(), {}
    for name, (kernel, level) in _BLURS.items():
        scores = []
        for seed, x in enumerate(images.values()):
            sigma, span = level / _GREY_LEVELS, np.ptp(x)
            y = noisy(made.convolved(x, kernel), sigma, seed)
            result, ours = timed(separate, y, scs.GaussianNoise(sigma), beam=scs.Beam(kernel=kernel))
            with numpy_trapz():
                other, theirs = timed(
                    library.bm3d_deblurring, (y - x.min())[..., None] / span, sigma / span, kernel
                )
            rivals = x.min() + span * other.squeeze(), made.wiener(y, made.ring_power(x), sigma**2, kernel)
            scores.append([*(made.gain(x, each, result.denoised) for each in rivals), ours / theirs])
        over_bm3d, over_wiener, times = np.transpose(scores)
        rows[name] = [
            mean_and_worst(over_bm3d),
            mean_and_worst(over_wiener),
            mean_and_worst(times, ".2f", np.max),
        ]
    return rows


def open_edges(images: Images, kernel: np.ndarray) -> Rows:
    """The middle of each blurred image. Wiener's filter sees all of it, with no edge and no hole."""
    rows = {}
    for level, has_holes in ((0.003, False), (0.03, False), (0.3, False), (0.03, True)):
        gains, rims, ratios, covered = [], [], [], []
        for seed, whole in enumerate(images.values()):
            seen, middle = made.convolved(whole, kernel), tuple(slice(n // 8, -n // 8) for n in whole.shape)
            y, x = noisy(seen, level, seed), whole[middle]
            bad = (made.blurred(noisy(0 * x, 1, seed + 50), 12) > 0.06) & has_holes
            result = separate(
                y[middle], scs.GaussianNoise(level), False, beam=scs.Beam(kernel=kernel), mask=bad
            )
            best = made.wiener(y, made.ring_power(whole), level**2, kernel)[middle]
            rim = np.where(ndimage.binary_erosion(~bad, iterations=4), np.nan, result.denoised)
            gains.append(made.gain(x, best, result.denoised))
            rims.append(made.gain(x, y[middle], rim))
            truth, signal, noise = (
                scs.WPH(periodic=False).statistics(each, bad)["S11"]
                for each in (x, seen[middle], (y - seen)[middle])
            )
            ratios += list((result.statistics["S11"] / truth)[signal > noise])
            covered += list(
                np.ravel(abs(result.statistics["S11"] - truth) < 1.96 * result.statistics_error["S11"])
            )
        near = f"{np.mean(abs(np.array(ratios) - 1) < 0.1):.0%} ({min(ratios):.2f} to {max(ratios):.2f})"
        rows[f"σ = {level}" + ", holes" * has_holes] = [
            *map(mean_and_worst, (gains, rims)),
            near,
            f"{np.mean(covered):.0%}",
        ]
    return rows


def bands(images: Images) -> Rows:
    """Three bands under a steep contaminant and white noise, beside least squares and then a separation."""
    scores = []
    for seed, x in enumerate(images.values()):
        power = 9 * made.cmb_like(x.shape)
        y, noise = made.under_a_cmb(x, _MIXING, power, _SIGMAS, seed)
        (combined, left), first = timed(made.least_squares, y, _MIXING, power, _SIGMAS)
        plain, second = timed(separate, combined, scs.GaussianNoise(spectrum=left))
        results = [timed(separate, y, each, mixing=_MIXING) for each in (noise, None)]
        scores.append([[made.gain(x, plain.denoised, r.denoised), t / (first + second)] for r, t in results])
    by_kind = zip(("noise given", "no noise given"), np.transpose(scores, (1, 2, 0)), strict=True)
    return {
        name: [mean_and_worst(gains), mean_and_worst(times, ".2f", np.max)]
        for name, (gains, times) in by_kind
    }


def steep(images: Images) -> Rows:
    """Wiener's filter is told the image's own power in each ring, of which the first have few modes."""
    rows = {}
    for slope, damping, level in ((2, 0.3, 0.5), (2, 0.1, 1), (2, 0.3, 2), (3, 1, 1)):
        gains = []
        for seed, x in enumerate([*images.values()] * 2):
            power = level**2 * made.cmb_like(x.shape, slope, damping)
            y = x + made.filtered(noisy(0 * x, 1, seed + 20), power**0.5)
            denoised = separate(y, scs.GaussianNoise(spectrum=power)).denoised
            gains.append(made.gain(x, made.wiener(y, made.ring_power(x), power), denoised))
        rows[f"k^−{slope}, damped at {damping}, σ = {level}"] = [mean_and_worst(gains)]
    return rows


def binned(psf: np.ndarray, factor: int) -> np.ndarray:
    """With the peak's pixel at the centre."""
    sums, peak = (
        ndimage.uniform_filter(psf, factor, mode="constant"),
        np.unravel_index(psf.argmax(), psf.shape),
    )
    reach = min(*peak, *(np.array(psf.shape) - 1 - peak)) // factor * factor
    return sums[tuple(slice(at - reach, at + reach + 1, factor) for at in peak)]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    tables = ["deblurring", "edges", "bands", "steep"]
    parser.add_argument("--tables", nargs="+", default=tables, choices=tables)
    parser.add_argument("--images", type=Path, nargs="+", default=[], help="clean grey files")
    parser.add_argument("--size", type=int, default=256, help="the side that images are cut to")
    parser.add_argument(
        "--psf", type=Path, help="for the edges, in place of a Gaussian of three pixels' FWHM"
    )
    parser.add_argument("--bin", type=int, default=1, help="how many times that is oversampled")
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore", scs.InputWarning)
    size = options.size
    read = {path.name: read_array(path)[:size, :size].astype(float) for path in options.images}
    read = read or {str(seed): filaments((size, size), seed).astype(float) for seed in range(2)}
    images = {name: (each - each.mean()) / each.std() for name, each in read.items()}
    kernel = (
        binned(read_array(options.psf), options.bin) if options.psf else made.gaussian_kernel(3 / made.FWHM)
    )
    first = next(iter(images.values()))
    separate(noisy(made.blurred(first, 2), 0.1, 0), scs.GaussianNoise(0.1), beam=scs.Beam(2))  # compiles
    if "deblurring" in options.tables:
        print_table("Blur", ["Over BM3D, dB", "Over Wiener, dB", "Time over BM3D's"], deblurring(images))
    if "edges" in options.tables:
        columns = ["Over Wiener, dB", "Over y at the rims, dB", "S11 within 10%", "Within 1.96 errors"]
        print_table("Noise", columns, open_edges(images, kernel))
    if "bands" in options.tables:
        print_table("Bands", ["Over least squares, dB", "Time over its time"], bands(images))
    if "steep" in options.tables:
        print_table("Contaminant", ["Over Wiener, dB"], steep(images))


if __name__ == "__main__":
    main()
