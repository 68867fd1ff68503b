"""Shares groups out among threads, in tasks that do not depend on how many threads there are."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TypeVar

import numpy as np

from ..core.progress import Watcher

Result = TypeVar("Result")

#: Work is counted in multiply-adds, of which a thread does some ten in a nanosecond. More tasks
#: balance the threads better, but each costs this much to call; the best number is the root of
#: the work over that.
CALL_COST = 5e6
#: No task is longer, unless one group is, so that it needs little memory and Ctrl-C is heeded.
LONGEST_TASK = 3e8

_callers = threading.local()


@dataclass(frozen=True)
class Threads:
    count: int
    watcher: Watcher = field(default_factory=Watcher)

    def map(
        self, task: Callable[[np.ndarray], Result], groups: np.ndarray, costs: np.ndarray
    ) -> Iterator[Result]:
        """Run a task on each share of `groups`, and yield the results in order.

        The calling thread works too, which spares it the wait for a sleeping one.
        """
        shares = split(groups, costs)
        results: deque[Future[Result]] = deque(Future() for _ in shares)
        waiting = deque(zip(shares, results, strict=True))

        def work_until(done: Callable[[], bool]) -> None:
            # A wild trial point may overflow, and is then rejected.
            with suppress(IndexError), np.errstate(all="ignore"):
                while not done():
                    share, result = waiting.popleft()
                    try:
                        result.set_result(task(share))
                    except Exception as error:
                        result.set_exception(error)

        try:
            for _ in range(min(self.count, len(waiting)) - 1):
                _pool(self.count - 1).submit(work_until, lambda: False)
            while results:
                work_until(results[0].done)
                self.watcher.tick()
                yield results.popleft().result()
        finally:
            waiting.clear()


def split(groups: np.ndarray, costs: np.ndarray) -> list[np.ndarray]:
    """Runs of about equal work. `costs` has an item for every group, not only for these."""
    work = np.cumsum(costs[groups] + 1.0)
    balanced = 2 ** int(0.5 * math.log2(max(work[-1] / CALL_COST, 1)))
    count = max(balanced, math.ceil(work[-1] / LONGEST_TASK))
    ends = [0, *np.searchsorted(work, np.arange(1, count) * (work[-1] / count)), len(groups)]
    return [groups[start:end] for start, end in pairwise(ends) if start < end]


def _pool(threads: int) -> ThreadPoolExecutor:
    """Each calling thread keeps its workers: starting them takes as long as a small pass."""
    wanted = (threads, os.getpid())  # a forked process inherits the pool, but not its threads
    if getattr(_callers, "key", None) != wanted:
        _callers.key, _callers.pool = wanted, ThreadPoolExecutor(threads)
    return _callers.pool
