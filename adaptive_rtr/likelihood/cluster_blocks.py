"""Blocks of groups that stay on a cluster's workers.

The caller holds no value of theirs, only its lineage: the task that makes it, and that task's
inputs (as in Spark; Zaharia et al. 2012). A worker computes a value when a job first needs it, and
keeps it while the caller refers to it. If the worker dies, another computes it again, to the bit.
"""

import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from ..workers.broadcast import Partition
from ..workers.cache import kept_results
from ..workers.cluster import PlacedJob
from .blocks import Blocks, ByBlock, rows_of
from .cluster import OnCluster
from .problem import Likelihood
from .threads import Threads

#: A task, and the keys of its inputs.
type _Call = tuple[Callable[..., Any], list[str]]


@dataclass(frozen=True, eq=False)
class _Sent:
    """The lineage of a value that the caller sends: a partition for each block."""

    partitions: list[Partition]
    #: The partitions do not keep it alive themselves.
    whole: Any
    key: str = field(default_factory=partial(secrets.token_hex, 8))


@dataclass(frozen=True, eq=False)
class _Computed:
    """The lineage of a value that the workers compute."""

    task: Callable[..., Any]
    inputs: list[_Computed | _Sent]
    key: str = field(default_factory=partial(secrets.token_hex, 8))


class _Handle:
    """The caller's reference to a value. Workers may evict the value once this is gone."""

    def __init__(self, lineage: _Computed | _Sent, inputs: tuple[_Handle, ...] = ()) -> None:
        self.lineage, self.key = lineage, lineage.key
        #: These must be kept until the value has been computed.
        self.inputs = inputs


@dataclass(frozen=True, eq=False)
class _Rows:
    """Any value that `rows_of` takes, with the method that a `Partition` calls."""

    whole: Any

    def of(self, groups: np.ndarray) -> Any:
        return rows_of(self.whole, range(groups[0], groups[-1] + 1))


class ClusterBlocks(Blocks):
    """`Blocks` on a cluster. Only `collect` submits jobs: one for each of the workers' threads."""

    def __init__(self, likelihood: Likelihood, workers: OnCluster) -> None:
        super().__init__(likelihood, workers)
        self.inner, self._workers = Threads(1), workers
        self._handles: WeakValueDictionary[str, _Handle] = WeakValueDictionary()

    def split(self, whole: Any) -> _Handle:
        return self._sent(_Rows(whole))

    def map(self, task: Callable[..., Any], *inputs: _Handle) -> _Handle:
        handle = _Handle(_Computed(task, [each.lineage for each in inputs]), inputs)
        self._handles[handle.key] = handle
        return handle

    def collect[Result](self, task: Callable[..., Result], *inputs: _Handle) -> list[Result]:
        last, cluster = _Computed(task, [each.lineage for each in inputs]), self._workers.cluster
        calls, sent = _flattened(last)
        kept = [handle for key in calls if (handle := self._handles.get(key))]
        run = partial(_run, cluster.run_key, calls, {each.key for each in kept}, last.key)
        positions = [(number + 0.5) / len(self.ranges) for number in range(len(self.ranges))]
        jobs, batches = [], cluster.batches(positions)
        for batch in batches:
            own = {number: {each.key: each.partitions[number] for each in sent} for number in batch}
            partitions = [each for by_key in own.values() for each in by_key.values()]
            jobs.append(PlacedJob(partial(run, own), positions[batch[0]], partitions, kept))
        results = {number: each for job in cluster.run_placed(jobs) for number, each in job.items()}
        for handle in kept:
            handle.inputs = ()
        self._workers.monitor.tick()
        return [results[number] for number in range(len(self.ranges))]

    def pieces(self, values: _Handle) -> list[Any]:
        return self.collect(_itself, values)

    @cached_property
    def _data(self) -> ByBlock[Any]:
        """Sent once for all the runs of a fit."""
        return self._sent(self._likelihood.kernel.data)

    def _sent(self, whole: Any) -> _Handle:
        return _Handle(_Sent([self._workers.partition(whole, each) for each in self.ranges], whole))


def blocks_of(likelihood: Likelihood, threads: Threads) -> Blocks:
    """Return the likelihood's blocks: on the cluster if there is one, and they are several."""
    if isinstance(threads, OnCluster) and len(likelihood.kernel.data.groups.blocks) > 1:
        return ClusterBlocks(likelihood, threads)
    return Blocks(likelihood, threads)


def _flattened(last: _Computed) -> tuple[dict[str, _Call], list[_Sent]]:
    """Every call in a lineage by its key, and the values that it starts from."""
    calls: dict[str, _Call] = {}
    sent: dict[str, _Sent] = {}
    pending: list[_Computed | _Sent] = [last]
    while pending:
        if isinstance(lineage := pending.pop(), _Sent):
            sent[lineage.key] = lineage
        elif lineage.key not in calls:
            calls[lineage.key] = lineage.task, [each.key for each in lineage.inputs]
            pending += lineage.inputs
    return calls, list(sent.values())


@np.errstate(all="ignore")
def _run(
    run_key: str, calls: dict[str, _Call], kept: set[str], last: str, sent: dict[int, Any]
) -> dict[int, Any]:
    """On a worker: the value under the key `last`, for each block that `sent` has the data of."""
    store, results = kept_results(run_key), {}
    for number, known in sent.items():
        values, pending = dict(known), [last]
        while pending:
            key = pending[-1]
            if key not in values and number in (stored := store.get(key, {})):
                values[key] = stored[number]
            if key in values:
                pending.pop()
            elif missing := [each for each in calls[key][1] if each not in values]:
                pending += missing
            else:
                values[key] = calls[key][0](*(values[each] for each in calls[key][1]))
                if key in kept:
                    store.setdefault(key, {})[number] = values[key]
        results[number] = values[last]
    return results


def _itself(value: Any) -> Any:
    return value
