"""The `scs` command. Nothing here imports torch, so `--version` and `--help` answer at once."""

import argparse
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from . import __version__
from .batch import JobError
from .errors import InputError

EXAMPLES = """\
examples:
  scs fit --data.input map.fits --output run
  scs fit --data.input photos --model.noise.sigma 25 --output run
  scs train --data.input photos --output net
  scs predict --data.input photos --denoiser net --output quick
  scs compare run quick --output page.html

`scs fit --help` lists its options, and so for each command."""

_COMMANDS = {
    "fit": "separate one image, or a folder of images",
    "train": "train one network on a set of noisy images",
    "predict": "the denoised pictures alone, fast with a trained network",
    "compare": "set finished runs side by side on a page",
}


def main(argv: list[str] | None = None) -> int:
    """Run the command and return its exit status."""
    arguments = sys.argv[1:] if argv is None else [str(argument) for argument in argv]
    try:
        name = arguments[0] if arguments else ""
        if name not in _COMMANDS and "fit" in arguments and name not in ("-h", "--help", "--version"):
            name = "fit"  # it alone may follow a --config
        if name not in _COMMANDS or name == "compare":
            options = _top_level_parser().parse_args(arguments)
            from .batch.comparing import compare

            compare(options.runs, options.output)
            return 0
        # A rank that loses its peer says so itself; torch would add a C++ stack trace.
        os.environ.setdefault("TORCH_CPP_LOG_LEVEL", "ERROR")
        with _lasting_imports() if argv is None else nullcontext():
            from .cli.command import run

        return run(name, arguments)
    except InputError as error:
        print(f"scs: error: {error}", file=sys.stderr)
        return 2
    except JobError as error:
        print(f"scs: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    except SystemExit as request:
        if isinstance(request.code, str):
            raise
        return request.code or 0


@contextmanager
def _lasting_imports() -> Iterator[None]:
    """Keeps the garbage collector off the libraries, which saves every rank a second or two."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _top_level_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="scs",
        description="Statistical component separation: recover a signal's statistics from a noisy image.",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"scs-lightning {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    parsers = {name: commands.add_parser(name, help=job, description=job) for name, job in _COMMANDS.items()}
    parsers["compare"].add_argument("runs", nargs="+", help="folders of `scs fit` or `scs predict`")
    parsers["compare"].add_argument("--output", default="comparison.html", help="the page to write")
    return parser


if __name__ == "__main__":
    sys.exit(main())
