"""Runs a task on each piece of a sample, here or on joblib's workers, with the same result."""

import time
from collections.abc import Callable, Hashable, Iterable
from contextlib import ExitStack
from functools import reduce
from itertools import chain
from operator import add
from typing import Any, Self

from ..core import checks
from ..core.blas import blas_threads
from .chunks import Piece
from .tally import Tally

#: Work expected to take less than this stays in the calling process: a joblib call costs 10 ms.
WORTH_SENDING = 0.04
#: More batches than workers even out their speeds.
BATCHES_PER_WORKER = 2

Task = Callable[[Piece], Tally]
#: The tally of each piece, by its start, and the seconds that they took.
Answer = tuple[dict[int, Tally], float]


class Pool:
    """One set of workers for a whole run, started when first needed."""

    def __init__(self, n_jobs: int | None) -> None:
        from joblib import effective_n_jobs  # importing the toolkit loads NumPy and SciPy only

        self._n_jobs = checks.jobs(n_jobs)
        self._workers = effective_n_jobs(self._n_jobs)
        self._parallel: Any = None
        self._stack = ExitStack()
        self._seconds_per_draw: dict[Hashable, float] = {}

    def __enter__(self) -> Self:
        self._stack.enter_context(blas_threads(1))
        return self

    def __exit__(self, *exception: Any) -> None:
        self._stack.__exit__(*exception)

    def total(self, kind: Hashable, task: Task, pieces: list[Piece]) -> Tally:
        """The sum of the pieces' tallies, in their order. Tasks of one kind cost alike."""
        tallies: list[Tally] = []
        if kind not in self._seconds_per_draw:  # time one piece, to place the others
            tallies, pieces = self._run(kind, task, pieces[:1]), pieces[1:]
        if self._workers == 1:
            rest: Iterable[Tally] = map(task, pieces)
        else:
            rest = self._run(kind, task, pieces) if pieces else []
        return reduce(add, chain(tallies, rest))

    def _run(self, kind: Hashable, task: Task, pieces: list[Piece]) -> list[Tally]:
        draws = sum(piece.size for piece in pieces)
        slow = self._seconds_per_draw.get(kind, 0.0) * draws > WORTH_SENDING
        answers = self._send(task, pieces) if slow and len(pieces) > 1 else [_timed(task, pieces)]
        self._seconds_per_draw[kind] = sum(seconds for _, seconds in answers) / draws
        tallies = {start: tally for found, _ in answers for start, tally in found.items()}
        return [tallies[piece.start] for piece in pieces]

    def _send(self, task: Task, pieces: list[Piece]) -> list[Answer]:
        from joblib import Parallel, delayed

        if self._parallel is None:
            self._parallel = self._stack.enter_context(
                # Large arrays reach a worker as a memory map, which its function may write to.
                Parallel(self._n_jobs, batch_size=1, mmap_mode="c")
            )
        batches = _deal(pieces, BATCHES_PER_WORKER * self._workers)
        return self._parallel(delayed(_on_worker)(task, batch) for batch in batches)


def _deal(pieces: list[Piece], hands: int) -> list[list[Piece]]:
    """Batches with about the same number of draws: the longest piece goes to the lightest."""
    batches: list[list[Piece]] = [[] for _ in range(min(hands, len(pieces)))]
    loads = [0] * len(batches)
    for piece in sorted(pieces, key=lambda piece: -piece.size):
        lightest = loads.index(min(loads))
        batches[lightest].append(piece)
        loads[lightest] += piece.size
    return batches


def _on_worker(task: Task, batch: list[Piece]) -> Answer:
    with blas_threads(1):
        return _timed(task, batch)


def _timed(task: Task, batch: list[Piece]) -> Answer:
    started = time.perf_counter()
    return {piece.start: task(piece) for piece in batch}, time.perf_counter() - started
