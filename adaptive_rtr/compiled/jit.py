"""How the kernel is compiled and cached."""

import sys
import zlib
from collections.abc import Callable
from functools import wraps
from operator import is_
from pathlib import Path
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, Literal, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.extending import overload, register_jitable

from ..errors import InputError
from .inlining import StageCompiler

Function = TypeVar("Function", bound=Callable[..., Any])
#: True, or None for the usual case. Numba leaves out the branches that an argument of None rules
#: out, so the usual kernel compiles sooner, and one more serves all other cases.
General = Literal[True] | None

# Nothing here allocates, so reference counting is off: its atomic counters stall the threads.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_STAGE: Any = _OPTIONS | {"forceinline": True, "pipeline_class": StageCompiler}
_OURS = ("adaptive_rtr.", "rtr_logit.")


def stage(function: Function) -> Function:
    """A part of a kernel, inlined into whatever calls it."""
    return register_jitable(**_STAGE)(function)


def stage_or(plain: Callable[..., Any]) -> Callable[[Function], Function]:
    """A stage for which Python callers, who have arrays, get `plain`."""

    def define(function: Function) -> Function:
        either: Any = wraps(function)(lambda *values: plain(*values))
        overload(either, jit_options=_STAGE, strict=False)(lambda *types: function)
        return either

    return define


def entry_point(function: Callable[..., None]) -> Callable[..., None]:
    """A function that Python threads call. It is compiled on first use, and cached on disk."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _refuse
    # Numba watches only the entry point's own file for changes, but names its cache after this.
    sources = sorted(_sources(sys.modules[function.__module__], set()))
    function.__qualname__ += f"_{zlib.crc32(b''.join(map(Path.read_bytes, sources))):08x}"
    try:
        compiled = numba.njit(function, nogil=True, cache=True, **_OPTIONS)
        hope = "it is cached for next time"
    except RuntimeError:  # no folder is writable
        compiled = numba.njit(function, nogil=True, **_OPTIONS)
        hope = "set NUMBA_CACHE_DIR to a writable folder to keep it"
    job = function.__name__.replace("_", " ")
    notice = f'Compiling the kernel "{job}" for this machine (a few seconds; {hope})...'
    event.register("numba:compile", _Announcer(compiled, notice))
    return wraps(compiled, updated=())(lambda *values: compiled(*map(_writable, values)))


def _refuse(*values: Any) -> None:
    raise InputError("a fit with draws needs Numba's compiler; unset NUMBA_DISABLE_JIT")


def _writable(value: Any) -> Any:
    """Numba would compile again for read-only arrays, as memory maps are. None is written to."""
    if isinstance(value, tuple):
        parts = [_writable(each) for each in value]
        unchanged = all(map(is_, parts, value))
        return value if unchanged else getattr(value, "_make", tuple)(parts)
    if not isinstance(value, np.ndarray) or value.flags.writeable:
        return value
    interface = value.__array_interface__ | {"data": (value.ctypes.data, False)}
    return np.asarray(SimpleNamespace(__array_interface__=interface, owner=value))


def _sources(module: ModuleType, found: set[Path]) -> set[Path]:
    """The files of a module, and of our functions and classes that it uses, however indirectly."""
    if (path := Path(str(module.__file__))) not in found:
        found.add(path)
        for value in vars(module).values():
            home = value.__module__ if isinstance(value, FunctionType | type) else ""
            if home.startswith(_OURS):
                _sources(sys.modules[home], found)
    return found


class _Announcer(event.Listener):
    def __init__(self, compiled: Any, notice: str) -> None:
        self.compiled, self.notice = compiled, notice

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self.compiled:
            print(self.notice, file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        pass
