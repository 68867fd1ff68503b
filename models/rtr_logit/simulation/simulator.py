"""Runs the kernel over people, on threads, with results that do not depend on how many."""

import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from adaptive_rtr.compiled.lanes import WIDTH

from ..kernel import likelihood, posterior
from ..kernel.layout import Draws, Scratch, new_scratch
from ..spec.design import Design, Panel
from ..spec.specification import Mixing

Result = TypeVar("Result")

#: People are split into tasks by their work, counted in rows × draws. A task is long enough to
#: hide the cost of calling it, and short enough to balance the threads and to heed Ctrl-C.
SHORTEST_TASK = 150_000
LONGEST_TASK = 20_000_000
USUAL_TASKS = 64
#: Making a draw and using its derivatives costs about as much as this many rows.
ROWS_PER_DRAW = 4

_callers = threading.local()


@dataclass(frozen=True)
class Simulated:
    """The simulated log-likelihood at one point: each person's part, and the weighted Hessian."""

    people: likelihood.PersonResults
    hessian: np.ndarray
    #: For each of several groups of people: half the difference between the halves of the draws.
    hessian_errors: np.ndarray

    @property
    def loglike_error(self) -> np.ndarray:
        """Half the difference between each person's log-likelihoods on the halves of the draws."""
        share = np.clip(self.people.first_share, 1e-6, 1 - 1e-6)
        return 0.5 * np.log(share / (1 - share))

    @property
    def loglike_bias(self) -> np.ndarray:
        """The jackknife's estimate from the same halves: the log of a mean is too low."""
        return -np.log(np.cosh(self.loglike_error))


@dataclass(frozen=True)
class Simulator:
    design: Design
    mixing: Mixing
    threads: int

    @property
    def cost_per_draw(self) -> np.ndarray:
        return self.design.rows_per_person + ROWS_PER_DRAW

    def likelihood(
        self, parameters: np.ndarray, draws: Draws, weights: np.ndarray, *, derivatives: bool = True
    ) -> Simulated:
        count, size = self.design.n_people, len(parameters) if derivatives else 0
        pairs = size * (size + 1) // 2
        out = likelihood.PersonResults(*np.empty((3, count)), *np.empty((2, count, size)))

        def task(people: np.ndarray) -> np.ndarray:
            hessian = np.zeros((2, pairs))
            inputs = self._inputs(parameters, draws, size + pairs)
            likelihood.likelihood(people, *inputs, weights, out, hessian)
            return hessian

        parts = np.array(self._map(task, np.arange(count), draws))
        square = np.zeros((size, size), dtype=int)  # each entry's place in the packed triangle
        square[np.tril_indices(size)] = np.arange(pairs)
        square = np.maximum(square, square.T)
        group_starts = range(0, len(parts), math.ceil(len(parts) / USUAL_TASKS))
        with np.errstate(all="ignore"):  # a wild trial point may overflow, and is then rejected
            groups = np.add.reduceat(parts[:, 1], group_starts)
            return Simulated(out, parts[:, 0].sum(axis=0)[square], groups[:, square])

    def posterior_moments(
        self, parameters: np.ndarray, draws: Draws, people: np.ndarray, least_efficiency: float
    ) -> posterior.Moments:
        """The moments of these people's latent draws, given their choices."""
        count, dimensions = draws.centre.shape
        out = posterior.Moments(
            np.empty_like(draws.centre), np.empty_like(draws.root), np.empty(count)
        )
        sums = _most_blocks(draws) + dimensions * (dimensions + 3) // 2

        def task(people: np.ndarray) -> None:
            inputs = self._inputs(parameters, draws, sums)
            posterior.importance_sampling(people, *inputs, least_efficiency, out)

        self._map(task, people, draws)
        return posterior.Moments(*(part[people] for part in out))

    def forecast(self, parameters: np.ndarray, draws: Draws, future: Design) -> posterior.Forecast:
        """Coefficients, and probabilities in `future`, given the same people's choices here."""
        count = self.design.n_people
        out = posterior.Forecast(
            np.zeros((count, len(self.mixing.link))),
            np.zeros((count, len(self.mixing.link))),
            np.zeros(len(future.others)),
            np.zeros(len(future.references)),
        )
        blocks = _most_blocks(draws)

        def task(people: np.ndarray) -> None:
            inputs = self._inputs(parameters, draws, blocks, future.widest_situation)
            posterior.prediction(people, *inputs, future.panel, out)

        self._map(task, np.arange(count), draws, future.rows_per_person)
        return out

    def _inputs(
        self, parameters: np.ndarray, draws: Draws, sums: int, widest: int = 0
    ) -> tuple[np.ndarray, Panel, Mixing, Draws, Scratch]:
        memory = new_scratch(self.mixing, max(widest, self.design.widest_situation), sums)
        return np.array(parameters, dtype=float), self.design.panel, self.mixing, draws, memory

    def _map(
        self,
        task: Callable[[np.ndarray], Result],
        people: np.ndarray,
        draws: Draws,
        more_rows: np.ndarray | int = 0,
    ) -> list[Result]:
        costs = (self.cost_per_draw + more_rows) * np.maximum(draws.counts, WIDTH)
        work = np.cumsum(costs[people])
        length = np.clip(work[-1] / USUAL_TASKS, SHORTEST_TASK, LONGEST_TASK)
        parts = np.split(people, np.flatnonzero(np.diff(work // length)) + 1)
        if self.threads == 1 or len(parts) == 1:
            return [task(part) for part in parts]
        return list(_pool(self.threads).map(task, parts))


def _pool(threads: int) -> ThreadPoolExecutor:
    """Each calling thread keeps its workers: starting them takes as long as a small pass."""
    wanted = (threads, os.getpid())  # a forked process inherits the pool, but not its threads
    if getattr(_callers, "key", None) != wanted:
        _callers.key, _callers.pool = wanted, ThreadPoolExecutor(threads)
    return _callers.pool


def _most_blocks(draws: Draws) -> int:
    return math.ceil(draws.counts.max() / WIDTH)
