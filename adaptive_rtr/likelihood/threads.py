"""Splits the groups into tasks, and runs those on threads.

The tasks do not depend on the number of threads, and their results come back in order. So sums are
rounded in the same way, and a fit is the same to the bit, on any number of threads.
"""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Protocol, Self

import numpy as np

from ..core.progress import Monitor
from .groups import task_count
from .kernel import Kernel

#: The most multiply-adds in a task, unless one group has more. Short tasks need little memory, and
#: let Ctrl-C be heeded soon.
LONGEST_TASK = 3e8

_callers = threading.local()


class Partitionable(Protocol):
    """A sample whose data can be split by group among a cluster's workers."""

    @property
    def kernel(self) -> Kernel: ...

    @property
    def group_data(self) -> list[Any]:
        """The parts that have a row for each group. Each returns some of its rows by `of`."""

    def with_group_data(self, group_data: list[Any]) -> Self:
        """Return a copy with these in their place. They may be placeholders, not to be read yet."""


@dataclass(frozen=True)
class Threads:
    """Runs tasks over the groups on `count` threads, and tells `monitor` of each that ends."""

    count: int
    monitor: Monitor = field(default_factory=Monitor)

    def map[Result](
        self, task: Callable[[np.ndarray], Result], groups: np.ndarray, costs: np.ndarray
    ) -> Iterator[Result]:
        """Call `task` on consecutive slices of `groups`, and yield the results in order."""
        return self.each(task, split(groups, costs))

    def over[Result](
        self,
        sample: Partitionable,
        task: Callable[..., Result],
        groups: np.ndarray,
        costs: np.ndarray,
        *columns: np.ndarray,
    ) -> Iterator[Result]:
        """Like `map`, for a task that a cluster could run instead.

        It is called with the sample, some groups, and those groups' items of each of `columns`.
        """
        partitions = split_by_partition(sample.kernel.data.groups.partitions, groups, costs)
        return self.each(
            lambda some: task(sample, some, *(column[some] for column in columns)),
            [some for _, tasks in partitions for some in tasks],
        )

    def each[Result](self, task: Callable[[Any], Result], items: list[Any]) -> Iterator[Result]:
        """Yield each item's result in order. The calling thread works too, and so need not wait."""
        results: deque[Future[Result]] = deque(Future() for _ in items)
        waiting = deque(zip(items, results, strict=True))

        def work_until(done: Callable[[], bool]) -> None:
            # A far trial point may overflow, and is then rejected.
            with suppress(IndexError), np.errstate(all="ignore"):
                while not done():
                    some, result = waiting.popleft()
                    try:
                        result.set_result(task(some))
                    except Exception as error:
                        result.set_exception(error)

        try:
            for _ in range(min(self.count, len(waiting)) - 1):
                _pool(self.count - 1).submit(work_until, lambda: False)
            while results:
                work_until(results[0].done)
                self.monitor.tick()
                yield results.popleft().result()
        finally:
            waiting.clear()


def split(groups: np.ndarray, costs: np.ndarray, count: int | None = None) -> list[np.ndarray]:
    """Return slices of `groups` with about equal work. `costs` has an item for every group."""
    if not len(groups):
        return []
    work = np.cumsum(costs[groups] + 1.0)
    count = max(count or task_count(work[-1]), math.ceil(work[-1] / LONGEST_TASK))
    ends = [0, *np.searchsorted(work, np.arange(1, count) * (work[-1] / count)), len(groups)]
    return [groups[start:end] for start, end in pairwise(ends) if start < end]


def split_by_partition(
    partitions: list[range], groups: np.ndarray, costs: np.ndarray
) -> list[tuple[range, list[np.ndarray]]]:
    """Return each partition with its tasks. Work too small to split so finely is one partition."""
    total = float(costs[groups].sum())
    if (count := task_count(total)) < len(partitions):
        return [(range(len(costs)), split(groups, costs))]
    parts = np.split(
        groups, np.searchsorted(groups, [partition.start for partition in partitions[1:]])
    )
    return [
        (partition, split(part, costs, max(round(count * costs[part].sum() / total), 1)))
        for partition, part in zip(partitions, parts, strict=True)
    ]


def _pool(threads: int) -> ThreadPoolExecutor:
    """The calling thread's own pool. It is kept, since starting one takes as long as a pass."""
    wanted = (threads, os.getpid())  # a forked process inherits the pool, but not its threads
    if getattr(_callers, "key", None) != wanted:
        _callers.key, _callers.pool = wanted, ThreadPoolExecutor(threads)
    return _callers.pool
