"""A copy of a function in which NumPy and `scipy.special` see traced values wherever they are.

NumPy passes a call on to a traced array only if that is itself an argument. It does not for one in
a list, as in `np.logaddexp.reduce([a, b])` or `np.array([a, b])`, and SciPy's `logsumexp` never
does. So the trace runs a copy of the user's function, and of the functions that it calls, whose
names for those modules stand for thin wrappers. Nothing of the user's or of NumPy's is changed.
"""

import sys
from collections.abc import Hashable
from functools import partial
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from .array import Traced, find_traced
from .handlers import HANDLERS

#: The libraries' modules that get wrappers, as the user's own do.
_WRAPPED = ("numpy", "numpy.linalg", "scipy", "scipy.special")
#: The packages whose functions are not copied, beside Python's own.
_LIBRARIES = ("adaptive_rtr", "numpy", "pandas", "scipy")
#: An array from one of these may be about to receive traced values, as in `factor[1, 0] = rho`.
_CONSTRUCTORS = {np.zeros: 0.0, np.empty: 0.0, np.ones: 1.0}


class Rebinding:
    """Makes the copies for one trace.

    If `blank` is given, which is any array of the trace, then `np.zeros` and its like give traced
    arrays too. That suits a function that fills such arrays with traced values, and no other.
    """

    def __init__(self, blank: Traced | None) -> None:
        self._blank = blank
        self._copies: dict[int, tuple[Any, Any]] = {}

    def __call__(self, value: Any) -> Any:
        """Return what a name for this value stands for in the copies."""
        if id(value) not in self._copies:
            self._copies[id(value)] = value, value  # as a function that calls itself will see it
            self._copies[id(value)] = value, self._copy(value)
        return self._copies[id(value)][1]

    def entry(self, function: Any) -> Any:
        """Return the copy of the function that is traced, which may be any callable object."""
        return self(function.__call__ if _is_users(type(function).__call__) else function)

    def _copy(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            return (
                _Module(value, self)
                if value.__name__ in _WRAPPED or _is_users_module(value.__name__)
                else value
            )
        if value is np.r_:
            return _Concatenator()
        if type(value) in (list, tuple, dict):
            return self._copy_of_container(value)
        if not callable(value):
            return value
        if self._blank is not None and any(
            value is each for each in (*_CONSTRUCTORS, np.eye, np.full)
        ):
            return partial(self._constructed, value)
        if isinstance(value, Hashable) and value in HANDLERS:
            return _Function(value)
        if isinstance(value, partial):
            return partial(self(value.func), *map(self, value.args), **value.keywords)
        if isinstance(value, MethodType):
            return MethodType(self(value.__func__), value.__self__)
        return self._copy_of_function(value) if _is_users(value) else value

    def _copy_of_container(self, container: Any) -> Any:
        """A table of functions gets their copies. Any other is left, since it may be written to."""
        items = list(container.values() if isinstance(container, dict) else container)
        if not items or not all(map(callable, items)):
            return container
        copies = map(self, items)
        return type(container)(
            zip(container, copies, strict=True) if isinstance(container, dict) else copies
        )

    def _copy_of_function(self, function: FunctionType) -> FunctionType:
        copy = FunctionType(
            function.__code__,
            _Globals(function.__globals__, self),
            function.__name__,
            function.__defaults__ and tuple(map(self, function.__defaults__)),
            function.__closure__ and tuple(map(self._copy_of_cell, function.__closure__)),
        )
        copy.__kwdefaults__, copy.__dict__ = function.__kwdefaults__, function.__dict__
        return copy

    def _copy_of_cell(self, cell: CellType) -> CellType:
        try:
            contents = self(cell.cell_contents)
        except ValueError:  # the cell is empty
            return cell
        return cell if contents is cell.cell_contents else CellType(contents)

    def _constructed(self, function: Any, *arguments: Any, **options: Any) -> Any:
        """The new array, as a traced one unless the call gives a type."""
        assert self._blank is not None
        if options or function is np.eye or len(arguments) != 1 + (function is np.full):
            made = function(*arguments, **options)
            return self._blank.lifted(made) if made.dtype == float else made
        fill = arguments[1] if function is np.full else _CONSTRUCTORS[function]
        return np.broadcast_to(self._blank.lifted(fill), arguments[0])


def _is_users(function: Any) -> bool:
    """Whether it is a function in Python that belongs neither to Python nor to the libraries."""
    return isinstance(function, FunctionType) and _is_users_module(
        function.__globals__.get("__name__")
    )


def _is_users_module(name: Any) -> bool:
    package = str(name).partition(".")[0]
    return package not in _LIBRARIES and package not in sys.stdlib_module_names


class _Globals(dict[str, Any]):
    """The global names of a copy. Each is looked up among the original's when it is first used."""

    def __init__(self, original: dict[str, Any], rebinding: Rebinding) -> None:
        super().__init__({name: value for name, value in original.items() if name.startswith("__")})
        self._original, self._rebinding = original, rebinding

    def __missing__(self, name: str) -> Any:
        return self._rebinding(self._original[name])


class _Module:
    """Stands for a module, whose attributes are rebound as they are read."""

    def __init__(self, module: ModuleType, rebinding: Rebinding) -> None:
        self._module, self._rebinding = module, rebinding

    def __getattr__(self, name: str) -> Any:
        return self._rebinding(getattr(self._module, name))


class _Function:
    """Stands for a function or a ufunc, and calls its handler if it gets traced values."""

    def __init__(self, function: Any, key: Any = None) -> None:
        self._function, self._key = function, key or function

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        is_traced = find_traced([arguments, [*options.values()]]) is not None
        handler = HANDLERS.get(self._key, self._function) if is_traced else self._function
        return handler(*arguments, **options)

    def __getattr__(self, name: str) -> Any:
        attribute = getattr(self._function, name)
        return _Function(attribute, (self._key, name)) if name == "reduce" else attribute


class _Concatenator:
    """Stands for `np.r_`."""

    def __getitem__(self, key: Any) -> Any:
        if (traced := find_traced(key)) is None:
            return np.r_[key]
        parts = key if isinstance(key, tuple) else [key]
        return np.concatenate([np.atleast_1d(traced.lifted(each)) for each in parts])
