"""What we need of numba and llvmlite beyond their documented interfaces.

If any of it fails in another version, `cpu/choice.py` takes the plain torch form, and says so.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cache
from typing import Any, TypeVar

from llvmlite import binding
from numba import types
from numba.core import cgutils as cgutils
from numba.core import compiler, config
from numba.core.codegen import JITCodeLibrary, get_host_cpu_features
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

Function = TypeVar("Function", bound=Callable[..., Any])

# Reference counts are off, so that threads do not fight over those of the arrays that they share.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_WIDE_SUM = "define <16 x float> @f(<16 x float> %a) { %b = fadd <16 x float> %a, %a  ret <16 x float> %b }"


def is_turned_off() -> bool:
    return bool(vars(config)["DISABLE_JIT"])


def assembly(code: str, triple: str, cpu: str, features: str = "") -> str:
    machine = binding.Target.from_triple(triple).create_target_machine(cpu, features)
    return machine.emit_assembly(binding.parse_assembly(code))


def has_wide_registers() -> bool:
    """LLVM is asked, since only it knows the registers of a CPU that `NUMBA_CPU_NAME` names."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    cpu, features = vars(config)["CPU_NAME"], vars(config)["CPU_FEATURES"]
    cpu = binding.get_host_cpu_name() if cpu is None else cpu
    features = get_host_cpu_features() if features is None else features
    return "zmm" in assembly(_WIDE_SUM, binding.get_process_triple(), cpu, features)


def guard(
    dispatcher: Any,
    around: Callable[[], AbstractContextManager],
    on_miss: Callable[[], None],
    on_damage: Callable[[], None],
    on_no_room: Callable[[OSError], None],
) -> None:
    """Loads or compiles within `around`, and goes on if the cache on disk cannot be read or written."""
    stored = dispatcher._cache
    load, save, load_or_compile = stored.load_overload, stored.save_overload, dispatcher.compile

    def load_if_whole(*arguments: Any) -> Any:
        try:
            if (found := load(*arguments)) is not None:
                return found
        except Exception:  # each place at which a file is cut has its own type
            on_damage()
            with suppress(OSError):
                stored.flush()
        return on_miss()

    def save_if_room(*arguments: Any) -> None:
        try:
            save(*arguments)
        except OSError as error:
            on_no_room(error)
        except Exception:  # the index is read again, and could not be mended
            on_damage()

    def compile_within(signature: Any) -> Any:
        with around():
            return load_or_compile(signature)

    stored.load_overload, stored.save_overload = load_if_whole, save_if_room
    dispatcher.compile = compile_within


class _Unfinished(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def part(function: Function) -> Function:
    """A function for kernels to call. Called from Python, it stays the plain function.

    Numba would optimise it and emit its machine code, and then again in every caller. A part is only
    translated, so that this is done once, in the kernel. That takes a quarter off the first run's wait.
    """

    @cache
    def translated(kinds: tuple[Any, ...]) -> Any:
        flags: Any = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
        flags.error_model, flags.nrt = "numpy", False
        typing, target = cpu_target.typing_context, cpu_target.target_context
        library = _Unfinished(target.codegen(), function.__name__)
        return compiler.compile_extra(typing, target, function, kinds, None, flags, {}, library=library)

    class Typing(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, kinds: tuple[Any, ...], named: Any) -> Any:
            return translated(tuple(map(types.unliteral, kinds))).signature

    infer_global(function, types.Function(Typing))

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = translated(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal_no_propagate(builder, result.fndesc, signature, values)[1]

    return function
