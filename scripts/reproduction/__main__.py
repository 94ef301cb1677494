"""Draw the figures of the paper. The same command again goes on from where it stopped."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from scs_lightning import InputError

from .experiments import FIGURES, SET_FIGURES, Experiments
from .runner import reproduce
from .settings import DEFAULT_GRID, FULL_GRID, Settings


def main(argv: list[str] | None = None) -> int:
    options = _parser().parse_args(argv)
    try:
        experiments = Experiments(options.data, options.imagenet, _settings(options))
        reproduce({name: FIGURES[name](experiments) for name in _figures(options)}, options.output)
    except InputError as error:
        print(f"reproduction: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Stopped. The same command goes on from here.", file=sys.stderr)
        return 130
    return 0


def _figures(options: argparse.Namespace) -> list[str]:
    names = options.figures or list(FIGURES)
    impossible = [] if options.imagenet else [name for name in names if name in SET_FIGURES]
    if impossible and options.figures:
        raise InputError(f"{impossible[0]} needs a set of images. Give their folder with --imagenet.")
    if impossible:
        print(f"Without --imagenet, these figures are left out: {', '.join(impossible)}.")
    return [name for name in names if name not in impossible]


def _settings(options: argparse.Namespace) -> Settings:
    sizes = {
        "levels": options.levels,
        "set_levels": options.levels,
        "realisations": options.realisations,
        "images": options.images,
    }
    grid = replace(FULL_GRID if options.full else DEFAULT_GRID, **{k: v for k, v in sizes.items() if v})
    changes = ("samples", "steps", "crop", "network", "weights", "baseline")
    return Settings(grid, **{name: getattr(options, name) for name in changes})


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m scripts.reproduction", description=__doc__)
    add = parser.add_argument
    add("data", type=Path, help="the folder data/ of github.com/bregaldo/stat_comp_sep")
    add("--imagenet", type=Path, metavar="FOLDER", help="ImageNet images, for the figures over a set")
    add("--output", type=Path, default="reproduction", metavar="FOLDER", help="default: %(default)s")
    add("--figures", nargs="+", choices=list(FIGURES), metavar="NAME", help="only some of: %(choices)s")
    add("--full", action="store_true", help="the paper's grid, samples and steps: days on a CPU")
    add("--network", choices=["vgg19_bn", "resnet18"], help="the ConvNet; default: the paper's vgg19_bn")
    add("--weights", metavar="FILE", help="the network's state dict, in place of a download")
    add("--no-baseline", dest="baseline", action="store_false", help="leave BM3D out")
    sizes = parser.add_argument_group("sizes, in place of the grid's")
    for name, meaning in {
        "levels": "noise levels",
        "realisations": "draws of the noise at each level",
        "images": "images in the set",
        "samples": "noise samples of every method",
        "steps": "steps of every method",
        "crop": "side of the central square of every image",
    }.items():
        sizes.add_argument(f"--{name}", type=_count, metavar="N", help=meaning)
    return parser


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"give a whole number of 1 or more, not {text!r}")
    return int(text)


if __name__ == "__main__":
    sys.exit(main())
