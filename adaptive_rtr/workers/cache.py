"""The worker's side: its cache of each run's data, and the running of a job that refers to them.

Everything here runs in a worker process. `run_key` is the key of a run's `Broadcast`.
"""

import io
import pickle
import threading
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ..core.blas import serial_blas
from ..errors import InputError
from .broadcast import Packed, unpack
from .malloc import keep_freed_memory

#: A worker caches the data of at most this many runs, and evicts the least recently used. That
#: bounds the memory left by runs that end without calling `release`; more would let more runs share
#: a worker.
MAX_CACHED_RUNS = 4


@dataclass
class _RunData:
    """What a worker has cached for one run."""

    #: The unpickled items of each partition, by its key. Jobs only read them, and so share them.
    partitions: dict[str, list[Any]] = field(default_factory=dict)
    #: What jobs have left for later ones, by its key.
    results: dict[str, Any] = field(default_factory=dict)
    #: The copies of the broadcast items that no job is using. A user's function may write to its
    #: arguments or draw from its generator, so jobs that run at once each have a copy.
    idle_copies: list[list[Any]] = field(default_factory=list)
    #: The serialized broadcast, if it is kept to make more copies.
    packed: Packed | None = None


#: By the key of the run, with the most recently used last.
_cache: dict[str, _RunData] = {}
_cache_lock = threading.Lock()


class CacheMiss(Exception):
    """A job refers to data that its worker has not cached."""


def run_job(
    run_key: str,
    pickled_job: bytes,
    payloads: dict[str, Packed],
    stale_keys: Iterable[str] = (),
    is_threaded: bool = False,
) -> Any:
    """Run a job from `pickle_job` on one BLAS thread, and return its result.

    First `payloads` are added to the cache, and `stale_keys` are evicted. If the job needs other
    data that are not cached, the result is a `CacheMiss`, so that the caller can send them.
    `is_threaded` tells whether this process may run several jobs at once.
    """
    with _cache_lock:
        run = _updated_cache(run_key, payloads, stale_keys)
        packed = payloads.get(run_key, run.packed)
        if is_threaded:
            run.packed = packed
        if run.idle_copies:
            copy = run.idle_copies.pop()
        elif packed is not None:
            copy = _loaded(packed)
        else:
            return CacheMiss()
        items = run.partitions | {run_key: copy}

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, reference: tuple[str, int]) -> Any:
            key, index = reference
            if key not in items:
                raise CacheMiss
            return items[key][index]

    try:
        job = Unpickler(io.BytesIO(pickled_job)).load()
    except CacheMiss:
        return CacheMiss()
    else:
        with serial_blas():
            return job()
    finally:
        run.idle_copies.append(copy)
        items.clear()  # a class is freed only by the garbage collector, and this one refers to them


def cached_keys(run_key: str) -> list[str]:
    """Return the keys of the data that this worker has cached for a run."""
    run = _cache.get(run_key, _RunData())
    has_broadcast = run.idle_copies or run.packed is not None
    return [*run.partitions, *run.results, *[run_key] * bool(has_broadcast)]


def kept_results(run_key: str) -> dict[str, Any]:
    """Return where a run's jobs may leave results. Any of them may be evicted."""
    return _cache.get(run_key, _RunData()).results


def release(run_key: str) -> None:
    """Free all that this worker has cached for a run."""
    _cache.pop(run_key, None)
    keep_freed_memory(bool(_cache))


def _updated_cache(
    run_key: str, payloads: dict[str, Packed], stale_keys: Iterable[str]
) -> _RunData:
    """Return a run's data, with new partitions added and stale ones evicted. Hold the lock."""
    run = _cache[run_key] = _cache.pop(run_key, _RunData())
    for old_run in list(_cache)[:-MAX_CACHED_RUNS]:
        _cache.pop(old_run, None)
    for key in stale_keys:
        run.partitions.pop(key, None)
        run.results.pop(key, None)
    for key in payloads.keys() - run.partitions.keys() - {run_key}:
        run.partitions[key] = _loaded(payloads[key])
    return run


def _loaded(packed: Packed) -> list[Any]:
    keep_freed_memory(True)
    try:
        return unpack(packed)
    except Exception as error:
        raise InputError(
            f"a worker could not load the function or its data ({error!r}); give the "
            "workers the same packages and modules as this process"
        ) from error
