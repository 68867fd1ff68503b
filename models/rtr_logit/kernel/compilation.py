"""Compilation of the kernels on all cores, so that a user waits for it once.

Numba compiles one function at a time in a process, and caches each on disk. So while this process
compiles the first of the logit's entry points that it needs, other processes compile the rest, by
running the jobs in `rtr_logit/warm_up.py`. Each entry point gets one type of arguments only.
Numba's cache could mix up two types that different processes write at once.
"""

import multiprocessing
import os
import subprocess
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from numba.core import event

from adaptive_rtr.errors import InputError
from adaptive_rtr.likelihood.options import thread_count

from .posterior import prediction

#: The logit's entry points, slowest first.
ENTRY_POINTS = ("likelihood", "forecast_derivatives", "pilot_draws", "prediction", "log_sums")


class WarmUp:
    """A run of some of the jobs in `rtr_logit/warm_up.py`, in a process for each core."""

    def __init__(self, jobs: Sequence[str]) -> None:
        count = min(thread_count(None), len(jobs))
        # One thread each also keeps them from starting processes of their own.
        settings = {"PYTHONPATH": os.pathsep.join(sys.path), "NUMBA_NUM_THREADS": "1"}
        self._processes = [
            subprocess.Popen(
                [sys.executable, "-P", "-m", "rtr_logit.warm_up", *jobs[first::count]],
                env=os.environ | settings,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                errors="replace",
            )
            for first in range(count)
        ]

    def wait(self) -> list[str]:
        """Return, once all have ended, what those that failed printed. An interrupt stops them."""
        with ExitStack() as stack:
            for process in self._processes:
                stack.enter_context(process)
                stack.callback(process.kill)
            ended = [(each.communicate()[1], each.returncode) for each in self._processes]
        return [printed for printed, status in ended if status]


class _CompileTogether(event.Listener):
    """Makes the first compilation of one of the logit's entry points cover them all.

    Whatever the other processes fail to compile is compiled here when it is needed.
    """

    def __init__(self) -> None:
        self._has_begun = False
        self._running: dict[Any, WarmUp] = {}

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        name = dispatcher.py_func.__name__
        is_ours = name in ENTRY_POINTS and "LogitArrays" in str(started.data["args"])
        if is_ours and not self._has_begun and dispatcher.stats.cache_path and _may_start_others():
            self._has_begun = True
            with suppress(OSError):
                self._running[dispatcher] = WarmUp([each for each in ENTRY_POINTS if each != name])

    def on_end(self, ended: Any) -> None:
        if warm_up := self._running.pop(ended.data["dispatcher"], None):
            warm_up.wait()


def _may_start_others() -> bool:
    """Whether this process may start others: it is no worker, and has several cores.

    Where another program has Python built in, `sys.executable` would start that program.
    """
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    return is_python and thread_count(None) > 1 and multiprocessing.parent_process() is None


def check_cache() -> None:
    """Raise `InputError` unless Numba compiles, and has a folder to keep the results in."""
    compiled = getattr(prediction, "__wrapped__", None)
    if compiled is None or compiled.stats.cache_path is None:
        raise InputError(
            "Numba cannot keep what it compiles; set NUMBA_CACHE_DIR to a writable folder, "
            "and unset NUMBA_DISABLE_JIT"
        )


def compile_together() -> None:
    """From now on, compile the logit's entry points together."""
    event.register("numba:compile", _CompileTogether())
