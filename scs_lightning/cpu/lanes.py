"""A register of float32 lanes as one numba value, real or complex.

Numba's vectoriser gives up on butterflies and transposes, so the kernels spell their vectors out, in plain
LLVM. Sixteen vectors fit the registers: of AVX-512 and AVX2 one to each, and of NEON one to two of its 32.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..internals.numba import cgutils
from .compiling import LANES

CELL = 2 * LANES  # floats in one complex vector: the real parts, then the imaginary ones

_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_PAIR = ir.LiteralStructType([_VECTOR, _VECTOR])
_FUSE = ("contract",)
_CACHE_LINE = 16  # floats
_BITS = [bit for bit in (1, 2, 4, 8) if bit < LANES]


def aligned_zeros(count: int) -> np.ndarray:
    """A float32 buffer whose vectors never straddle a cache line."""
    spare = np.zeros(count + _CACHE_LINE, np.float32)
    start = -spare.ctypes.data // 4 % _CACHE_LINE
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
def _below(typing: Any, value: Any, limit: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        is_below = builder.fcmp_ordered("<", *(_parts(context, builder, *pair)[0] for pair in pairs))
        return builder.select(is_below, ir.Constant(_VECTOR, 1.0), ir.Constant(_VECTOR, 0.0))

    return _REAL(value, limit), emit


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
        for half in reversed(_BITS):
            vector = builder.fadd(vector, _shuffle(builder, vector, vector, [n ^ half for n in range(LANES)]))
        return builder.extract_element(vector, _INDEX(0))

    return types.float32(_REAL), emit


def _zipped(half: int) -> list[int]:
    """In every four lanes, two of one vector alternate with two of the other."""
    return [n % 2 * LANES + n // 4 * 4 + 2 * half + n % 4 // 2 for n in range(LANES)]


def _swapped(bit: int, half: int) -> list[int]:
    """Swaps one bit of the lane with the choice between two vectors."""
    return [bool(n & bit) * LANES + (n & ~bit) + half * bit for n in range(LANES)]


# Each of these shuffles is one instruction.
_TRANSPOSING = [(bit, _zipped(0), _zipped(1)) for bit in (2, 1)]
_TRANSPOSING += [(bit, _swapped(bit, 0), _swapped(bit, 1)) for bit in _BITS[2:]]


@intrinsic
def _transpose(
    typing: Any, source: Any, at: Any, stride: Any, target: Any, to: Any, places: Any, first: Any
) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        source_, at_, stride_, target_, to_, places_, first_ = values
        starts = (builder.add(at_, builder.mul(stride_, at_.type(n))) for n in range(LANES))
        rows = [builder.load(_address(context, builder, source, source_, s), align=4) for s in starts]
        for bit, low, high in _TRANSPOSING:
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
below: Any = _below  # below(real vector, limit): one in the lanes that are below it, and zero in the others
store: Any = _store  # store(array, at, vector)
total: Any = _total  # total(real vector): the sum of its lanes
# transpose(source, at, stride, target, to, places, first): lane n of the `LANES` vectors
# at `at`, `at + stride`, … becomes the vector at `to + places[first + n]`.
transpose: Any = _transpose
