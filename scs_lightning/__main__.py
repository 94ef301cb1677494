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

`scs fit --help` lists the options."""


def main(argv: list[str] | None = None) -> int:
    """Run the command and return its exit status."""
    arguments = sys.argv[1:] if argv is None else [str(argument) for argument in argv]
    try:
        if "fit" not in arguments or arguments[0] in ("-h", "--help", "--version"):
            _top_level_parser().parse_args(arguments)
        # A rank that loses its peer says so itself; torch would add a C++ stack trace.
        os.environ.setdefault("TORCH_CPP_LOG_LEVEL", "ERROR")
        with _lasting_imports() if argv is None else nullcontext():
            from .cli.command import run

        return run(arguments)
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
    parser.add_argument("command", choices=["fit"], help="separate one image, or a folder of images")
    return parser


if __name__ == "__main__":
    sys.exit(main())
