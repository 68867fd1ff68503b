"""Dask's workers, which may come and go. joblib would send the luggage with every call."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple, Self
from weakref import WeakValueDictionary

import numpy as np

from ..errors import InputError
from .luggage import Luggage, Missing, Packed, Piece, discard, holdings, receive, ticket, work

#: Rounds in which workers may lack the luggage, because they have only just started.
MOST_ROUNDS = 20
#: Seconds to wait for a cluster that has no worker.
PATIENCE = 600
#: The work is a row of so many seats, each of which is one worker's.
SEATS = 1024
#: Luggage goes through the scheduler in parcels of about so many bytes.
PARCEL = 2**25


class Placed(NamedTuple):
    job: Callable[[], Any]
    #: From 0 to 1. Jobs at one place go to one worker, for as long as it can be helped.
    place: float
    #: What the job needs beside the luggage that all do.
    pieces: Sequence[Piece] = ()


class Cluster:
    """A crew that several threads may use at once."""

    def __init__(self, client: Any, luggage: Luggage) -> None:
        self._client, self._luggage = client, luggage
        self._threads: dict[str, int] = client.nthreads()
        self._seats = [""] * SEATS
        #: The keys of what each worker is believed to hold, and the pieces that are still in use.
        self._held: dict[str, set[str]] = {}
        self._in_use: WeakValueDictionary[str, Piece] = WeakValueDictionary()
        self._supplying = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: Any) -> None:
        with suppress(OSError):
            if any(self._seats):
                self._client.run(discard, self._luggage.key, on_error="ignore")

    @property
    def size(self) -> int:
        """As last seen, but two at least: it is by sending work that new workers are found."""
        return max(sum(self._threads.values()), 2)

    @property
    def generators(self) -> list[Any]:
        return self._luggage.generators

    def run(self, jobs: Sequence[Callable[[], Any]]) -> list[Any]:
        return self.run_placed([Placed(job, (i + 0.5) / len(jobs)) for i, job in enumerate(jobs)])

    def run_placed(self, jobs: Sequence[Placed]) -> list[Any]:
        """Dask gives a dead worker's jobs to another, which may then need their luggage."""
        client, run = self._client, self._luggage.key
        answers: list[Any] = [Missing()] * len(jobs)
        left = list(range(len(jobs)))
        for _ in range(MOST_ROUNDS):
            with self._supplying:
                workers = self._supply([jobs[i] for i in left])
            tickets = (ticket(jobs[i].job, [self._luggage, *jobs[i].pieces]) for i in left)
            futures = [
                client.submit(work, run, each, pure=False, workers=[at], allow_other_workers=True)
                for each, at in zip(tickets, workers, strict=True)
            ]
            for i, answer in zip(left, client.gather(futures), strict=True):
                answers[i] = answer
            if not (left := [i for i in left if isinstance(answers[i], Missing)]):
                return answers
            with self._supplying:
                self._held.clear()
        raise InputError("the cluster's workers keep losing the data; see their logs for the cause")

    def _supply(self, jobs: list[Placed]) -> list[str]:
        """Choose a worker for each job, and send it what it lacks."""
        workers = self._seated([each.place for each in jobs])
        if unknown := list(set(workers) - set(self._held)):
            found = self._client.run(
                holdings, self._luggage.key, workers=unknown, on_error="ignore"
            )
            self._held |= {address: set(found.get(address, ())) for address in unknown}
        for address in dict.fromkeys(workers):
            own = (job.pieces for job, at in zip(jobs, workers, strict=True) if at == address)
            needed = {each.key: each for pieces in ([self._luggage], *own) for each in pieces}
            self._in_use.update(needed)
            lacking = [each for key, each in needed.items() if key not in self._held[address]]
            for parcel in _parcels(lacking):
                self._send(address, parcel)
        return workers

    def _seated(self, places: list[float]) -> list[str]:
        while not (threads := self._client.nthreads()):
            try:
                self._client.wait_for_workers(1, timeout=PATIENCE)
            except TimeoutError:
                raise InputError(
                    f"the cluster has had no worker for {PATIENCE} s; start some with `dask worker`"
                ) from None
        self._threads, self._seats = threads, reseated(self._seats, threads)
        return [self._seats[int(place * SEATS)] for place in places]

    def _send(self, address: str, parcel: dict[str, Packed]) -> None:
        stale = [key for key in self._held[address] if key not in self._in_use]
        self._held[address] = self._held[address].union(parcel).difference(stale)
        given = self._client.run(
            receive, self._luggage.key, parcel, stale, workers=[address], on_error="return"
        )
        if isinstance(error := given.get(address), Exception) and not isinstance(error, OSError):
            raise InputError(
                f"a worker could not load the function or its data ({error!r}); give the workers "
                "the same packages and modules as this process"
            ) from error


def reseated(seats: list[str], threads: dict[str, int]) -> list[str]:
    """Seats in proportion to the workers' threads, of which as few as can be change hands."""
    ends = np.cumsum([0, *threads.values()]) * len(seats) // sum(threads.values())
    room, kept = Counter(dict(zip(threads, np.diff(ends).tolist(), strict=True))), []
    for owner in seats:
        kept.append(owner if room[owner] > 0 else "")
        room[owner] -= 1
    takers = room.elements()
    return [owner or next(takers) for owner in kept]


def _parcels(pieces: list[Piece]) -> Iterator[dict[str, Packed]]:
    parcel: dict[str, Packed] = {}
    for each in pieces:
        parcel[each.key] = each.packed
        if each is pieces[-1] or sum(map(len, chain(*parcel.values()))) > PARCEL:
            yield parcel
            parcel = {}
