"""`Traced`: an array that holds nodes of a graph in place of numbers."""

import math
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..graph.nodes import Node
from .recorder import NotTraceable, Recorder


def _method(function: Any) -> Callable[..., Any]:
    """Return the method of an array that does what a function of NumPy's does."""
    return lambda self, *arguments, **options: function(self, *arguments, **options)


def _refusal(operation: str, advice: str) -> Callable[..., NoReturn]:
    def refuse(self: Traced, *arguments: Any, **options: Any) -> NoReturn:
        raise NotTraceable(operation, advice)

    return refuse


class Traced(NDArrayOperatorsMixin):
    """A symbolic array. It has a node for each element, but one for all its rows and draws."""

    #: What to call for each of NumPy's functions and ufuncs. The folder `handlers` fills it.
    handlers: ClassVar[dict[Any, Callable[..., Any]]] = {}

    def __init__(
        self, recorder: Recorder, nodes: Any, shape: tuple[int, ...], *, is_boolean: bool = False
    ) -> None:
        self.recorder, self.nodes, self.shape = recorder, np.asarray(nodes, dtype=object), shape
        #: Whether NumPy's own array would be of booleans, for which some operators differ.
        self.is_boolean = is_boolean

    def lifted(self, value: Any) -> Traced:
        """Return a number, an array of data, or a nested list of any such, as a traced array."""
        if isinstance(value, Traced):
            return value
        if find_traced(value) is not None:
            return np.stack(np.broadcast_arrays(*map(self.lifted, value)))  # type: ignore[return-value]
        values = np.asarray(value)
        nodes = self.recorder.nodes_of(values)
        return Traced(self.recorder, nodes, values.shape, is_boolean=values.dtype == bool)

    def elementwise(self, function: Callable[..., Node], *operands: Any) -> Traced:
        """Return a function of nodes, applied to each element of the broadcast operands."""
        lifted = [self.lifted(each) for each in operands]
        nodes = np.frompyfunc(function, len(lifted), 1)(*(each.nodes for each in lifted))
        return Traced(self.recorder, nodes, np.broadcast_shapes(*(each.shape for each in lifted)))

    def rearranged(self, name: str, function: Callable[..., Any], *others: Any) -> Traced:
        """Return the result of a function that only moves the elements of this and other arrays."""
        operands = [self, *map(self.lifted, others)]
        # Arrays whose elements take no memory show what the function does to the shapes.
        shape = function(*(np.empty(each.shape, dtype=[]) for each in operands)).shape
        nodes = np.asarray(function(*(each.nodes for each in operands)), dtype=object)
        keeps_rows_and_draws = math.prod(shape) * self.nodes.size == self.size * nodes.size
        if nodes.shape != self.recorder.compact(shape) or not keeps_rows_and_draws:
            raise NotTraceable(f"{name} along the rows or the draws")
        is_boolean = all(each.is_boolean for each in operands)
        return Traced(self.recorder, nodes, shape, is_boolean=is_boolean)

    # NumPy's protocols

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if [each is inputs[0] for each in options.get("out", ())] == [True]:
            del options["out"]  # after `a += b`, the name stands for the result
        return self._handled(ufunc if method == "__call__" else (ufunc, method), inputs, options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return self._handled(function, arguments, options)

    def _handled(self, function: Any, arguments: Any, options: dict[str, Any]) -> Any:
        if (handler := self.handlers.get(function)) is None:
            is_method = isinstance(function, tuple)
            name = f"{function[0].__name__}.{function[1]}" if is_method else function.__name__
            raise NotTraceable(name, "try to write it with the functions that the manual lists")
        return handler(*arguments, **options)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        raise NotTraceable(
            "putting a traced value into a plain array", "np.stack or np.where would keep it traced"
        )

    __bool__ = _refusal(
        "a Python branch (if, while, max, min) on a parameter or on z",
        "write np.where, np.maximum or np.clip",
    )
    __float__ = __int__ = __index__ = _refusal(
        "turning a parameter into a Python number, as float() and the math module do",
        "leave out float(), and write np.exp for math.exp and so on",
    )

    # The array's own interface

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(bool if self.is_boolean else float)

    @property
    def T(self) -> Traced:
        return self.transpose()

    @property
    def mT(self) -> Traced:
        return self.swapaxes(-1, -2)

    def __len__(self) -> int:
        return len(np.empty(self.shape, dtype=[]))

    def __iter__(self) -> Iterator[Traced]:
        return (self[position] for position in range(len(self)))

    def __getitem__(self, key: Any) -> Traced:
        is_by_row = isinstance(key, np.ndarray) and self.recorder.n_rows in key.shape
        if is_by_row and key.dtype != bool and self.ndim == 1:  # each row picks its own element
            return self.lifted(np.choose(np.where(key < 0, key + len(self), key), list(self)))
        if isinstance(key, tuple) and len(key) == 2 and self._are_rows(key[1], axis=1):
            picked = np.reshape(key[0], (-1,) + (1,) * (self.ndim - 2))  # as in p[chosen, range(n)]
            return self.lifted(np.choose(picked, list(self)))
        self._check_key(key)
        return self.rearranged("indexing", lambda array: array[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        target, value = self[key], self.lifted(value)
        if np.broadcast_shapes(target.shape, value.shape) != target.shape:
            raise NotTraceable("assigning values of another shape")
        self.nodes[key] = value.nodes if target.ndim else value.nodes.item()

    def _are_rows(self, key: Any, axis: int) -> bool:
        """Whether a key lists all the rows in order, on an axis that runs over them."""
        rows = range(self.recorder.n_rows)
        is_list = isinstance(key, np.ndarray | range) and self.shape[axis : axis + 1] == (
            len(rows),
        )
        return is_list and np.array_equal(key, rows)

    def _check_key(self, key: Any) -> None:
        for part in key if isinstance(key, tuple) else [key]:
            if isinstance(part, Traced) or self.recorder.n_rows in np.shape(part):
                raise NotTraceable("indexing by a mask or by rows", "write np.where or np.choose")

    def astype(self, dtype: Any, **options: Any) -> Traced:
        if np.dtype(dtype) == bool:
            return self != 0
        if np.dtype(dtype) != float and not self.is_boolean:
            raise NotTraceable(f"astype({np.dtype(dtype)})")
        return Traced(self.recorder, self.nodes.copy(), self.shape)

    def copy(self) -> Traced:
        return Traced(self.recorder, self.nodes.copy(), self.shape, is_boolean=self.is_boolean)

    def reshape(self, *shape: Any) -> Traced:
        shape = np.empty(self.shape, dtype=[]).reshape(*shape).shape
        compact = self.recorder.compact(shape)
        if math.prod(compact) != self.nodes.size:
            raise NotTraceable("reshape along the rows or the draws")
        return Traced(self.recorder, self.nodes.reshape(compact), shape, is_boolean=self.is_boolean)

    def ravel(self) -> Traced:
        return self.reshape(-1)

    def transpose(self, *axes: Any) -> Traced:
        return self.rearranged("transpose", lambda array: array.transpose(*axes))

    sum, prod, mean, max, min = map(_method, (np.sum, np.prod, np.mean, np.max, np.min))
    any, all, cumsum, clip, dot = map(_method, (np.any, np.all, np.cumsum, np.clip, np.dot))
    swapaxes, squeeze, flatten = _method(np.swapaxes), _method(np.squeeze), ravel

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        raise NotTraceable(f"the array's {name}")


def find_traced(value: Any) -> Traced | None:
    """Return a traced array that is the value, or is within its nested lists, if there is one."""
    if isinstance(value, list | tuple):
        return next((each for each in map(find_traced, value) if each is not None), None)
    return value if isinstance(value, Traced) else None


def traced_in(*values: Any) -> Traced:
    """Return a traced array among the arguments of a call, by which to lift the others."""
    found = find_traced(values)
    assert found is not None
    return found
