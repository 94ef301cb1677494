"""Turns functions into machine code for this CPU's registers, once, and keeps it on disk."""

import gc
import inspect
import logging
import os
import warnings
import zlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from llvmlite import binding
from numba.core import config, event
from numba.core.codegen import get_host_cpu_features

from ..errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])

# Reference counts are off, so that threads do not fight over those of the arrays that they share.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_WIDE_SUM = "define <16 x float> @f(<16 x float> %a) { %b = fadd <16 x float> %a, %a  ret <16 x float> %b }"


def assembly(code: str, triple: str, cpu: str, features: str = "") -> str:
    machine = binding.Target.from_triple(triple).create_target_machine(cpu, features)
    return machine.emit_assembly(binding.parse_assembly(code))


def _lanes() -> int:
    """LLVM is asked, since only it knows the registers of a CPU that `NUMBA_CPU_NAME` names."""
    if asked := os.environ.get("SCS_LANES"):
        if asked not in ("8", "16"):
            raise InputError(f"SCS_LANES is {asked!r}. Set it to 8 or 16, or unset it.")
        return int(asked)
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    cpu, features = vars(config)["CPU_NAME"], vars(config)["CPU_FEATURES"]
    cpu = binding.get_host_cpu_name() if cpu is None else cpu
    features = get_host_cpu_features() if features is None else features
    return 16 if "zmm" in assembly(_WIDE_SUM, binding.get_process_triple(), cpu, features) else 8


LANES = _lanes()


def kernel(function: Function) -> Function:
    """Compiled when it is first called, once for all sizes, and run without the GIL. It cannot allocate."""
    # Numba would keep a kernel whose own file is unchanged, with the old code of those that it calls.
    function.__qualname__ += f"_{_digest(Path(inspect.getfile(function)).parent)}_{LANES}"
    try:
        dispatcher: Any = numba.njit(cache=True, **OPTIONS)(function)
    except RuntimeError:
        warnings.warn(
            "No folder is writable for compiled kernels, so each run compiles them. Set NUMBA_CACHE_DIR.",
            stacklevel=1,
        )
        dispatcher = numba.njit(**OPTIONS)(function)
    load_or_compile, folder = dispatcher.compile, dispatcher.stats.cache_path

    def in_turn(signature: Any) -> Any:
        """Of several ranks one compiles, and the others wait and load its code."""
        with ExitStack() as stack:
            # Where there are no locks, each rank compiles, and nothing is lost but time.
            with suppress(OSError, NotImplementedError):
                if folder:
                    stack.enter_context(FileLock(Path(folder) / f"{function.__name__}.lock"))
            stack.enter_context(event.install_listener("numba:compile", _Notice()))
            if gc.isenabled():  # with torch's objects to look through, collections add a sixth
                gc.disable()
                stack.callback(gc.enable)
            return load_or_compile(signature)

    dispatcher.compile = in_turn
    return cast(Function, dispatcher)


class _Notice(event.Listener):
    def on_start(self, happening: Any) -> None:
        _say_once()

    def on_end(self, happening: Any) -> None:
        pass


@cache
def _say_once() -> None:
    logging.getLogger("scs_lightning").warning(
        "Compiling for this CPU. That takes some seconds, and later runs reuse the code."
    )


@cache
def _digest(folder: Path) -> str:
    """Of this folder, and of all that shares a folder of the package with `folder`."""
    own = Path(__file__).parent
    top = next((each for each in folder.parents if each.parent == own.parent), folder)
    sources = sorted({*top.rglob("*.py"), *own.glob("*.py")})
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in sources)):08x}"
