"""Batches of calls of the user's function, within the budget."""

import math
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.objective import Array
from ..errors import InputError
from .checkpoint import BatchCheckpoint
from .outputs import Outputs
from .pairs import NO_SEED, Pairs, Seeds, points
from .workers import Failure, Measure

#: A stored pair is the one asked for if it agrees to this share: another machine may round
#: differently.
SAME_PAIR = 1e-6
#: Within a batch, finished calls are stored after this many seconds.
STORING_INTERVAL = 1.0


@dataclass
class Calls:
    """Makes the calls or replays them from a checkpoint, and counts them and their failures."""

    measure: Measure
    outputs: Outputs
    budget: int
    #: Whether the function takes a seed, as a simulator does.
    have_seeds: bool
    checkpoint: BatchCheckpoint | None = None
    #: Given points and the number of calls before them, it returns the points to call.
    perturb: Callable[[Array, int], Array] = lambda points, count: points

    def __post_init__(self) -> None:
        self.count = self.failures = 0
        #: The count at which the current stage of the run must end.
        self.stage_end = self.budget
        self.first_failure: Failure | None = None
        self._next_block = 0

    @property
    def pairs_left(self) -> int:
        """The pairs of calls that the current stage may still make."""
        return max(self.stage_end - self.count, 0) // 2

    def new_blocks(self, count: int) -> Seeds:
        """Return the numbers of some new *blocks*. Seeds are used in blocks of two."""
        self._next_block += count
        return np.arange(self._next_block - count, self._next_block)

    def seeds_of(self, blocks: Seeds) -> Seeds:
        """Return the two seeds of each block, a row each."""
        seeds = 2 * blocks[:, None] + np.arange(2)
        return seeds if self.have_seeds else np.full_like(seeds, NO_SEED)

    def outputs_of(self, plan: Pairs) -> Array:
        """Return the outputs of some repeats, for which the stage must have calls left."""
        is_stored, stored = np.zeros(len(plan), dtype=bool), plan[:0]
        if self.checkpoint:
            is_stored, stored = self.checkpoint.find(plan)
            self._count(stored)
        taken = stored + self._made(plan[~is_stored])
        return taken.outputs[np.argsort(np.argsort(~is_stored, kind="stable"))]

    def take(self, plan: Pairs) -> Pairs:
        """Return the planned pairs with their values, as far as the stage allows.

        Stored pairs are used first. If they are others than the planned ones, as after a change of
        budget, they come back too.
        """
        taken = plan[:0]
        if self.checkpoint and self.checkpoint.unread:
            n_same = _n_same(self.checkpoint.unread, plan)
            is_same = n_same == min(len(plan), len(self.checkpoint.unread))
            # Other runs of a simulator may be from another stage, so the plan must still fit.
            room = max(self.pairs_left - len(plan[n_same:]) * self.have_seeds, n_same)
            taken = self.checkpoint.read(min(n_same if is_same else room, self.pairs_left))
            plan = plan[n_same:]
            self._count(taken)
        plan = plan[: self.pairs_left]
        return taken + self._made(plan) if plan else taken

    @property
    def remarks(self) -> tuple[str, ...]:
        """What a result's message says of the calls that failed."""
        if not self.failures:
            return ()
        if self.first_failure is None:
            return (f"{self.failures} calls gave NaN or infinity, and were left out.",)
        first = self.first_failure.text
        return (f"{self.failures} calls failed, and were left out. In one, {first}.",)

    def _made(self, plan: Pairs) -> Pairs:
        """Make the calls. Whatever ends them early, the pairs that were finished are stored."""
        at = self.perturb(points(plan.centres, plan.offsets), self.count)
        answers = self.measure(list(zip(at, plan.seeds.ravel().tolist(), strict=True)))
        rows: list[list[float]] = []
        made, due = plan[:0], time.monotonic() + STORING_INTERVAL
        try:
            with closing(answers):  # type: ignore[type-var]
                for answer in answers:
                    rows.append(self._row(answer))
                    if self.checkpoint and self.checkpoint.due and time.monotonic() > due:
                        made += self._kept(plan[len(made) :], rows[2 * len(made) :])
                        due = time.monotonic() + STORING_INTERVAL
        finally:
            made += self._kept(plan[len(made) :], rows[2 * len(made) :])
        return made

    def _row(self, answer: Any) -> list[float]:
        """An answer's outputs. A simulator's crash counts as NaN, and a black box's is an error."""
        if not isinstance(answer, Failure):
            return self.outputs.row(answer)
        if not self.have_seeds:
            raise InputError(
                f"{answer.text}; it is called as fun(x, *args), and may return NaN for a call that "
                "fails"
            ) from answer.error
        self.first_failure = self.first_failure or answer
        return [math.nan]

    def _kept(self, plan: Pairs, rows: list[list[float]]) -> Pairs:
        """Count and store the planned pairs for which there are rows, and return them."""
        count, width = len(rows) // 2, len(self.outputs.names)
        padded = [row + [math.nan] * (width - len(row)) for row in rows[: 2 * count]]
        made = replace(plan[:count], outputs=np.reshape(padded, (count, 2, width)))
        self._count(made)
        if self.checkpoint and made:
            self.checkpoint.add(made, self.outputs.names)
        return made

    def _count(self, made: Pairs) -> None:
        self.count += 2 * len(made)
        self.failures += int(np.isnan(made.outputs[..., : self.outputs.n_needed]).any(axis=2).sum())
        self._next_block = max(self._next_block, int(made.seeds.max(initial=-1)) // 2 + 1)


def _n_same(stored: Pairs, plan: Pairs) -> int:
    """The number of pairs with which both begin."""
    stored, plan = stored[: len(plan)], plan[: len(stored)]
    is_same = (stored.seeds == plan.seeds).all(axis=1)
    for one, other in ((stored.centres, plan.centres), (stored.offsets, plan.offsets)):
        is_same &= np.isclose(one, other, rtol=SAME_PAIR, atol=0).all(axis=1)
    return int(np.cumprod(is_same).sum())
