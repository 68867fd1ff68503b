"""The decorators that compile a kernel: `stage` for its parts, and `entry_point` for the whole."""

import sys
from collections.abc import Callable
from functools import wraps
from operator import is_
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.extending import overload, register_jitable

from ..errors import InputError
from .inlining import optional_flags, stage_compiler
from .sources import source_checksum

#: A function that is decorated with `stage`. Compiled code can take one as an argument.
type Stage = Callable[..., Any]

_OPTIONS: dict[str, Any] = {"error_model": "numpy", **optional_flags()}
_STAGE_OPTIONS: Any = _OPTIONS | {"forceinline": True, "pipeline_class": stage_compiler}


def stage[Function: Callable[..., Any]](function: Function) -> Function:
    """Mark a function as a part of a kernel, which is inlined into the compiled code that calls it.

    A stage must not allocate arrays. Python callers get the function as it is written.
    """
    return register_jitable(**_STAGE_OPTIONS)(function)


def subroutine[Function: Callable[..., Any]](function: Function) -> Function:
    """Like `stage`, for a part that is too large to inline at each of its calls."""
    return register_jitable(**_STAGE_OPTIONS | {"forceinline": False})(function)


def stage_or[Function: Callable[..., Any]](
    numpy_version: Callable[..., Any],
) -> Callable[[Function], Function]:
    """Like `stage`, but Python callers, who pass arrays, get `numpy_version`."""

    def define(function: Function) -> Function:
        either: Any = wraps(function)(lambda *values: numpy_version(*values))
        overload(either, jit_options=_STAGE_OPTIONS, strict=False)(lambda *types: function)
        return either

    return define


def entry_point(function: Callable[..., None], *model_stages: Stage) -> Callable[..., None]:
    """Return a function that Python threads call, compiled on first use and cached on disk.

    It releases the global interpreter lock. `model_stages` are the stages that it holds in its
    closure, if any. The cache is kept apart for each set of those, and is invalidated when any
    source file of the function or of the stages changes.
    """
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _refuse
    compiled, cache_note = _dispatcher(function, source_checksum(function, *model_stages))
    job = function.__name__.replace("_", " ")
    notice = f'Compiling the kernel "{job}" for this machine (up to a minute; {cache_note})...'
    event.register("numba:compile", _CompilationNotice(compiled, notice))
    return wraps(compiled, updated=())(lambda *values: compiled(*map(_writable, values)))


def _dispatcher(function: Callable[..., None], checksum: int | None) -> tuple[Any, str]:
    """Return Numba's dispatcher, with a disk cache if possible, and what to say of that cache."""
    if checksum is None:
        return numba.njit(function, nogil=True, **_OPTIONS), "define it in a file to keep it"
    # Numba names the cache's files after the function.
    function.__qualname__ = f"{function.__name__}_{checksum:08x}"
    try:
        cached = numba.njit(function, nogil=True, cache=True, **_OPTIONS)
    except RuntimeError:  # no folder is writable
        advice = "set NUMBA_CACHE_DIR to a writable folder to keep it"
        return numba.njit(function, nogil=True, **_OPTIONS), advice
    return cached, "it is cached for next time"


def _refuse(*values: Any) -> None:
    raise InputError("a fit with draws needs Numba's compiler; unset NUMBA_DISABLE_JIT")


def _writable(value: Any) -> Any:
    """Return an argument with its read-only arrays marked as writable, without copying them.

    Numba would compile again for read-only arrays, such as memory maps. No kernel writes to them.
    """
    if isinstance(value, tuple):
        parts = [_writable(each) for each in value]
        unchanged = all(map(is_, parts, value, strict=True))
        return value if unchanged else getattr(value, "_make", tuple)(parts)
    if not isinstance(value, np.ndarray) or value.flags.writeable:
        return value
    interface = value.__array_interface__ | {"data": (value.ctypes.data, False)}
    return np.asarray(SimpleNamespace(__array_interface__=interface, owner=value))


class _CompilationNotice(event.Listener):
    """Prints a notice when Numba starts to compile an entry point, to explain the wait."""

    def __init__(self, compiled: Any, notice: str) -> None:
        self.compiled, self.notice = compiled, notice

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self.compiled:
            print(self.notice, file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        pass
