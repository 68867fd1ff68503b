"""How the kernel is compiled and cached."""

import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Nothing here allocates, so reference counting is off: its atomic counters stall the threads.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_SOURCES = zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))


def stage(function: Function) -> Function:
    """A part of the kernel, inlined into whatever calls it."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def entry_point(function: Callable[..., None]) -> Callable[..., None]:
    """A function that Python threads call. It is compiled on first use, and cached on disk."""
    # Numba watches only the entry point's own file for changes, but names its cache after this.
    function.__qualname__ += f"_{_SOURCES:08x}"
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


class _Announcer(event.Listener):
    def __init__(self, compiled: Any, notice: str) -> None:
        self.compiled, self.notice = compiled, notice

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self.compiled:
            print(self.notice, file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        pass
