"""The functions that make, join and rearrange arrays."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..array import Traced, traced_in
from .registry import HANDLERS, handles, lifted


def _rearrangement(function: Callable[..., Any], a: Any, *arguments: Any, **options: Any) -> Any:
    return lifted(a)[0].rearranged(
        function.__name__, lambda array: function(array, *arguments, **options)
    )


def _join(function: Callable[..., Any], arrays: Any, *arguments: Any, **options: Any) -> Any:
    first, *rest = lifted(*arrays)
    return first.rearranged(
        function.__name__, lambda *parts: function(parts, *arguments, **options), *rest
    )


_function: Any
for _function in (
    np.transpose,
    np.swapaxes,
    np.moveaxis,
    np.expand_dims,
    np.flip,
    np.repeat,
    np.atleast_1d,
    np.atleast_2d,
):
    HANDLERS[_function] = partial(_rearrangement, _function)
for _function in (np.stack, np.concatenate, np.hstack, np.vstack, np.dstack, np.column_stack):
    HANDLERS[_function] = partial(_join, _function)


@handles(np.array, np.asarray, np.asanyarray, np.copy)
def _array(a: Any, dtype: Any = None) -> Any:
    (array,) = lifted(a)
    return array.copy() if dtype is None else array.astype(dtype)


@handles(np.broadcast_to)
def _broadcast_to(array: Traced, shape: Any) -> Any:
    shape = np.broadcast_to(np.empty(array.shape, dtype=[]), shape).shape
    nodes = np.broadcast_to(array.nodes, array.recorder.compact(shape)).copy()
    return Traced(array.recorder, nodes, shape, is_boolean=array.is_boolean)


@handles(np.broadcast_arrays)
def _broadcast_arrays(*arrays: Any) -> tuple[Traced, ...]:
    shape = np.broadcast_shapes(*(each.shape for each in lifted(*arrays)))
    return tuple(_broadcast_to(each, shape) for each in lifted(*arrays))


@handles(np.full_like)
def _full_like(a: Any, fill_value: Any, dtype: Any = float) -> Any:
    return _broadcast_to(traced_in(a, fill_value).lifted(fill_value).astype(dtype), np.shape(a))


@handles(np.diag)
def _diag(v: Any) -> Any:
    (array,) = lifted(v)
    if array.ndim == 1:
        return np.where(np.eye(len(array)), array, 0)
    return array.rearranged("diag", np.diag)


HANDLERS[np.zeros_like] = HANDLERS[np.empty_like] = lambda a, dtype=float: _full_like(a, 0, dtype)
HANDLERS[np.ones_like] = lambda a, dtype=float: _full_like(a, 1, dtype)
HANDLERS[np.full] = lambda shape, fill_value: _broadcast_to(fill_value, shape)
HANDLERS[np.tril] = lambda m, k=0: np.where(np.tril(np.ones(np.shape(m)), k), lifted(m)[0], 0)
HANDLERS[np.append] = lambda arr, values: np.concatenate(
    [each.ravel() for each in lifted(arr, values)]
)
HANDLERS[np.take] = lambda a, indices: lifted(a)[0].ravel()[np.asarray(indices)]
HANDLERS[np.reshape] = lambda a, shape: lifted(a)[0].reshape(shape)
HANDLERS[np.ravel] = lambda a: lifted(a)[0].ravel()
HANDLERS[np.squeeze] = lambda a, axis=None: a.reshape(
    np.empty(a.shape, dtype=[]).squeeze(axis).shape
)
HANDLERS[np.shape] = lambda a: lifted(a)[0].shape
HANDLERS[np.ndim] = lambda a: lifted(a)[0].ndim
