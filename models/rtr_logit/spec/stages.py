"""Turns every kind of answer into plain choices, which are all that the kernel knows.

A ranking is a choice of the best, then of the best among the rest, and so on. Best and worst in
sequence are such a first choice, and one with the utilities negated. Maxdiff is one choice among
the ordered pairs of alternatives, whose utility is that of the best minus that of the worst.
"""

from dataclasses import dataclass

import numpy as np

from adaptive_rtr.errors import InputError
from adaptive_rtr.tables.ranges import gather, offsets, owners

from .. import limits
from ..data.grouping import Grouping


@dataclass(frozen=True)
class Stages:
    """Each has a reference, which is the chosen outcome if there is one, and other outcomes."""

    #: Each stage's situation in the data, and its number of other outcomes.
    situation: np.ndarray
    sizes: np.ndarray
    #: The table's row for each outcome.
    references: np.ndarray
    others: np.ndarray
    #: For each stage: −1 where the worst is chosen.
    signs: np.ndarray | None = None
    #: For maxdiff: the row that is the worst of each reference, and of each other outcome.
    opposites: tuple[np.ndarray, np.ndarray] | None = None

    def differences(self, column: np.ndarray) -> np.ndarray:
        """Each other outcome's attribute, minus its reference's."""
        found = column[self.others] - np.repeat(column[self.references], self.sizes)
        if self.opposites is not None:
            found -= column[self.opposites[1]] - np.repeat(column[self.opposites[0]], self.sizes)
        return found if self.signs is None else found * np.repeat(self.signs, self.sizes)


def first_choices(grouping: Grouping) -> Stages:
    """One stage for each situation."""
    references = grouping.first_row[:-1] if grouping.chosen is None else grouping.chosen
    others = np.delete(np.arange(len(grouping.table)), references)
    return Stages(np.arange(len(references)), np.diff(grouping.first_row) - 1, references, others)


def predicted(grouping: Grouping, maxdiff: bool) -> Stages:
    """Those from which the chance of being best follows."""
    return pairs(grouping) if maxdiff else first_choices(grouping)


def answers(grouping: Grouping) -> Stages:
    if grouping.ranks is not None:
        return _ranking(grouping, grouping.ranks)
    if grouping.worst is None or grouping.chosen is None:
        return first_choices(grouping)
    if not grouping.in_sequence:
        return pairs(grouping)
    ranks = np.zeros(len(grouping.table), dtype=np.int64)
    ranks[grouping.chosen], ranks[grouping.worst] = 1, 2
    both = _ranking(grouping, ranks)
    signs = np.where(ranks[both.references] == 2, -1.0, 1.0)
    return Stages(both.situation, both.sizes, both.references, both.others, signs)


def pairs(grouping: Grouping) -> Stages:
    """A lone alternative is paired with itself, and so is certain."""
    situation, sizes = grouping.situation_of_row, np.diff(grouping.first_row)
    best, worst = _with_siblings(grouping, np.arange(len(situation)))
    kept = (best != worst) | (sizes == 1)[situation[best]]
    best, worst = best[kept], worst[kept]
    counts = np.bincount(situation[best])
    picked = offsets(counts)[:-1]
    if grouping.worst is not None and grouping.chosen is not None:
        own = situation[best]
        picked = np.flatnonzero((best == grouping.chosen[own]) & (worst == grouping.worst[own]))
    opposites = worst[picked], np.delete(worst, picked)
    return Stages(
        np.arange(len(sizes)), counts - 1, best[picked], np.delete(best, picked), None, opposites
    )


def _ranking(grouping: Grouping, ranks: np.ndarray) -> Stages:
    situation, ranked = grouping.situation_of_row, np.flatnonzero(ranks)
    references = ranked[np.lexsort([ranks[ranked], situation[ranked]])]
    stage, sibling = _with_siblings(grouping, references)
    left = (ranks[sibling] == 0) | (ranks[sibling] > ranks[references[stage]])
    sizes = np.bincount(stage[left], minlength=len(references))
    return Stages(situation[references], sizes, references, sibling[left])


def _with_siblings(grouping: Grouping, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place of each of some rows, beside each row of its situation."""
    situation = grouping.situation_of_row[rows]
    sizes = np.diff(grouping.first_row)[situation]
    if sizes.sum() > limits.TABLE_CELLS // 10:
        raise InputError(
            f"these answers compare {sizes.sum():,} pairs of alternatives, over the limit of "
            f"{limits.TABLE_CELLS // 10:,}; keep only the first ranks, or a sample of the people"
        )
    starts, siblings = gather(grouping.first_row, situation)
    return owners(starts), siblings
