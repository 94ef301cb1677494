"""Sixteen float32 lanes as one numba value, real or complex.

Numba's vectoriser gives up on butterflies and transposes, so the kernels spell their vectors out.
The code is plain LLVM: on a CPU with narrower registers, LLVM splits each vector.
"""

import inspect
import operator
import warnings
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
CELL = 2 * LANES  # floats in one complex vector: sixteen real parts, then sixteen imaginary ones

_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_PAIR = ir.LiteralStructType([_VECTOR, _VECTOR])
_FUSE = ("contract",)

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile once for all sizes, keep the code on disk, and run it without the GIL.

    A kernel cannot allocate: reference counts are off, so that threads do not fight over those
    of the arrays that they share.
    """
    # Numba would keep a kernel whose own file is unchanged, with the old code of those that it calls.
    function.__qualname__ += "_" + _digest(Path(inspect.getfile(function)).parent)
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        warnings.warn(
            "No folder is writable for compiled kernels, so each run compiles them. Set NUMBA_CACHE_DIR.",
            stacklevel=1,
        )
        return cast(Function, numba.njit(**options)(function))


@cache
def _digest(folder: Path) -> str:
    """Of this folder, and of all that shares a folder of the package with `folder`."""
    own = Path(__file__).parent
    top = next((each for each in folder.parents if each.parent == own.parent), folder)
    sources = sorted({*top.rglob("*.py"), *own.glob("*.py")})
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in sources)):08x}"


def aligned_zeros(count: int) -> np.ndarray:
    """A float32 buffer whose vectors never straddle a cache line."""
    spare = np.zeros(count + LANES, np.float32)
    start = -spare.ctypes.data // 4 % LANES
    return spare[start : start + count]


class _Lanes(types.Type):
    def __init__(self, is_complex: bool) -> None:
        self.is_complex = is_complex
        super().__init__("ComplexLanes" if is_complex else "RealLanes")


_REAL, _COMPLEX = _Lanes(False), _Lanes(True)


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _PAIR if kind.is_complex else _VECTOR)


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, LANES), picks))


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """The real vector, and the imaginary one if any. A scalar fills every lane."""
    if kind == _COMPLEX:
        return [builder.extract_value(value, part) for part in (0, 1)]
    if kind == _REAL:
        return [value]
    if isinstance(kind, types.Complex):
        number = context.make_complex(builder, kind, value)
        return [_parts(context, builder, kind.underlying_float, p)[0] for p in (number.real, number.imag)]
    blank = ir.Constant(_VECTOR, None)
    first = builder.insert_element(blank, context.cast(builder, value, kind, types.float32), _INDEX(0))
    return [_shuffle(builder, first, blank, [0] * LANES)]


def _join(builder: Any, parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)


def _partwise(instruction: str) -> Callable[..., list[Any]]:
    def emit(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
        return [getattr(builder, instruction)(a, b, flags=_FUSE) for a, b in zip(left, right, strict=True)]

    return emit


def _product(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    terms = [builder.fmul(a, b, flags=_FUSE) for a in left for b in right]
    if len(terms) < 4:
        return terms
    return [builder.fsub(terms[0], terms[3], flags=_FUSE), builder.fadd(terms[1], terms[2], flags=_FUSE)]


def _define_operator(symbol: Callable[..., Any], emit: Callable[..., list[Any]]) -> None:
    @type_callable(symbol)
    def infer(context: Any) -> Any:
        def result(left: Any, right: Any) -> Any:
            pair = (left, right)
            if not any(isinstance(kind, _Lanes) for kind in pair):
                return None
            return _COMPLEX if any(k == _COMPLEX or isinstance(k, types.Complex) for k in pair) else _REAL

        return result

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = (_parts(context, builder, *pair) for pair in zip(signature.args, values, strict=True))
        return _join(builder, emit(builder, *operands))

    for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(symbol, *kinds)(lower)


for _symbols, _emit in (
    ((operator.add, operator.iadd), _partwise("fadd")),
    ((operator.sub, operator.isub), _partwise("fsub")),
    ((operator.truediv,), _partwise("fdiv")),
    ((operator.mul,), _product),
):
    for _symbol in _symbols:
        _define_operator(_symbol, _emit)


def _address(context: Any, builder: Any, kind: Any, array: Any, at: Any, vector: int = 0) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(
        builder.gep(data, [builder.add(at, at.type(vector * LANES))]), _VECTOR.as_pointer()
    )


def _loader(result: _Lanes) -> Any:
    @intrinsic
    def load_lanes(typing: Any, array: Any, at: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            places = (
                _address(context, builder, array, values[0], values[1], n)
                for n in range(1 + result.is_complex)
            )
            return _join(builder, [builder.load(place, align=4) for place in places])

        return (result(array, types.intp), emit) if array.dtype == types.float32 else None

    return load_lanes


def _unary(result: _Lanes, compute: Callable[..., list[Any]]) -> Any:
    @intrinsic
    def apply(typing: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _join(builder, compute(builder, *_parts(context, builder, value, values[0])))

        return result(value), emit

    return apply


def _square_root(builder: Any, vector: Any) -> list[Any]:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    root = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f32")
    return [builder.call(root, [vector])]


# Positions count floats from the start of a contiguous array, and are not checked.
load = _loader(_REAL)
load_complex = _loader(_COMPLEX)
splat = _unary(_REAL, lambda builder, vector: [vector])
sqrt = _unary(_REAL, _square_root)
real = _unary(_REAL, lambda builder, re, im: [re])
imag = _unary(_REAL, lambda builder, re, im: [im])
conj = _unary(_COMPLEX, lambda builder, re, im: [re, builder.fneg(im)])
times_i = _unary(_COMPLEX, lambda builder, re, im: [builder.fneg(im), re])


@intrinsic
def _pack(typing: Any, re: Any, im: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return _join(builder, [_parts(context, builder, *pair)[0] for pair in pairs])

    return _COMPLEX(re, im), emit


@intrinsic
def _store(typing: Any, array: Any, at: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for n, part in enumerate(_parts(context, builder, value, values[2])):
            builder.store(part, _address(context, builder, array, values[0], values[1], n), align=4)

    return (types.void(array, types.intp, value), emit) if array.dtype == types.float32 else None


@intrinsic
def _total(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        for half in (8, 4, 2, 1):
            vector = builder.fadd(vector, _shuffle(builder, vector, vector, [n ^ half for n in range(LANES)]))
        return builder.extract_element(vector, _INDEX(0))

    return types.float32(_REAL), emit


@intrinsic
def _transpose(
    typing: Any, source: Any, at: Any, stride: Any, target: Any, to: Any, places: Any, first: Any
) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        source_, at_, stride_, target_, to_, places_, first_ = values
        starts = (builder.add(at_, builder.mul(stride_, at_.type(n))) for n in range(LANES))
        rows = [builder.load(_address(context, builder, source, source_, s), align=4) for s in starts]
        for bit in (1, 2, 4, 8):  # each round swaps one bit of the row with the same bit of the lane
            low = [LANES + (n ^ bit) if n & bit else n for n in range(LANES)]
            high = [LANES + n if n & bit else n ^ bit for n in range(LANES)]
            rows = [
                _shuffle(builder, rows[n & ~bit], rows[n | bit], high if n & bit else low)
                for n in range(LANES)
            ]
        table = context.make_array(places)(context, builder, places_).data
        for n, row in enumerate(rows):
            place = builder.load(builder.gep(table, [builder.add(first_, first_.type(n))]))
            builder.store(row, _address(context, builder, target, target_, builder.add(to_, place)), align=4)

    index = types.intp
    return types.void(source, index, index, target, index, places, index), emit


pack: Any = _pack  # pack(re, im): a complex vector from two real vectors or scalars
store: Any = _store  # store(array, at, vector)
total: Any = _total  # total(real vector): the sum of its lanes
# transpose(source, at, stride, target, to, places, first): lane n of the sixteen vectors
# at `at`, `at + stride`, … becomes the vector at `to + places[first + n]`.
transpose: Any = _transpose
