"""The functions that act on each element alone, and those that choose between arrays."""

from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ...graph import functions
from ...graph.functions import ELEMENTWISE
from ...graph.nodes import Node
from ..array import Traced, traced_in
from ..recorder import NotTraceable
from .registry import HANDLERS, handles, lifted

#: How the names of the ufuncs that give booleans begin.
_PREDICATES = ("less", "greater", "equal", "not_equal", "isnan", "isinf", "isfinite", "logical_")
#: What these ufuncs are on booleans.
_ON_BOOLEANS = {
    np.add: np.logical_or,
    np.multiply: np.logical_and,
    np.bitwise_and: np.logical_and,
    np.bitwise_or: np.logical_or,
    np.bitwise_xor: np.logical_xor,
    np.invert: np.logical_not,
}


def _ufunc(ufunc: Any, name: str, *operands: Any) -> Any:
    arrays = lifted(*operands)
    if ufunc in _ON_BOOLEANS and all(each.is_boolean for each in arrays):
        return _ON_BOOLEANS[ufunc](*arrays)
    if name not in ELEMENTWISE:
        raise NotTraceable(name)
    result = arrays[0].elementwise(ELEMENTWISE[name], *arrays)
    result.is_boolean = name.startswith(_PREDICATES)
    return result


for _name in [*ELEMENTWISE, *(each.__name__ for each in _ON_BOOLEANS)]:
    _function = getattr(np, _name, None) or getattr(special, _name)
    HANDLERS[_function] = partial(_ufunc, _function, _name)
for _name in ("expm1", "log1p", "exp2"):  # SciPy has its own of these
    HANDLERS[getattr(special, _name)] = HANDLERS[getattr(np, _name)]


@handles(np.where)
def _where(condition: Any, chosen: Any, otherwise: Any) -> Any:
    return traced_in(condition, chosen, otherwise).elementwise(
        functions.where, condition, chosen, otherwise
    )


@handles(np.select)
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = np.where(condition, choice, default)
    return default


@handles(np.choose)
def _choose(a: Any, choices: Any) -> Any:
    positions = np.asarray(a)
    if not 0 <= positions.min() <= positions.max() < len(choices):
        raise ValueError("invalid entry in choice array")
    arrays = lifted(*choices)
    terms = (
        arrays[0].elementwise(Node.times, positions == k, each) for k, each in enumerate(arrays)
    )
    return sum(terms)


@handles(np.take_along_axis)
def _take_along_axis(arr: Any, indices: Any, axis: int = -1) -> Any:
    if np.shape(indices)[axis] != 1:
        raise NotTraceable("take_along_axis for several elements")
    return _choose(indices, [np.expand_dims(each, axis) for each in np.moveaxis(arr, axis, 0)])


@handles(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for limit, function in (
        (a_min, np.maximum),
        (min, np.maximum),
        (a_max, np.minimum),
        (max, np.minimum),
    ):
        a = a if limit is None else function(a, limit)
    return a


@handles(np.nan_to_num)
def _nan_to_num(x: Traced, *, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    largest = np.finfo(float).max
    replacements = [
        nan,
        largest if posinf is None else posinf,
        -largest if neginf is None else neginf,
    ]
    return np.select([np.isnan(x), x == np.inf, x == -np.inf], replacements, x)
