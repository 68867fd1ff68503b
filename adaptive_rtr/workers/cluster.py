"""The executor for a Dask cluster, whose workers may join, pause and die during a run.

It uses Dask's client directly, because joblib's Dask backend would send the data with every call.
"""

import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple, Self
from weakref import WeakValueDictionary

from ..errors import InputError
from .broadcast import Broadcast, Job, Packed, WorkerData, pickle_job
from .cache import CacheMiss, cached_keys, release, run_job
from .membership import Membership, seceded
from .placement import N_SLOTS, UNASSIGNED, rebalance, round_robin

#: A job is submitted at most this many times. More attempts outlast more deaths of workers, but
#: delay the error on a cluster whose workers keep dying.
MAX_SUBMISSIONS = 20
#: After this many submissions, a job carries all its data. Many runs that share the workers evict
#: each other's, so what a worker has cached may be gone when the job arrives.
SUBMISSIONS_ON_CACHE = 2
#: Seconds to wait for a result before looking for jobs on workers that have paused or died. The
#: wait doubles up to the second value, which must be enough to fetch a result.
FIRST_WAIT, LONGEST_WAIT = 1.0, 30.0
#: Seconds that Dask waits for the worker to which data are sent. That worker was alive a moment
#: before, so a longer wait would only delay the recovery from its death.
SCATTER_TIMEOUT = 0.5


class PlacedJob(NamedTuple):
    """A job, with its place in the work and the partitions of the data that it needs."""

    job: Job
    #: A number in [0, 1), which selects a slot. Jobs at the same position go to the same worker,
    #: until the slots are rebalanced.
    position: float
    #: The data that the job needs besides the broadcast data.
    partitions: Sequence[WorkerData] = ()
    #: Objects under whose `key` the job may leave results, in `cache.kept_results`. Those are
    #: evicted once the object is gone.
    results: Sequence[Any] = ()


class _Submission(NamedTuple):
    """A job's index in its list, its future, and the address of the worker it is meant for."""

    number: int
    future: Any
    address: str


class DaskExecutor:
    """An `Executor` on a Dask cluster. Several threads may use it at once.

    It tracks what each worker has cached, and sends with a job only the data that are missing.
    """

    def __init__(self, backend: Any, broadcast: Broadcast) -> None:
        """`backend` is joblib's, which has the client and the user's options for submitting."""
        self._client = backend.client
        self._membership = Membership(backend)
        self._broadcast = broadcast
        #: The number of threads of each usable worker, by its address, as last seen.
        self._threads: dict[str, int] = self._membership.threads()
        self._slot_owners = [UNASSIGNED] * N_SLOTS
        #: The keys that each worker is believed to have cached, by its address.
        self._cached: dict[str, set[str]] = {}
        #: The data that were sent and that the caller still refers to. Workers may evict the rest.
        self._in_use: WeakValueDictionary[str, Any] = WeakValueDictionary()
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: Any) -> None:
        was_used = any(owner != UNASSIGNED for owner in self._slot_owners)
        if was_used:
            with suppress(OSError):
                self._client.run(release, self._broadcast.key, on_error="ignore")

    @property
    def size(self) -> int:
        """The number of the workers' threads as last seen, but at least two.

        Callers do the work themselves if the size is one, and only a submission finds new workers.
        """
        return max(sum(self._threads.values()), 2)

    @property
    def generators(self) -> list[Any]:
        return self._broadcast.generators

    @property
    def run_key(self) -> str:
        """The key under which workers cache this run's data."""
        return self._broadcast.key

    def batches(self, positions: Sequence[float]) -> list[list[int]]:
        """Return the indices of the positions, in a batch for each thread of the worker at each."""
        with seceded(), self._lock:
            addresses = self._assign_workers(dict(enumerate(positions)))
            threads = self._threads
        by_worker: dict[str, list[int]] = {}
        for index, address in addresses.items():
            by_worker.setdefault(address, []).append(index)
        return [
            indices[first :: threads[address]]
            for address, indices in by_worker.items()
            for first in range(min(threads[address], len(indices)))
        ]

    def run(self, jobs: Sequence[Job]) -> list[Any]:
        """Run jobs that need only the broadcast data, divided evenly among the slots."""
        return self.run_placed(
            [PlacedJob(job, (i + 0.5) / len(jobs)) for i, job in enumerate(jobs)]
        )

    def run_placed(self, jobs: Sequence[PlacedJob]) -> list[Any]:
        """Run each job on the worker for its position, and return the results in order.

        Dask moves a dead worker's jobs to another worker, which may not have their data. Such jobs
        return a `CacheMiss`, and are submitted again with the data. So are jobs that Dask leaves
        waiting for a worker that has paused or died.
        """
        results: list[Any] = [CacheMiss()] * len(jobs)
        pending = dict(enumerate(jobs))
        for attempt in range(MAX_SUBMISSIONS):
            with seceded():
                with self._lock:
                    submitted = list(self._submit(pending, attempt < SUBMISSIONS_ON_CACHE))
                for each in submitted:
                    results[each.number] = self._result(each.future, submitted)
            pending = {i: jobs[i] for i in pending if isinstance(results[i], CacheMiss)}
            if not pending:
                return results
            with self._lock:
                self._cached.clear()  # so that the workers are asked what they have
        raise InputError("the cluster's workers keep losing the data; see their logs for the cause")

    def _result(self, future: Any, submitted: list[_Submission]) -> Any:
        """Wait for a job, and return its result, or a `CacheMiss` if it must be submitted again."""
        seconds = FIRST_WAIT
        while True:
            try:
                return future.result(timeout=seconds)
            except CancelledError:  # it was stranded, or its data were lost with a worker
                return CacheMiss()
            except TimeoutError:
                if future.status == "error":  # the job's own exception may be a TimeoutError
                    return future.result()
            self._cancel_stranded(submitted)
            seconds = min(2 * seconds, LONGEST_WAIT)

    def _cancel_stranded(self, submitted: list[_Submission]) -> None:
        """Cancel the unfinished jobs that wait for a worker that has paused or died."""
        usable, processing = self._membership.wait(), self._client.processing()
        # Dask may have moved a job from the worker that it was meant for.
        places = {key: address for address, keys in processing.items() for key in keys}
        for _, future, address in submitted:
            if places.get(future.key, address) not in usable and not future.done():
                future.cancel()

    def _submit(self, jobs: dict[int, PlacedJob], uses_cache: bool) -> Iterator[_Submission]:
        """Submit each job with the data that its worker lacks or, unless `uses_cache`, with all.

        If a worker dies or pauses meanwhile, the remaining jobs are left for the next attempt.
        """
        addresses = self._assign_workers({index: job.position for index, job in jobs.items()})
        self._query_caches(set(addresses.values()))
        # A worker may run its jobs in any order, so each carries all that the worker lacks now.
        cached_before = {address: set(keys) for address, keys in self._cached.items()}
        # Data are sent once. A second worker that needs them fetches them from the first.
        scattered: dict[str, list[Any]] = {}
        for index in round_robin(addresses):
            job, _, partitions, results = jobs[index]
            address = addresses[index]
            needed = [self._broadcast, *partitions]
            cached = cached_before[address] if uses_cache else set()
            missing = [data for data in needed if data.key not in cached]
            try:
                scattered |= self._send([x for x in missing if x.key not in scattered], address)
            except OSError, KeyError:  # the worker has just died or paused
                return
            payloads = {data.key: scattered[data.key] for data in missing}
            self._in_use.update((each.key, each) for each in results)
            self._cached[address].update(each.key for each in results)
            stale_keys = {key for key in self._cached[address] if key not in self._in_use}
            self._cached[address] = self._cached[address].union(payloads) - stale_keys
            future = self._client.submit(
                _run_on_worker,
                self._broadcast.key,
                pickle_job(job, needed),
                payloads,
                sorted(stale_keys),
                **self._membership.submit_options(address),
            )
            yield _Submission(index, future, address)

    def _assign_workers(self, positions: dict[int, float]) -> dict[int, str]:
        """Rebalance the slots among the usable workers, and return each position's address."""
        self._threads = self._membership.wait()
        self._slot_owners = rebalance(self._slot_owners, self._threads)
        return {i: self._slot_owners[int(each * N_SLOTS)] for i, each in positions.items()}

    def _query_caches(self, addresses: set[str]) -> None:
        """Ask the workers whose caches are unknown what they have cached."""
        unknown = list(addresses - set(self._cached))
        if unknown:
            run_key = self._broadcast.key
            replies = self._client.run(cached_keys, run_key, workers=unknown, on_error="ignore")
            self._cached |= {address: set(replies.get(address, ())) for address in unknown}

    def _send(self, items: list[WorkerData], address: str) -> dict[str, list[Any]]:
        """Send serialized data to one worker, and return Dask's futures for them by their keys."""
        if not items:
            return {}
        self._in_use.update((data.key, data) for data in items)
        packed = {data.key: data.packed for data in items}
        arrays = [array for each in packed.values() for array in each]
        options = {"workers": [address], "hash": False, "timeout": SCATTER_TIMEOUT}
        futures = iter(self._client.scatter(arrays, **options))
        return {key: [*islice(futures, len(each))] for key, each in packed.items()}


def _run_on_worker(
    run_key: str, pickled_job: bytes, payloads: dict[str, Packed], stale_keys: list[str]
) -> Any:
    """Call `run_job` in a Dask task. A worker without a nanny may share its process with others."""
    from distributed import get_worker

    worker = get_worker()
    is_threaded = worker.state.nthreads > 1 or worker.nanny is None
    return run_job(run_key, pickled_job, payloads, stale_keys, is_threaded)
