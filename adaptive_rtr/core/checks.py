"""Checks of single arguments. Each returns the value in the form that the solver uses."""

import difflib
import inspect
import math
import reprlib
from collections.abc import Callable, Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ..errors import InputError
from .objective import Array


def show(value: Any) -> str:
    """A short form of a value, for a message."""
    if isinstance(value, np.ndarray):
        return np.array2string(value, separator=", ", threshold=12, max_line_width=10_000)
    return reprlib.repr(value)


def real_array(name: str, value: Any, *, copy: bool = True) -> Array:
    """A copy as floats, so that the caller's array and ours never affect each other."""
    try:
        array = np.asarray(value)
        if value is not None and array.dtype.kind in "biufO":
            return array.astype(float, copy=copy)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be real numbers, not {show(value)}")


def dense(matrix: Any) -> Any:
    """A sparse matrix or a `LinearOperator` as an array, and anything else as it is."""
    if issparse(matrix):
        return matrix.toarray()
    return matrix @ np.eye(matrix.shape[1]) if hasattr(matrix, "matvec") else matrix


def shaped(name: str, value: Any, shape: tuple[int, ...], *, copy: bool = True) -> Array:
    """`value` as floats of this shape. Axes of length one may be missing or extra."""
    array = real_array(name, value, copy=copy)
    if array.shape == shape:
        return array
    if array.squeeze().shape != tuple(length for length in shape if length != 1):
        wanted = f"have shape {shape}" if shape else "be one number"
        raise InputError(f"{name} must {wanted}, but has shape {array.shape}")
    return array.reshape(shape)


def point(name: str, value: Any) -> Array:
    x = np.atleast_1d(real_array(name, value))
    if x.ndim != 1 or not x.size:
        raise InputError(f"{name} must be a vector of one or more numbers, not of shape {x.shape}")
    if not np.isfinite(x).all():
        index = np.flatnonzero(~np.isfinite(x))[0]
        raise InputError(f"{name} must be finite, but {name}[{index}] is {x[index]}")
    return x


def positive(name: str, value: Any, *, or_zero: bool = False, or_infinite: bool = False) -> float:
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if 0 < number < math.inf or (or_zero and number == 0) or (or_infinite and number == math.inf):
        return number
    kind = "zero or a positive number" if or_zero else "a positive number"
    raise InputError(f"{name} must be {kind}, not {show(value)}")


def positive_vector(name: str, value: Any, size: int, *, or_infinite: bool = False) -> Array:
    """One positive number for each variable; a single number serves for all."""
    array = real_array(name, value)
    if array.shape not in ((), (1,), (size,)):
        raise InputError(
            f"{name} must be one number, or one for each of the {size} variables, "
            f"but has shape {array.shape}"
        )
    if not np.all((array > 0) & (or_infinite | np.isfinite(array))):
        raise InputError(f"{name} must be positive and finite, not {show(array)}")
    return np.full(size, array)


def whole(name: str, value: Any, minimum: int) -> int:
    """An integer, which may be written as 1e6."""
    number: Any = value if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (minimum <= number < math.inf and number == int(number)):
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {show(value)}")
    return int(number)


def seed(value: Any, checkpoint: Any = None) -> int:
    if value is None and checkpoint is not None:
        raise InputError("a run with seed=None cannot be resumed; give checkpoint a whole seed")
    if value is None or isinstance(value, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(value).integers(2**63))
    return whole("seed", value, 0)


def jobs(n_jobs: Any) -> int | None:
    if n_jobs is None:
        return None
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(
            f"n_jobs must be a number of workers, -1 for one a core, or None, not {show(n_jobs)}"
        )
    return int(n_jobs)


def one_of(name: str, value: Any, choices: Collection[str], otherwise: str = "") -> str:
    if isinstance(value, str) and value in choices:
        return value
    listed = ", ".join(f'"{choice}"' for choice in choices) + (otherwise and f" or {otherwise}")
    raise InputError(f"{name} must be one of {listed}, not {show(value)}")


def function(name: str, value: Any, *, optional: bool = False) -> Any:
    if callable(value) or (optional and value is None):
        return value
    raise InputError(f"{name} must be a function, not {show(value)}")


def arguments(args: Any) -> tuple[Any, ...]:
    """As in SciPy, anything but a tuple is a single argument."""
    return args if isinstance(args, tuple) else (args,)


def no_unknown(options: Collection[str], entry_point: Callable[..., Any]) -> None:
    if not options:
        return
    parameters = inspect.signature(entry_point).parameters.values()
    known = [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]
    name = next(iter(options))
    close = difflib.get_close_matches(name, known, n=1)
    advice = f"did you mean {close[0]!r}?" if close else f"the options are {', '.join(known)}"
    raise InputError(f"{entry_point.__name__} has no option {name!r}; {advice}")
