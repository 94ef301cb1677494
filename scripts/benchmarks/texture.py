"""Score the statistics that are not fitted, and the error bars of `measure`, for docs/quality.md.

Without --images it uses generated fields. It needs the `bm3d` extra.
"""

from collections import defaultdict

import numpy as np
from tests.synthetic import unfitted
from tests.synthetic.unfitted import behind_wiener, spectrum_error
from tqdm import tqdm

import scs_lightning as scs
from scs_lightning.batch.baseline import run_bm3d
from scs_lightning.noise import add_noise

from .quality import Table, chosen_images, print_table

NOISES = (scs.GaussianNoise(0.3), *(scs.GaussianNoise(1, color) for color in ("white", "pink", "blue")))


def main(arguments: list[str] | None = None) -> None:
    images, size = chosen_images(arguments, __doc__)

    scores: Table = defaultdict(list)
    deviations: Table = defaultdict(list)
    for seed, (clean, noise) in enumerate(
        tqdm([(each, noise) for each in images for noise in NOISES], unit="case")
    ):
        noisy = add_noise(clean, noise, seed)
        result = scs.separate(noisy, noise, progress=False)
        for name, image in (
            ("signal", result.signal),
            ("denoised", result.denoised),
            ("BM3D", run_bm3d(noisy, noise)),
        ):
            errors = {"Spectrum": spectrum_error(image, clean, noise)} | unfitted.errors(image, clean)
            scores[name].append(np.array(list(errors.values())))
        for name, function in unfitted.families(clean).items():
            value, bar = result.measure(function, progress=False)
            deviations[name].append(np.abs(value - function(clean)) / bar.clip(1e-30))
    cells = {
        name: [
            f"{mean:.2g} ({worst:.2g})"
            for mean, worst in zip(np.exp(np.log(rows).mean(0)), np.max(rows, 0), strict=True)
        ]
        for name, rows in scores.items()
    }
    print_table("Mean error (worst)", list(errors), cells)
    pooled = {name: np.concatenate(each) for name, each in deviations.items()}
    pooled["All"] = np.concatenate(list(pooled.values()))
    covered = [f"{np.mean(z < 1.96):.0%} ({np.median(z):.2f})" for z in pooled.values()]
    print_table("Within 1.96 errors (median deviation)", list(pooled), {"measure": covered})
    fields = [(3, 0.3), (2, 1), (1, 1)]
    gaps = [f"{behind_wiener(size, *field):.2f} dB" for field in fields]
    print_table(
        "Behind Wiener's filter",
        [f"Slope −{slope}, σ = {sigma}" for slope, sigma in fields],
        {"denoised": gaps},
    )


if __name__ == "__main__":
    main()
