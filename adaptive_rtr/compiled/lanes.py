"""A Numba type that holds one number for each of 32 draws, and computes on all of them at once.

This is single-instruction, multiple-data (SIMD) code, and each draw has one lane of a vector.
With it a kernel reads like scalar code, and is vectorized by construction: LLVM splits each
operation over whatever vector registers the CPU has. Left to vectorize loops by itself, LLVM must
allow for overlapping arrays, and cannot keep running sums in registers.

`Lanes` take arithmetic and `<`, `>`, `==` with each other and with scalars. `Rows` is a scratch
array whose items are `Lanes`; its bounds are not checked. `Words` are 32-bit lanes, for hashing.
"""

import operator
from collections.abc import Callable
from functools import wraps
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

#: The draws in a block. More would share each scalar load and branch, but spill from the registers.
WIDTH = 32
#: The size of a cache line, in bytes.
ALIGNMENT = 64

type Lanes = Any
type Words = Any

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023


class Memory(NamedTuple):
    """Storage for several `Rows`, in one array because each array argument slows the compiler."""

    #: Items × lanes, aligned to cache lines.
    array: np.ndarray
    #: A named tuple of the position of each `Rows`' first item.
    starts: Any


def new_memory(sizes: Any) -> Memory:
    """Return zeroed storage. `sizes` is a named tuple of the number of items in each `Rows`."""
    *starts, count = accumulate(map(int, sizes), initial=0)
    memory = np.zeros(count * WIDTH + ALIGNMENT // 8)
    start = -memory.ctypes.data % ALIGNMENT // 8
    return Memory(memory[start : start + count * WIDTH].reshape(count, WIDTH), sizes._make(starts))


class _Register(types.Type):
    """A Numba type whose values are of one LLVM type."""

    def __init__(self, name: str, machine_type: ir.Type) -> None:
        super().__init__(name)
        self.machine_type = machine_type


@register_model(_Register)
class _RegisterModel(models.PrimitiveModel):
    """Tells Numba which LLVM type that is."""

    def __init__(self, manager: Any, numba_type: _Register) -> None:
        super().__init__(manager, numba_type, numba_type.machine_type)


_lanes = _Register("Lanes", _FLOATS)
_mask = _Register("Mask", ir.VectorType(ir.IntType(1), WIDTH))
_words = _Register("Words", ir.VectorType(ir.IntType(32), WIDTH))
_rows = _Register("Rows", _FLOATS.as_pointer())


def _broadcast(builder: Any, scalar: Any, lanes: int = WIDTH) -> Any:
    """Emit a vector with the scalar in every lane."""
    empty = ir.VectorType(scalar.type, lanes)(ir.Undefined)
    one = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), lanes)(None))


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap `emit(builder, *values)` for Numba, with scalars broadcast to all lanes."""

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


def _primitive(result: Any, numpy_version: Any = None) -> Callable[..., Callable[..., Any]]:
    """Make `emit(builder, *values)` callable from compiled code, as `emit(*values)`.

    Python callers, who pass arrays, get `numpy_version`.
    """

    def define(emit: Callable[..., Any]) -> Callable[..., Any]:
        either = wraps(emit)(lambda *values: numpy_version(*values))
        typers: list[Any] = [lambda a: result, lambda a, b: result, lambda a, b, c: result]
        type_callable(either)(lambda context: typers[emit.__code__.co_argcount - 2])
        lower_builtin(either, types.VarArg(types.Any))(_lowering(emit))
        return either

    return define


def _binary(kind: Any, result: Any, emit: Callable[..., Any], *operators: Any) -> None:
    """Define binary operators on a vector type. Either operand may also be a scalar."""
    pairs = [(kind, kind), (kind, types.Number), (types.Number, kind)]
    for function in operators:
        type_callable(function)(lambda context: lambda a, b: result if kind in (a, b) else None)
        for pair in pairs:
            lower_builtin(function, *pair)(_lowering(emit))


def _contractible(instruction: str) -> Callable[..., Any]:
    """Return the emitter of an instruction that may become part of a fused multiply-add."""
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_CONTRACT)


_CONTRACT = ("contract",)  # a * b + c may become one instruction; nothing is reordered
_binary(_lanes, _lanes, _contractible("fadd"), operator.add, operator.iadd)
_binary(_lanes, _lanes, _contractible("fsub"), operator.sub, operator.isub)
_binary(_lanes, _lanes, _contractible("fmul"), operator.mul, operator.imul)
_binary(_lanes, _lanes, _contractible("fdiv"), operator.truediv)
_binary(_lanes, _mask, lambda builder, a, b: builder.fcmp_ordered("<", a, b), operator.lt)
_binary(_lanes, _mask, lambda builder, a, b: builder.fcmp_ordered(">", a, b), operator.gt)
_binary(_lanes, _mask, lambda builder, a, b: builder.fcmp_ordered("==", a, b), operator.eq)
_binary(_words, _words, ir.IRBuilder.add, operator.add, operator.iadd)
_binary(_words, _words, ir.IRBuilder.mul, operator.mul, operator.imul)
_binary(_words, _words, ir.IRBuilder.xor, operator.xor, operator.ixor)
type_callable(operator.neg)(lambda context: lambda a: a if a == _lanes else None)
lower_builtin(operator.neg, _lanes)(_lowering(lambda builder, a: builder.fneg(a)))


def _llvm(builder: Any, name: str, result: Any, *values: Any, flags: tuple[str, ...] = ()) -> Any:
    """Emit a call to one of LLVM's intrinsic functions."""
    signature = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}")
    return builder.call(function, values, fastmath=flags)


@_primitive(_lanes, float)
def splat(builder: Any, number: Any) -> Any:
    """The same number in every lane."""
    return number


@_primitive(_lanes)
def lane_numbers(builder: Any, number: Any) -> Any:
    """The number in the first lane, one more in the next, and so on."""
    return builder.fadd(number, _FLOATS([float(lane) for lane in range(WIDTH)]))


@_primitive(_lanes, np.where)
def where(builder: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in the lanes where the mask is true, and `otherwise` in the rest."""
    return builder.select(mask, chosen, otherwise)


@_primitive(_lanes, np.maximum)
def maximum(builder: Any, a: Any, b: Any) -> Any:
    """The larger in each lane. A NaN in `b` propagates, and one in `a` does not."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_primitive(_lanes, np.minimum)
def minimum(builder: Any, a: Any, b: Any) -> Any:
    """The smaller in each lane. A NaN in `b` propagates, and one in `a` does not."""
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@_primitive(_lanes, np.sqrt)
def sqrt(builder: Any, x: Any) -> Any:
    return _llvm(builder, f"sqrt.v{WIDTH}f64", _FLOATS, x)


@_primitive(_lanes)
def floor(builder: Any, x: Any) -> Any:
    return _llvm(builder, f"floor.v{WIDTH}f64", _FLOATS, x)


@_primitive(types.boolean)
def any_lane(builder: Any, mask: Any) -> Any:
    """Whether the mask is true in any lane."""
    return _llvm(builder, f"vector.reduce.or.v{WIDTH}i1", ir.IntType(1), mask)


@_primitive(types.boolean)
def any_nan(builder: Any, x: Any) -> Any:
    """Whether any lane is NaN. One comparison tests a lane of each half."""
    mask = builder.fcmp_unordered("uno", *_pieces(builder, x, WIDTH // 2))
    return _llvm(builder, f"vector.reduce.or.v{WIDTH // 2}i1", ir.IntType(1), mask)


@_primitive(types.float64)
def lane_sum(builder: Any, x: Any) -> Any:
    """The sum over lanes."""
    name, zero = f"vector.reduce.fadd.v{WIDTH}f64", ir.DoubleType()(-0.0)
    return _llvm(builder, name, ir.DoubleType(), zero, x, flags=("reassoc", *_CONTRACT))


@_primitive(types.float64)
def lane_max(builder: Any, x: Any) -> Any:
    """The maximum over lanes."""
    return _llvm(builder, f"vector.reduce.fmax.v{WIDTH}f64", ir.DoubleType(), x)


@_primitive(_lanes)
def polynomial(builder: Any, x: Any, coefficients: Any) -> Any:
    """A polynomial by Horner's rule, from a tuple of coefficients with the constant first."""
    *rest, last = cgutils.unpack_tuple(builder, coefficients)
    halves = []
    for half in _pieces(builder, x, WIDTH // 2):  # all lanes at once would not fit the registers
        value = _broadcast(builder, last, WIDTH // 2)
        for each in reversed(rest):
            value = _multiply_add(builder, value, half, _broadcast(builder, each, WIDTH // 2))
        halves.append(value)
    return _shuffle(builder, halves[0], halves[1], [*range(WIDTH)])


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=_CONTRACT), c, flags=_CONTRACT)


def _integers(number: int) -> Any:
    return _INTEGERS([number] * WIDTH)


#: Adding this rounds a number to an integer, and leaves that integer in the sum's lowest bits.
ROUNDER = 1.5 * 2.0**_MANTISSA_BITS


@_primitive(_lanes)
def power_of_two(builder: Any, rounded: Any) -> Any:
    """2 ** k, given k + ROUNDER."""
    biased = builder.add(builder.bitcast(rounded, _INTEGERS), _integers(_EXPONENT_BIAS))
    return builder.bitcast(builder.shl(biased, _integers(_MANTISSA_BITS)), _FLOATS)


@_primitive(_lanes)
def exponent(builder: Any, x: Any) -> Any:
    """The floor of log₂ x, for positive x."""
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
    """Each word with its bits reversed, as a floating-point number."""
    backwards = _llvm(builder, f"bitreverse.v{WIDTH}i32", words.type, words)
    return builder.uitofp(backwards, _FLOATS)


@_primitive(_words)
def splice_halves(builder: Any, first: Any, second: Any) -> Any:
    """The first half of the lanes from one, and the second half from the other."""
    return _shuffle(builder, first, second, [*range(WIDTH // 2), *range(3 * WIDTH // 2, 2 * WIDTH)])


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    """Emit a vector of these lanes, counted through the first vector and then the second."""
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def _pieces(builder: Any, x: Any, size: int) -> list[Any]:
    """Emit a vector's consecutive pieces of `size` lanes."""
    return [_shuffle(builder, x, x, [*range(at, at + size)]) for at in range(0, x.type.count, size)]


def _vector_pointer(
    context: Any, builder: Any, kind: Any, array: Any, start: Any, vector: Any
) -> Any:
    """A pointer to a vector that starts at an item of a contiguous array."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [start]), vector.as_pointer())


def _store_lanes(context: Any, array: Any, start: Any, x: Any) -> Any:
    """Write the lanes into a contiguous array, from `start` on."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _vector_pointer(context, builder, array, arguments[0], arguments[1], _FLOATS)
        builder.store(arguments[2], pointer, align=8)

    return types.none(array, types.intp, _lanes), lower


def _add_products(context: Any, array: Any, row: Any, x: Any, y: Any) -> Any:
    """Add the sum of x y over each half of the lanes to a row of an array that has two columns."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        xs, ys = (_pieces(builder, each, 4) for each in arguments[2:])
        sums = []
        for first in (0, len(xs) // 2):
            total = builder.fmul(xs[first], ys[first], flags=_CONTRACT)
            for piece in range(first + 1, first + len(xs) // 2):
                total = _multiply_add(builder, xs[piece], ys[piece], total)
            sums.append(total)
        both = [
            _shuffle(builder, sums[0], sums[1], lanes) for lanes in ([0, 4, 2, 6], [1, 5, 3, 7])
        ]
        totals = builder.fadd(*_pieces(builder, builder.fadd(*both), 2))
        start = builder.add(arguments[1], arguments[1])
        pointer = _vector_pointer(context, builder, array, arguments[0], start, totals.type)
        builder.store(builder.fadd(builder.load(pointer, align=8), totals), pointer, align=8)

    return types.none(array, types.intp, _lanes, _lanes), lower


def _load_halves(context: Any, array: Any, first: Any, second: Any) -> Any:
    """`Words` from two positions in a flat array of uint32, half of the lanes from each."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        half = ir.VectorType(ir.IntType(32), WIDTH // 2)
        pointers = [
            _vector_pointer(context, builder, array, arguments[0], at, half) for at in arguments[1:]
        ]
        first, second = (builder.load(pointer, align=4) for pointer in pointers)
        return _shuffle(builder, first, second, [*range(WIDTH)])

    return _words(array, types.intp, types.intp), lower


load_halves: Any = intrinsic(_load_halves)
store: Any = intrinsic(_store_lanes)
add_products: Any = intrinsic(_add_products)


def _as_rows(context: Any, memory: Any) -> Any:
    """A named tuple of the `Rows` in a `Memory`."""
    array, starts = memory

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        storage, offsets = cgutils.unpack_tuple(builder, arguments[0])
        first = _vector_pointer(context, builder, array, storage, cgutils.intp_t(0), _FLOATS)
        pointers = [builder.gep(first, [each]) for each in cgutils.unpack_tuple(builder, offsets)]
        return context.make_tuple(builder, signature.return_type, pointers)

    return types.NamedUniTuple(_rows, len(starts), starts.instance_class)(memory), lower


def _lane_view(context: Any, rows: Any, item: Any) -> Any:
    """A pointer to the lanes of one item of `Rows`, by which to read and write single numbers."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.gep(arguments[0], [arguments[1]], inbounds=True)
        return builder.bitcast(address, ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(rows, types.intp), lower


as_rows: Any = intrinsic(_as_rows)
lane_view: Any = intrinsic(_lane_view)
type_callable(operator.getitem)(lambda context: lambda a, i: _lanes if a == _rows else None)
type_callable(operator.setitem)(lambda context: lambda a, i, x: types.none if a == _rows else None)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the address of an item of `Rows`."""
    # A loop over `Rows` is vectorized already. Unrolling it would slow both it and the compiler.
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
