"""Passes on a cluster, whose workers each hold the data and proposals of some of the groups."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..workers.broadcast import Partition
from ..workers.cluster import DaskExecutor, PlacedJob
from .threads import Partitionable, Threads, split_by_partition

#: The jobs for each of the cluster's threads. More even out the load, and each costs a message.
JOBS_PER_THREAD = 4


@dataclass(frozen=True, kw_only=True)
class OnCluster(Threads):
    """Runs the very tasks that threads would, so that the results are the same to the bit."""

    cluster: DaskExecutor
    #: For each set of data or proposals that is still in use, its partitions by their groups.
    partitions: WeakKeyDictionary[Any, dict[range, Partition]] = field(
        default_factory=WeakKeyDictionary
    )

    def over[Result](
        self,
        sample: Partitionable,
        task: Callable[..., Result],
        groups: np.ndarray,
        costs: np.ndarray,
        *columns: np.ndarray,
    ) -> Iterator[Result]:
        by_partition = split_by_partition(sample.kernel.data.groups.partitions, groups, costs)
        if len(by_partition) == 1:  # too little work to send
            return super().over(sample, task, groups, costs, *columns)
        jobs, wanted = [], math.ceil(JOBS_PER_THREAD * self.cluster.size / len(by_partition))
        for number, (members, tasks) in enumerate(by_partition):
            pieces = [self.partition(whole, members) for whole in sample.group_data]
            local = sample.with_group_data(pieces)
            calls = [
                (each - members.start, *(column[each] for column in columns)) for each in tasks
            ]
            count = min(wanted, len(calls))
            for i in range(count):
                batch = calls[len(calls) * i // count : len(calls) * (i + 1) // count]
                place = (number + (i + 0.5) / count) / len(by_partition)
                jobs.append(PlacedJob(partial(_run_batch, task, local, batch), place, pieces))
        answers = self.cluster.run_placed(jobs)
        self.monitor.tick()
        return (result for batch in answers for result in batch)

    def partition(self, whole: Any, members: range) -> Partition:
        """Return the same object each time, so that a worker is sent it only once."""
        return self.partitions.setdefault(whole, {}).setdefault(members, Partition(whole, members))


@np.errstate(all="ignore")
def _run_batch[Result](
    task: Callable[..., Result], sample: Partitionable, calls: list[Any]
) -> list[Result]:
    return [task(sample, *arguments) for arguments in calls]
