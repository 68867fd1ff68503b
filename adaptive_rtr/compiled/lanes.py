"""A Numba type that holds one number for each of 32 draws, and computes on all of them at once.

With it the kernel reads like scalar code, and is vectorized by construction: LLVM splits each
operation over whatever vector registers the CPU has. Left to vectorize loops by itself, it must
allow for overlapping arrays, and cannot keep running sums in registers.

`Lanes` take arithmetic and `<`, `>` with each other and with plain numbers. `Rows` is a scratch
array whose items are `Lanes`; its bounds are not checked. `Words` are 32-bit lanes, for hashing.
"""

import operator
from collections.abc import Callable
from functools import wraps
from itertools import accumulate
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 32
ALIGNMENT = 64

Lanes: TypeAlias = Any
Words: TypeAlias = Any

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023


class Memory(NamedTuple):
    """Room for several `Rows` in one array, since each array that is passed slows the compiler."""

    #: A line for each item, aligned to cache lines.
    block: np.ndarray
    #: A named tuple of the lines where they start.
    starts: Any


def new_memory(sizes: Any) -> Memory:
    """`sizes` is a named tuple of how many items each `Rows` has."""
    *starts, count = accumulate(map(int, sizes), initial=0)
    memory = np.zeros(count * WIDTH + ALIGNMENT // 8)
    start = -memory.ctypes.data % ALIGNMENT // 8
    return Memory(memory[start : start + count * WIDTH].reshape(count, WIDTH), sizes._make(starts))


class _Register(types.Type):
    def __init__(self, name: str, machine_type: ir.Type) -> None:
        super().__init__(name)
        self.machine_type = machine_type


@register_model(_Register)
class _RegisterModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: _Register) -> None:
        super().__init__(manager, numba_type, numba_type.machine_type)


_lanes = _Register("Lanes", _FLOATS)
_mask = _Register("Mask", ir.VectorType(ir.IntType(1), WIDTH))
_words = _Register("Words", ir.VectorType(ir.IntType(32), WIDTH))
_rows = _Register("Rows", _FLOATS.as_pointer())


def _broadcast(builder: Any, scalar: Any) -> Any:
    empty = ir.VectorType(scalar.type, WIDTH)(ir.Undefined)
    one = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap `emit(builder, *values)` for Numba, with plain numbers broadcast to all lanes."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = types.uint32 if _words in signature.args else types.float64
        values = [
            _broadcast(builder, context.cast(builder, value, kind, element))
            if isinstance(kind, types.Number)
            else value
            for value, kind in zip(arguments, signature.args, strict=True)
        ]
        return emit(builder, *values)

    return lower


def _primitive(result: Any, plain: Any = None) -> Callable[..., Callable[..., Any]]:
    """Make `emit(builder, *values)` callable from compiled code, as `emit(*values)`.

    Python callers, who have arrays, get `plain`.
    """

    def define(emit: Callable[..., Any]) -> Callable[..., Any]:
        either = wraps(emit)(lambda *values: plain(*values))
        typers: list[Any] = [lambda a: result, lambda a, b: result, lambda a, b, c: result]
        type_callable(either)(lambda context: typers[emit.__code__.co_argcount - 2])
        lower_builtin(either, types.VarArg(types.Any))(_lowering(emit))
        return either

    return define


def _binary(kind: Any, result: Any, emit: Callable[..., Any], *operators: Any) -> None:
    pairs = [(kind, kind), (kind, types.Number), (types.Number, kind)]
    for function in operators:
        type_callable(function)(lambda context: lambda a, b: result if kind in (a, b) else None)
        for pair in pairs:
            lower_builtin(function, *pair)(_lowering(emit))


def _fused(instruction: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSE)


_FUSE = ("contract",)  # a * b + c may become one instruction; nothing is reordered
_binary(_lanes, _lanes, _fused("fadd"), operator.add, operator.iadd)
_binary(_lanes, _lanes, _fused("fsub"), operator.sub, operator.isub)
_binary(_lanes, _lanes, _fused("fmul"), operator.mul, operator.imul)
_binary(_lanes, _lanes, _fused("fdiv"), operator.truediv)
_binary(_lanes, _mask, lambda builder, a, b: builder.fcmp_ordered("<", a, b), operator.lt)
_binary(_lanes, _mask, lambda builder, a, b: builder.fcmp_ordered(">", a, b), operator.gt)
_binary(_words, _words, ir.IRBuilder.add, operator.add, operator.iadd)
_binary(_words, _words, ir.IRBuilder.mul, operator.mul, operator.imul)
_binary(_words, _words, ir.IRBuilder.xor, operator.xor, operator.ixor)
type_callable(operator.neg)(lambda context: lambda a: a if a == _lanes else None)
lower_builtin(operator.neg, _lanes)(_lowering(lambda builder, a: builder.fneg(a)))


def _llvm(builder: Any, name: str, result: Any, *values: Any, flags: tuple[str, ...] = ()) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}")
    return builder.call(function, values, fastmath=flags)


@_primitive(_lanes, float)
def splat(builder: Any, number: Any) -> Any:
    """The same number in every lane."""
    return number


@_primitive(_lanes)
def count_from(builder: Any, number: Any) -> Any:
    """The number in the first lane, one more in the next, and so on."""
    return builder.fadd(number, _FLOATS([float(lane) for lane in range(WIDTH)]))


@_primitive(_lanes, np.where)
def where(builder: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    return builder.select(mask, chosen, otherwise)


@_primitive(_lanes, np.maximum)
def maximum(builder: Any, a: Any, b: Any) -> Any:
    """The larger in each lane. NaN in `b` comes through."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_primitive(_lanes, np.minimum)
def minimum(builder: Any, a: Any, b: Any) -> Any:
    """The smaller in each lane. NaN in `b` comes through."""
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@_primitive(_lanes, np.sqrt)
def sqrt(builder: Any, x: Any) -> Any:
    return _llvm(builder, f"sqrt.v{WIDTH}f64", _FLOATS, x)


@_primitive(_lanes)
def floor(builder: Any, x: Any) -> Any:
    return _llvm(builder, f"floor.v{WIDTH}f64", _FLOATS, x)


@_primitive(types.boolean)
def anywhere(builder: Any, mask: Any) -> Any:
    return _llvm(builder, f"vector.reduce.or.v{WIDTH}i1", ir.IntType(1), mask)


@_primitive(types.float64)
def total(builder: Any, x: Any) -> Any:
    """The sum over lanes."""
    name, zero = f"vector.reduce.fadd.v{WIDTH}f64", ir.DoubleType()(-0.0)
    return _llvm(builder, name, ir.DoubleType(), zero, x, flags=("reassoc", *_FUSE))


@_primitive(types.float64)
def largest(builder: Any, x: Any) -> Any:
    """The maximum over lanes."""
    return _llvm(builder, f"vector.reduce.fmax.v{WIDTH}f64", ir.DoubleType(), x)


@_primitive(_lanes)
def polynomial(builder: Any, x: Any, coefficients: Any) -> Any:
    """Horner's rule on a tuple of coefficients, the constant first."""
    *rest, value = (_broadcast(builder, c) for c in cgutils.unpack_tuple(builder, coefficients))
    for coefficient in reversed(rest):
        value = builder.fadd(builder.fmul(value, x, flags=_FUSE), coefficient, flags=_FUSE)
    return value


def _integers(number: int) -> Any:
    return _INTEGERS([number] * WIDTH)


#: Adding this rounds a number to a whole one, and leaves that in the sum's lowest bits.
ROUNDER = 1.5 * 2.0**_MANTISSA_BITS


@_primitive(_lanes)
def power_of_two(builder: Any, rounded: Any) -> Any:
    """2 ** k, given k + ROUNDER."""
    biased = builder.add(builder.bitcast(rounded, _INTEGERS), _integers(_EXPONENT_BIAS))
    return builder.bitcast(builder.shl(biased, _integers(_MANTISSA_BITS)), _FLOATS)


@_primitive(_lanes)
def exponent(builder: Any, x: Any) -> Any:
    """The whole part of log₂ x, for positive x."""
    biased = builder.lshr(builder.bitcast(x, _INTEGERS), _integers(_MANTISSA_BITS))
    rounded = builder.or_(biased, builder.bitcast(_FLOATS([ROUNDER] * WIDTH), _INTEGERS))
    offset = _FLOATS([ROUNDER + _EXPONENT_BIAS] * WIDTH)
    return builder.fsub(builder.bitcast(rounded, _FLOATS), offset)


@_primitive(_lanes)
def mantissa(builder: Any, x: Any) -> Any:
    """x / 2 ** exponent(x), which lies in [1, 2)."""
    fraction = builder.and_(builder.bitcast(x, _INTEGERS), _integers(2**_MANTISSA_BITS - 1))
    one = _integers(_EXPONENT_BIAS << _MANTISSA_BITS)
    return builder.bitcast(builder.or_(fraction, one), _FLOATS)


@_primitive(_lanes)
def reversed_bits(builder: Any, words: Any) -> Any:
    """The numbers that the words spell when read backwards."""
    backwards = _llvm(builder, f"bitreverse.v{WIDTH}i32", words.type, words)
    return builder.uitofp(backwards, _FLOATS)


@_primitive(_words)
def spliced(builder: Any, first: Any, second: Any) -> Any:
    """The first half of the lanes from one, and the second half from the other."""
    return _pick(builder, first, second, [*range(WIDTH // 2), *range(3 * WIDTH // 2, 2 * WIDTH)])


def _pick(builder: Any, first: Any, second: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(places))(places))


def _items(context: Any, builder: Any, kind: Any, array: Any, start: Any, vector: Any) -> Any:
    """A pointer to a vector that starts at an item of a contiguous array."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [start]), vector.as_pointer())


def _store_lanes(context: Any, array: Any, start: Any, x: Any) -> Any:
    """Write the lanes into a contiguous array, from `start` on."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = _items(context, builder, array, arguments[0], arguments[1], _FLOATS)
        builder.store(arguments[2], place, align=8)

    return types.none(array, types.intp, _lanes), lower


def _add_halves(context: Any, array: Any, row: Any, x: Any) -> Any:
    """Add the total of each half of the lanes to a row of an array that has two columns."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        totals = arguments[2]
        while (half := totals.type.count // 2) > 1:  # fold each half onto itself
            front = [*range(half // 2), *range(half, half + half // 2)]
            parts = (front, [place + half // 2 for place in front])
            near, far = (_pick(builder, totals, totals, part) for part in parts)
            totals = builder.fadd(near, far, flags=_FUSE)
        start = builder.add(arguments[1], arguments[1])
        place = _items(context, builder, array, arguments[0], start, totals.type)
        builder.store(builder.fadd(builder.load(place, align=8), totals), place, align=8)

    return types.none(array, types.intp, _lanes), lower


def _two_runs(context: Any, array: Any, first: Any, second: Any) -> Any:
    """`Words` from two places in a flat array of uint32, half of the lanes from each."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        run = ir.VectorType(ir.IntType(32), WIDTH // 2)
        places = [_items(context, builder, array, arguments[0], at, run) for at in arguments[1:]]
        first, second = (builder.load(place, align=4) for place in places)
        return _pick(builder, first, second, [*range(WIDTH)])

    return _words(array, types.intp, types.intp), lower


two_runs: Any = intrinsic(_two_runs)
store: Any = intrinsic(_store_lanes)
add_halves: Any = intrinsic(_add_halves)


def _as_rows(context: Any, memory: Any) -> Any:
    """A named tuple of the `Rows` in a `Memory`."""
    array, starts = memory

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        block, places = cgutils.unpack_tuple(builder, arguments[0])
        first = _items(context, builder, array, block, cgutils.intp_t(0), _FLOATS)
        pointers = [builder.gep(first, [each]) for each in cgutils.unpack_tuple(builder, places)]
        return context.make_tuple(builder, signature.return_type, pointers)

    return types.NamedUniTuple(_rows, len(starts), starts.instance_class)(memory), lower


as_rows: Any = intrinsic(_as_rows)
type_callable(operator.getitem)(lambda context: lambda a, i: _lanes if a == _rows else None)
type_callable(operator.setitem)(lambda context: lambda a, i, x: types.none if a == _rows else None)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    # A loop over rows does 32 things a turn already: unrolling it only slows it, and the compiler.
    builder.function.attributes.add("optsize")
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(arguments[0], [index], inbounds=True)


@lower_builtin(operator.getitem, _rows, types.Integer)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, arguments), align=ALIGNMENT)


@lower_builtin(operator.setitem, _rows, types.Integer, _lanes)
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.store(arguments[2], _address(context, builder, signature, arguments), align=ALIGNMENT)
    return context.get_dummy_value()
