"""The `scs` command. Nothing here imports torch, so `--version` and `--help` answer at once."""

import argparse
import difflib
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from . import __version__
from .batch import JobError
from .cli.help import EXAMPLES, JOBS, short_help
from .errors import InputError
from .internals.start_up import import_lightning, no_collections


def main(argv: list[str] | None = None) -> int:
    """Run the command and return its exit status."""
    arguments = sys.argv[1:] if argv is None else [str(argument) for argument in argv]
    try:
        name = arguments[0] if arguments else ""
        if name not in JOBS and "fit" in arguments and name not in ("-h", "--help", "--version"):
            name = "fit"  # it alone may follow a --config
        if name not in JOBS and (near := difflib.get_close_matches(name, JOBS, 1)):
            raise InputError(f"there is no command `{name}`. Did you mean `scs {near[0]}`?")
        if name not in JOBS or name == "compare":
            options = _top_level_parser().parse_args(arguments)
            from .batch.comparing import compare

            compare(options.runs, options.output)
            return 0
        if {"-h", "--help"} & set(arguments):
            print(short_help(name))
            return 0
        # A rank that loses its peer says so itself; torch would add a C++ stack trace.
        os.environ.setdefault("TORCH_CPP_LOG_LEVEL", "ERROR")
        with _lasting_imports() if argv is None else nullcontext():
            import_lightning()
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
    with no_collections():
        yield
        gc.freeze()


def _top_level_parser() -> argparse.ArgumentParser:
    examples = "".join(f"  {line}\n" for lines in EXAMPLES.values() for line in lines)
    parser = argparse.ArgumentParser(
        prog="scs",
        description="Statistical component separation: recover a signal's statistics from a noisy image.",
        epilog=f"examples:\n{examples}\n`scs fit --help` lists its options, and so for each command.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"scs-lightning {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    parsers = {name: commands.add_parser(name, help=job, description=job) for name, job in JOBS.items()}
    parsers["compare"].add_argument("runs", nargs="+", help="folders of `scs fit` or `scs predict`")
    parsers["compare"].add_argument("--output", default="comparison.html", help="the page to write")
    return parser


if __name__ == "__main__":
    sys.exit(main())
