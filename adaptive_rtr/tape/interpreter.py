"""The interpreter, which runs one section of any tape on 32 lanes."""

import math
from typing import Any

import numpy as np

from ..compiled.jit import stage, subroutine
from ..compiled.lanes import WIDTH, Lanes, any_nan, floor, lane_view, maximum, splat, sqrt, where
from . import elementary
from . import instructions as op


@subroutine
def run(code: np.ndarray, slots: Any, scalars: np.ndarray, row: int) -> None:
    """Run the instructions in `code`. `slots` are `Rows`, and `row` is a position in `scalars`."""
    value = splat(0)  # the accumulator
    for i in range(len(code)):
        opcode, a, b, sign = code[i, op.OPCODE], code[i, op.A], code[i, op.B], code[i, op.SIGN]
        if opcode == op.LOAD:
            value = slots[a]
        elif opcode == op.LOAD_SCALAR:
            value = splat(_scalar(scalars, row, b))
        elif opcode == op.ADD:
            value += sign * slots[a]
        elif opcode == op.ADD_SCALAR:
            value += sign * _scalar(scalars, row, b)
        elif opcode == op.ADD_PRODUCT:
            value += sign * slots[a] * slots[b]
        elif opcode == op.ADD_SCALED:
            value += sign * _scalar(scalars, row, b) * slots[a]
        elif opcode == op.MULTIPLY:
            value *= slots[a]
        elif opcode == op.SCALE:
            value *= _scalar(scalars, row, b)
        elif opcode == op.NEGATIVE:
            value = -value
        elif opcode == op.DIVIDE:
            value = value / slots[a]
        elif opcode == op.MAXIMUM:
            value = where(value == value, maximum(value, slots[a]), value)
        elif opcode == op.EXP:
            value = elementary.exp(value)
        elif opcode == op.ADD_STRONG_SCALED and math.isfinite(_scalar(scalars, row, b)):
            if _scalar(scalars, row, b) != 0:
                value += sign * _scalar(scalars, row, b) * slots[a]
        elif opcode == op.STRONG_SCALE and math.isfinite(_scalar(scalars, row, b)):
            if _scalar(scalars, row, b) != 0:
                value *= _scalar(scalars, row, b)
            else:
                value = splat(0)
        else:
            slots[op.SPARE_SLOT] = value
            # A strong product is the plain one, unless that gives NaN.
            is_done = False
            if opcode == op.ADD_STRONG_PRODUCT:
                value += sign * slots[a] * slots[b]
                is_done = not any_nan(value)
            elif opcode == op.STRONG_MULTIPLY:
                value *= slots[a]
                is_done = not any_nan(value)
            if not is_done:
                _apply_to_spare_slot(code[i], slots, scalars, row)
                value = slots[op.SPARE_SLOT]
        if code[i, op.TARGET] != op.NO_SLOT:
            slots[code[i, op.TARGET]] = value


@stage
def _scalar(scalars: np.ndarray, row: int, b: int) -> float:
    return scalars[np.uintp(b if b >= 0 else row + ~b)]


@stage
def _strong_product(a: Lanes, b: Lanes) -> Lanes:
    return where(a == 0, 0, where(b == 0, 0, a * b))


@subroutine
def _apply_to_spare_slot(
    instruction: np.ndarray, slots: Any, scalars: np.ndarray, row: int
) -> None:
    """Run one of the rarer instructions. Inline, they would crowd the accumulator's registers."""
    opcode, a, b = instruction[op.OPCODE], instruction[op.A], instruction[op.B]
    x, sign = slots[op.SPARE_SLOT], instruction[op.SIGN]
    if opcode == op.ADD_STRONG_PRODUCT:
        x += sign * _strong_product(slots[a], slots[b])
    elif opcode == op.ADD_STRONG_SCALED:
        x += sign * _strong_product(slots[a], splat(_scalar(scalars, row, b)))
    elif opcode == op.STRONG_MULTIPLY:
        x = _strong_product(x, slots[a])
    elif opcode == op.STRONG_SCALE:
        x = _strong_product(x, splat(_scalar(scalars, row, b)))
    elif opcode == op.LESS:
        x = where(x < slots[a], 1, 0)
    elif opcode == op.LESS_EQUAL:
        x = where(x < slots[a], 1, where(x == slots[a], 1, 0))
    elif opcode == op.EQUAL:
        x = where(x == slots[a], 1, 0)
    elif opcode == op.SQRT:
        x = sqrt(x)
    elif opcode == op.FLOOR:
        x = floor(x)
    elif opcode == op.LOG:
        x = elementary.log(x)
    elif opcode == op.LOG1P:
        x = elementary.log1p(x)
    elif opcode == op.EXPM1:
        x = elementary.expm1(x)
    elif opcode == op.EXPIT:
        x = elementary.expit(x)
    elif opcode == op.LOGADDEXP:
        x = elementary.logaddexp(x, slots[a])
    elif opcode == op.NDTRI:
        x = elementary.ndtri(x)
    elif op.NDTR <= opcode <= op.INVERSE_MILLS_RATIO:
        ratio, density = elementary.normal_tail(x)
        if opcode == op.NDTR:
            x = where(x < 0, ratio * density, 1 - ratio * density)
        elif opcode == op.LOG_NDTR:
            x = elementary.log_ndtr(x, ratio, density)
        else:
            x = where(x < 0, 1 / ratio, density / (1 - ratio * density))
    else:
        own, other = lane_view(slots, op.SPARE_SLOT), lane_view(slots, a)
        for lane in range(WIDTH):
            own[lane] = _of_one_lane(opcode, own[lane], other[lane])
        return
    slots[op.SPARE_SLOT] = x


@stage
def _of_one_lane(opcode: int, x: float, y: float) -> float:
    if opcode == op.POWER:
        return math.pow(x, y)
    if opcode == op.SIN:
        return math.sin(x)
    if opcode == op.COS:
        return math.cos(x)
    if opcode == op.ARCTAN:
        return math.atan(x)
    if opcode == op.ARCSINH:
        return math.asinh(x)
    if opcode == op.TANH:
        return math.tanh(x)
    if opcode == op.ERF:
        return math.erf(x)
    if opcode == op.GAMMALN:
        return math.lgamma(x)
    return elementary.polygamma(opcode - op.DIGAMMA, x)
