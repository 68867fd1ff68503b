"""The functions that act along an axis: sums, maxima, log-sum-exp and their like."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from scipy import special

from ...graph import functions
from ...graph.functions import ELEMENTWISE
from ...graph.nodes import Node
from ..array import Traced
from ..recorder import NotTraceable
from .registry import HANDLERS, handles, lifted


def _reduction(
    combine: Callable[[Sequence[Node]], Node],
    default_axis: int | None,
    a: Any,
    axis: Any = ...,
    *,
    keepdims: bool = False,
) -> Any:
    """Return the array with its nodes combined along some axes."""
    (array,) = lifted(a)
    axis = default_axis if axis is ... else axis
    axes = normalize_axis_tuple(range(array.ndim) if axis is None else axis, array.ndim)
    if any(array.nodes.shape[k] != array.shape[k] for k in axes):
        raise NotTraceable("a sum or the like over the rows or the draws")
    kept = [k for k in range(array.ndim) if k not in axes]
    lines = array.nodes.transpose(*kept, *axes).reshape(-1, math.prod(array.shape[k] for k in axes))
    shape = tuple(array.shape[k] for k in kept)
    nodes = np.array([combine(list(each)) for each in lines], dtype=object)
    result = Traced(array.recorder, nodes.reshape(array.recorder.compact(shape)), shape)
    return np.expand_dims(result, axes) if keepdims else result


def _folded(name: str) -> Callable[[Sequence[Node]], Node]:
    return partial(reduce, ELEMENTWISE[name])


for _combine, _ufunc_of_pair, *_functions in (
    (functions.total, np.add, np.sum),
    (_folded("multiply"), np.multiply, np.prod),
    (_folded("maximum"), np.maximum, np.max, np.amax),
    (_folded("minimum"), np.minimum, np.min, np.amin),
    (functions.logsumexp, np.logaddexp),
):
    HANDLERS[_ufunc_of_pair, "reduce"] = partial(_reduction, _combine, 0)
    handles(*_functions)(partial(_reduction, _combine, None))
HANDLERS[np.mean] = partial(_reduction, lambda terms: functions.total(terms) / len(terms), None)
HANDLERS[np.any] = lambda a, *axis, **options: np.sum(a != 0, *axis, **options) > 0
HANDLERS[np.all] = lambda a, *axis, **options: np.sum(a == 0, *axis, **options) == 0


@handles(special.logsumexp)
def _logsumexp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Any:
    terms = lifted(a, 0 if b is None else b)[0]
    if b is None:
        return _reduction(functions.logsumexp, None, terms, axis, keepdims=keepdims)
    if isinstance(b, Traced) or np.min(b) < 0:
        raise NotTraceable("logsumexp with such weights b", "add np.log(b) to the terms")
    return _logsumexp(np.where(b, terms + np.log(b), -np.inf), axis, keepdims=keepdims)


@handles(special.log_softmax)
def _log_softmax(x: Any, axis: Any = None) -> Any:
    return lifted(x)[0] - _logsumexp(x, axis, keepdims=True)


HANDLERS[special.softmax] = lambda x, axis=None: np.exp(_log_softmax(x, axis))


@handles(np.cumsum)
def _cumsum(a: Any, axis: int | None = None) -> Any:
    (array,) = lifted(a)
    lines = array.ravel() if axis is None else np.moveaxis(array, axis, 0)
    return np.stack(list(accumulate(lines * 1.0)), axis or 0)


@handles(np.diff)
def _diff(a: Any, *, axis: int = -1) -> Any:
    lines = np.moveaxis(a, axis, 0)
    return np.moveaxis(lines[1:] - lines[:-1], 0, axis)
