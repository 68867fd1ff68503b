"""Runs the kernel over people, on threads, with results that do not depend on how many."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..compiled.lanes import WIDTH
from ..compiled.layout import Draws
from .kernel import Kernel, Moments, Sums
from .threads import pool

Result = TypeVar("Result")

#: People are split into tasks by their work, counted in rows × draws. A task is long enough to
#: hide the cost of calling it, and short enough to balance the threads and to heed Ctrl-C.
SHORTEST_TASK = 150_000
LONGEST_TASK = 20_000_000
USUAL_TASKS = 64


@dataclass(frozen=True)
class Simulated:
    """The simulated log-likelihood at one point: each person's part, and the weighted Hessian."""

    people: Sums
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
    kernel: Kernel
    threads: int

    def likelihood(
        self, parameters: np.ndarray, draws: Draws, weights: np.ndarray, *, derivatives: bool = True
    ) -> Simulated:
        count, size = len(self.kernel.keys), len(parameters) if derivatives else 0
        pairs = size * (size + 1) // 2
        out = Sums(*np.empty((3, count)), *np.empty((2, count, size)))

        def task(people: np.ndarray) -> np.ndarray:
            return self.kernel.sums(people, np.array(parameters, float), draws, weights, out)

        parts = np.array(self.map(task, np.arange(count), draws))
        square = np.zeros((size, size), dtype=int)  # each entry's place in the packed triangle
        square[np.tril_indices(size)] = np.arange(pairs)
        square = np.maximum(square, square.T)
        group_starts = range(0, len(parts), math.ceil(len(parts) / USUAL_TASKS))
        with np.errstate(all="ignore"):  # a wild trial point may overflow, and is then rejected
            groups = np.add.reduceat(parts[:, 1], group_starts)
            return Simulated(out, parts[:, 0].sum(axis=0)[square], groups[:, square])

    def posterior_moments(
        self, parameters: np.ndarray, draws: Draws, people: np.ndarray, least_efficiency: float
    ) -> Moments:
        """The moments of these people's latent draws, given their choices."""
        count = len(draws.centre)
        out = Moments(np.empty_like(draws.centre), np.empty_like(draws.root), np.empty(count))

        def task(people: np.ndarray) -> None:
            self.kernel.moments(people, np.array(parameters, float), draws, least_efficiency, out)

        self.map(task, people, draws)
        return Moments(*(part[people] for part in out))

    def map(
        self,
        task: Callable[[np.ndarray], Result],
        people: np.ndarray,
        draws: Draws,
        more_rows: np.ndarray | int = 0,
    ) -> list[Result]:
        costs = (self.kernel.cost + more_rows) * np.maximum(draws.counts, WIDTH)
        work = np.cumsum(costs[people])
        length = np.clip(work[-1] / USUAL_TASKS, SHORTEST_TASK, LONGEST_TASK)
        parts = np.split(people, np.flatnonzero(np.diff(work // length)) + 1)
        if self.threads == 1 or len(parts) == 1:
            return [task(part) for part in parts]
        return list(pool(self.threads).map(task, parts))
