"""Turns functions into machine code for this CPU's registers, once, and keeps it on disk."""

import inspect
import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock

from ..errors import InputError
from ..internals import numba as internals
from ..internals.start_up import no_collections
from .choice import KernelError, say_once
from .locks import has_locks

Function = TypeVar("Function", bound=Callable[..., Any])
part = internals.part

_NO_CACHE = "so each run compiles them. Set NUMBA_CACHE_DIR to a folder that has room."


def _lanes() -> int:
    if internals.is_turned_off():
        raise KernelError("NUMBA_DISABLE_JIT is set")
    if (asked := os.environ.get("SCS_LANES")) and asked not in ("8", "16"):
        raise InputError(f"SCS_LANES is {asked!r}. Set it to 8 or 16, or unset it.")
    return int(asked) if asked else 16 if internals.has_wide_registers() else 8


LANES = _lanes()


def kernel(function: Function) -> Function:
    """Compiled when it is first called, once for all sizes, and run without the GIL. It cannot allocate."""
    # Numba would keep a kernel whose own file is unchanged, with the old code of those that it calls.
    function.__qualname__ += f"_{_digest(Path(inspect.getfile(function)).parent)}_{LANES}"
    try:
        dispatcher: Any = numba.njit(cache=True, **internals.OPTIONS)(function)
    except RuntimeError:
        say_once(f"No folder is writable for compiled kernels, {_NO_CACHE}")
        dispatcher = numba.njit(**internals.OPTIONS)(function)
    folder = dispatcher.stats.cache_path
    internals.guard(
        dispatcher,
        around=partial(_in_turn, folder and Path(folder) / f"{function.__name__}.lock"),
        on_miss=lambda: say_once(
            "Compiling for this CPU. That takes some seconds, and later runs reuse the code."
        ),
        on_damage=lambda: say_once(f"A file of compiled kernels in {folder} is damaged, and is made again."),
        on_no_room=lambda error: say_once(f"Compiled kernels cannot be kept ({error.strerror}), {_NO_CACHE}"),
    )
    return cast(Function, dispatcher)


@contextmanager
def _in_turn(lock: Path | None) -> Iterator[None]:
    """Of several ranks one compiles, and the others wait and load its code."""
    with ExitStack() as stack:
        # Where there are no locks, each rank compiles, and nothing is lost but time.
        with suppress(OSError, NotImplementedError):
            if lock and has_locks(lock):
                stack.enter_context(FileLock(lock))
        stack.enter_context(no_collections())  # with torch's objects to look through, they add a sixth
        try:
            yield
        except Exception as error:
            raise KernelError(f"{type(error).__name__}: {error}") from error


@cache
def _digest(folder: Path) -> str:
    """Of the compiler's own files, and of all that shares a folder of the package with `folder`."""
    own = Path(__file__).parent
    top = next((each for each in folder.parents if each.parent == own.parent), folder)
    sources = sorted({*top.rglob("*.py"), *own.glob("*.py"), Path(internals.__file__)})
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in sources)):08x}"
