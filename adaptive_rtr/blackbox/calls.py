"""Batches of calls of the user's function, within the budget."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.bounds import Box
from ..core.objective import Array
from .journal import Journal
from .pairs import Pairs, points

#: Another machine may round a batch's points differently, by this share of their offsets.
SAME_POINT = 1e-6
NUDGES = 32
#: A larger value counts as infinite, since sums of its square would be.
LARGEST = 1e130


@dataclass
class Calls:
    #: The values at some points, a row each.
    measure: Callable[[Array], Array]
    box: Box
    budget: int
    journal: Journal | None = None
    count: int = 0
    failures: int = 0

    @property
    def left(self) -> int:
        """In pairs."""
        return (self.budget - self.count) // 2

    def take(self, x: Array, offsets: Array) -> Pairs:
        """Pairs around `x`, each shifted to fit within the bounds, as many as the budget allows.

        Stored batches are used first. Those that were not asked for, as after a change of budget,
        come back too.
        """
        lower, upper = self.box.lower, self.box.upper
        offsets = np.clip(offsets, (lower - upper) / 2, (upper - lower) / 2)
        centres = self.box.project(np.clip(x, lower + np.abs(offsets), upper - np.abs(offsets)))
        taken = Pairs.none(x.size)
        while self.left and self.journal and self.journal.unread:
            stored = self._counted(self.journal.unread.popleft()[: self.left])
            taken += stored
            if _same(stored.centres, centres) and _same(stored.offsets, offsets):
                return taken
        centres, offsets = centres[: self.left], offsets[: self.left]
        if not offsets.size:
            return taken
        exact = points(centres, offsets)
        # Repeats differ in their last digits, so that noise that is a hash of x shows as noise.
        nudges = (self.count + np.arange(len(exact)))[:, None] % NUDGES - NUDGES // 2
        values = self.measure(self.box.project(exact + nudges * np.spacing(exact))).reshape(-1, 2)
        batch = Pairs(centres, offsets, np.where(np.abs(values) < LARGEST, values, np.nan))
        if self.journal:
            self.journal.add(batch)
        return taken + self._counted(batch)

    def _counted(self, batch: Pairs) -> Pairs:
        self.count += batch.values.size
        self.failures += int(np.isnan(batch.values).sum())
        return batch


def _same(stored: Array, wanted: Array) -> bool:
    return stored.shape == wanted.shape and np.allclose(stored, wanted, rtol=SAME_POINT, atol=0)
