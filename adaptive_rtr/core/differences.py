"""Finite differences that never leave the bounds."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .bounds import Box
from .objective import Array

#: The relative steps that balance truncation against round-off.
FORWARD_STEP = sys.float_info.epsilon ** (1 / 2)
CENTRAL_STEP = sys.float_info.epsilon ** (1 / 3)


def differences(
    function: Callable[[Array], Any], x: Array, value: Any, steps: Array, box: Box, central: bool
) -> Array:
    """The derivatives of a number or an array, along a new last axis. `value` is function(x)."""
    slopes = [slope(function, x, value, i, step, box, central) for i, step in enumerate(steps)]
    return np.stack(slopes, axis=-1)


def slope(
    function: Callable[[Array], Any],
    x: Array,
    value: Any,
    index: int,
    step: float,
    box: Box,
    central: bool,
) -> Array:
    """The derivative along one variable; zero if equal bounds fix it."""
    offsets, rises = [], []
    for offset in _stencil(step, x[index] - box.lower[index], box.upper[index] - x[index], central):
        moved = x.copy()
        moved[index] = min(max(x[index] + offset, box.lower[index]), box.upper[index])
        if (taken := moved[index] - x[index]) and taken not in offsets:
            offsets.append(taken)
            rises.append(function(moved) - value)
    if not offsets:
        return np.zeros_like(value)
    with np.errstate(invalid="ignore", over="ignore"):  # the caller rejects what is not finite
        if len(offsets) == 1:
            return rises[0] / offsets[0]
        a, b = offsets  # the slope at 0 of the parabola through 0, a and b
        return (rises[0] * (b / a) - rises[1] * (a / b)) / (b - a)


def _stencil(step: float, below: float, above: float, central: bool) -> tuple[float, ...]:
    """The offsets to try, given the room on each side."""
    if central and step <= min(below, above):
        return -step, step
    reach = 2 * step if central else step
    far = min(reach, above) if above >= min(reach, below) else -min(reach, below)
    return (far / 2, far) if central else (far,)
