"""Separate a generated field, and leave a figure and a table of the errors before and after."""

import argparse
import csv
from pathlib import Path

import numpy as np
from tests.synthetic.fields import filaments

import scs_lightning as scs

CLASSES = ("S11", "S00", "S01", "C01")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("demo"), help="the folder to write to")
    parser.add_argument("--size", type=int, default=256, help="the side of the field")
    options = parser.parse_args(arguments)

    print("Separating a field from white noise as strong as itself. The first run also compiles the kernels.")
    clean = filaments((options.size, options.size))
    noisy = clean + np.random.default_rng(1).standard_normal(clean.shape, np.float32)
    result = scs.separate(noisy, scs.GaussianNoise(sigma=1), reference=clean)

    scores = result.metrics
    table = [("measure", "before", "after")]
    table += [
        (f"PSNR of {name} (dB)", f"{scores['psnr_noisy']:.2f}", f"{scores[f'psnr_{name}']:.2f}")
        for name in ("denoised", "signal")
    ]
    table += [
        (
            f"relative error of {name}",
            f"{scores[f'error_{name}_noisy']:.3f}",
            f"{scores[f'error_{name}']:.3f}",
        )
        for name in CLASSES
    ]
    options.output.mkdir(parents=True, exist_ok=True)
    result.plot().savefig(options.output / "demo.png", dpi=100)
    with (options.output / "errors.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(table)
    for measure, before, after in table:
        print(f"{measure:24}{before:>8}{after:>8}")
    print(f"Wrote {options.output / 'demo.png'} and {options.output / 'errors.csv'}.")


if __name__ == "__main__":
    main()
