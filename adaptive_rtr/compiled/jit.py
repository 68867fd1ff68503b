"""How the kernel is compiled and cached."""

import sys
import zlib
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import overload, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Nothing here allocates, so reference counting is off: its atomic counters stall the threads.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_OURS = ("adaptive_rtr.", "rtr_logit.")


def stage(function: Function) -> Function:
    """A part of a kernel, inlined into whatever calls it."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def stage_or(plain: Callable[..., Any]) -> Callable[[Function], Function]:
    """A stage for which Python callers, who have arrays, get `plain`."""

    def define(function: Function) -> Function:
        either: Any = wraps(function)(lambda *values: plain(*values))
        options: Any = _OPTIONS | {"forceinline": True}
        overload(either, jit_options=options, strict=False)(lambda *types: function)
        return either

    return define


def entry_point(function: Callable[..., None]) -> Callable[..., None]:
    """A function that Python threads call. It is compiled on first use, and cached on disk."""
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
    return compiled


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
