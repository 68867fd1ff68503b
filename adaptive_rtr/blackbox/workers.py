"""Calls the user's function at some points, here or on joblib's workers."""

import random
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import batched
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.blas import blas_threads, serial_blas
from ..core.objective import Array
from ..core.progress import Monitor
from ..errors import show

if TYPE_CHECKING:
    from ..workers.executors import Executor

#: The size of a new seed, which two 31-bit words hold for NumPy's legacy generator.
SEED_BITS = 62
#: More jobs than workers even out their speeds.
JOBS_PER_WORKER = 4
#: Workers get at most this many calls each at a time, which is the most that Ctrl-C can lose.
CALLS_PER_WORKER = 32

#: A point, and the number of its replication.
type Call = tuple[Array, int]
#: It yields the function's answer to each call, or a `Failure`.
type Measure = Callable[[list[Call]], Iterator[Any]]


@dataclass(frozen=True)
class Failure:
    """A call that raised an exception, or whose process died."""

    text: str
    #: The exception, unless it was raised on a worker.
    error: Exception | None = None


@dataclass(frozen=True)
class Task:
    """The user's function with its arguments."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    #: The run's seed, if the function takes a random generator after x.
    seed: int | None = None
    #: If the function takes one of these in place of x, a point is its position here.
    designs: list[Any] | None = None

    def __call__(self, x: Array, replication: int) -> Any:
        """Return the function's answer, or a `Failure`."""
        rng = () if self.seed is None else (np.random.default_rng([self.seed, replication]),)
        try:
            return self.fun(self._argument(x), *rng, *self.args)
        except Exception as error:
            return Failure(f"fun raised {error!r} {self.describe(x, replication)}", error)

    def describe(self, x: Array, replication: int) -> str:
        """Return the words with which a user can repeat a call."""
        rng = f" with rng = np.random.default_rng([{self.seed}, {replication}])"
        return f"at x = {show(self._argument(x))}" + rng * (self.seed is not None)

    def _argument(self, x: Array) -> Any:
        found = x if self.designs is None else self.designs[int(x[0])]
        return found.copy() if isinstance(found, np.ndarray | dict | list) else found


@contextmanager
def measuring(task: Task, n_jobs: int | None, monitor: Monitor) -> Iterator[Measure]:
    """Yield the function that makes calls. Our own algebra runs on one thread meanwhile."""
    from ..workers.executors import make_executor  # the toolkit starts with NumPy and SciPy only

    with make_executor(n_jobs, [task]) as executor, serial_blas() as threads:

        def measure(calls: list[Call]) -> Iterator[Any]:
            with blas_threads(threads):  # the user's function keeps those that it had
                size = executor.size
                for some in batched(
                    calls, CALLS_PER_WORKER * size if size > 1 else 1, strict=False
                ):
                    yield from _on_workers(task, executor, some) if size > 1 else [task(*some[0])]
                    monitor.tick()

        yield measure


def _on_workers(task: Task, executor: Executor, calls: tuple[Call, ...]) -> list[Any]:
    """Return the answers to calls that are shared out among the executor's workers.

    If a call ends its process, the pool loses them all. Halving them finds the one at fault.
    """
    shares = batched(calls, -(-len(calls) // (JOBS_PER_WORKER * executor.size)), strict=False)
    jobs = [
        partial(_run, task, share, [(each, _new_seed(each)) for each in executor.generators])
        for share in shares
    ]
    try:
        return [answer for answers in executor.run(jobs) for answer in answers]
    except BrokenExecutor:
        if len(calls) == 1:
            return [Failure(f"the process that ran fun died {task.describe(*calls[0])}")]
    halves = calls[: len(calls) // 2], calls[len(calls) // 2 :]
    return [answer for half in halves for answer in _on_workers(task, executor, half)]


def _run(task: Task, calls: tuple[Call, ...], seeds: list[tuple[Any, int]]) -> list[Any]:
    """Reseed the function's random generators, and return its answers.

    Each worker's copy of a generator would otherwise repeat the others' noise.
    """
    for generator, seed in seeds:
        if isinstance(generator, np.random.Generator):
            generator.bit_generator.state = type(generator.bit_generator)(seed).state
        else:
            generator.seed(seed if isinstance(generator, random.Random) else divmod(seed, 2**31))
    answers = [task(*call) for call in calls]
    # A user's exception might not survive pickling.
    return [replace(x, error=None) if isinstance(x, Failure) else x for x in answers]


def _new_seed(generator: Any) -> int:
    """Return a seed drawn from a user's generator."""
    if isinstance(generator, random.Random):
        return generator.getrandbits(SEED_BITS)
    return int.from_bytes(generator.bytes(8)) % 2**SEED_BITS
