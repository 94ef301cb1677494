"""Try the error bars on problems drawn at random, and print their coverage and worst miss for each kind.

Seeds under 1000 are for tuning. docs/calibration.md gives the default range, which nothing was tuned on.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from tests.synthetic.problems import SHAPES, RealMaps, draw_instrument_problem, draw_problem
from tqdm import tqdm

from scs_lightning.fields.choice import geometry_named
from scs_lightning.fields.sphere.strips import halve
from scs_lightning.formats import read_array

from .quality import print_table

_FAR = 4  # errors
# Advice on the statistics' edges says nothing of the errors, so it excuses no miss.
_BESIDE_THE_POINT = "The image jumps across its edges"


class Trial(NamedTuple):
    seed: int
    kinds: dict[str, str]
    deviations: dict[str, np.ndarray]
    warnings: list[str]


def trial(seed: int, real: RealMaps, has_instrument: bool = False) -> Trial:
    problem = (draw_instrument_problem if has_instrument else draw_problem)(seed, real)
    result, warned = problem.separate()
    warned = [kind for kind in warned if kind != _BESIDE_THE_POINT]
    return Trial(seed, problem.kinds, problem.deviations(result), warned)


def trials(seeds: range, real: RealMaps, workers: int, has_instrument: bool = False) -> Iterator[Trial]:
    if workers == 1:
        yield from (trial(seed, real, has_instrument) for seed in seeds)
        return
    with ProcessPoolExecutor(workers, get_context("spawn"), torch.set_num_threads, (1,)) as pool:
        yield from pool.map(partial(trial, real=real, has_instrument=has_instrument), seeds)


def summary(cases: list[tuple[Trial, np.ndarray]]) -> list[str]:
    """Each statistic of each problem weighs the same, however many numbers it has."""
    deviations = np.concatenate([z for _, z in cases])
    weights = np.concatenate([np.full(len(z), 1 / len(z)) for _, z in cases])
    silent = np.concatenate([z * (not each.warnings) for each, z in cases])
    return [
        str(len({each.seed for each, _ in cases})),
        f"{np.average(deviations < 1.96, weights=weights):.1%}",
        f"{np.quantile(deviations, 0.5, weights=weights, method='inverted_cdf'):.2f}",
        f"{np.average(silent > _FAR, weights=weights):.2%}",
        f"{silent.max():.1f}",
    ]


def print_coverage(done: list[Trial]) -> None:
    groups: dict[tuple[str, str], list[tuple[Trial, np.ndarray]]] = defaultdict(list)
    for each in done:
        for statistic, z in each.deviations.items():
            for group in {"all": "all", **each.kinds, "statistic": statistic}.items():
                groups[group].append((each, z))
    order = list(dict.fromkeys(name for name, _ in groups))
    rows = {
        kind: summary(groups[name, kind]) for name, kind in sorted(groups, key=lambda g: order.index(g[0]))
    }
    columns = ["Problems", "Within 1.96 errors", "Median", f"Beyond {_FAR}, unwarned", "Worst, unwarned"]
    print_table("Kind", columns, rows)
    warned = [kind for each in done for kind in each.warnings]
    print_table("Warning", ["Problems"], {kind: [str(warned.count(kind))] for kind in sorted(set(warned))})


def real_maps(images: list[Path], skies: list[Path], series: list[Path]) -> RealMaps:
    """The first channel of each. Skies are in RING order, and are brought down to the problems' nside."""
    maps: dict[str, list[np.ndarray]] = defaultdict(list)
    for name, paths in (("plane", images), ("sphere", skies), ("line", series)):
        geometry = geometry_named(name)
        for path in paths:
            field = torch.from_numpy(geometry.arrange(np.squeeze(read_array(path)), str(path)).astype(float))
            while name == "sphere" and field[0].numel() > SHAPES[name][0]:
                field = halve(field[None])[0]
            shape = geometry.user_shape(field.shape)[-geometry.axes :]
            maps[name].append(geometry.put_back(field[:1].numpy(), shape))
    return dict(maps)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--count", type=int, default=240, help="how many problems")
    parser.add_argument("--workers", type=int, default=2, help="processes, of one thread each")
    parser.add_argument("--instruments", action="store_true", help="beams, bands and polarised noise")
    for name in ("images", "skies", "series"):
        parser.add_argument(f"--{name}", type=Path, nargs="+", default=[], help="clean files, without gaps")
    options = parser.parse_args(arguments)
    real = real_maps(options.images, options.skies, options.series)
    seeds = range(options.first, options.first + options.count)
    done = trials(seeds, real, options.workers, options.instruments)
    print_coverage(list(tqdm(done, total=len(seeds), unit="problem")))


if __name__ == "__main__":
    main()
