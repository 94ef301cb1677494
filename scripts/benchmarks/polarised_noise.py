"""Score the dust's E and B under a CMB that is nearly all E, for docs/noise.md."""

import argparse
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
from tests.synthetic.cmb import Space, flat, round_sky, score

import scs_lightning as scs

from .quality import print_table


def rows_of(space: Space, options: argparse.Namespace) -> Iterator[tuple[str, list[str]]]:
    cuts = [cut for cut in options.cuts if cut != "open edges" or space.geometry == "plane"]
    for cut, strength in product(cuts, options.strengths):
        cases = enumerate(product((False, True), (2, 3)))
        scores = np.array([score(space, strength, *case, cut, seed, options.plain) for seed, case in cases])
        ratios, gains = scores[..., :-1].swapaxes(0, 1), scores[..., -1].T
        cells = [f"{each.mean():.2f} ({each.min():.2f}–{each.max():.2f})" for each in ratios[::-1]]
        cells += [f"{each.mean():+.1f} ({each.min():+.1f})" for each in gains[::-1]]
        yield f"{space.geometry}, {cut}, CMB × {strength:g}", cells


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--geometries", nargs="+", default=["plane", "sphere"], choices=["plane", "sphere"])
    cuts = ["whole", "mask", "open edges"]
    parser.add_argument("--cuts", nargs="+", default=cuts, choices=cuts)
    parser.add_argument("--strengths", nargs="+", type=float, default=[1, 10, 100], help="EE over the dust's")
    parser.add_argument("--size", type=int, default=256, help="the side of the flat maps")
    parser.add_argument("--nside", type=int, default=32, help="of the generated sky")
    parser.add_argument("--maps", nargs=2, type=Path, help="Q and U as .npy, in place of the generated maps")
    parser.add_argument(
        "--sky", type=Path, help="a HEALPix table of I, Q and U, in place of the generated sky"
    )
    parser.add_argument("--table", type=Path, help="CAMB's table, for the shape of EE on the sky")
    parser.add_argument("--plain", action="store_true", help="give each channel's own spectrum, not the dict")
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore", scs.InputWarning)
    rows: dict[str, list[str]] = {}
    for name in options.geometries:
        is_flat = name == "plane"
        space = (
            flat(options.size, options.maps)
            if is_flat
            else round_sky(options.nside, options.sky, options.table)
        )
        rows |= rows_of(space, options)
    print_table(
        "Mean (worst)", ["BB of `signal`", "EE of `signal`", "B over Wiener, dB", "E over Wiener, dB"], rows
    )


if __name__ == "__main__":
    main()
