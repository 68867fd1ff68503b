"""Turns every kind of answer into single choices, called stages, which are all the kernel knows.

A ranking is a choice of the best, then of the best among the rest, and so on: the exploded logit
(Beggs, Cardell and Hausman 1981). Best and worst in sequence are a choice of the best, and then a
choice among the rest with the utilities negated. Maxdiff is one choice among the ordered pairs of
alternatives, whose utility is that of the best minus that of the worst (Marley and Louviere 2005).
Counts and allocations are a choice of each alternative that got any, weighted by its amount.

These stages have nothing to do with the decorator `@stage`, which marks a compiled function.
"""

from dataclasses import dataclass, replace

import numpy as np

from adaptive_rtr.errors import InputError
from adaptive_rtr.tables.ranges import gather, offsets, owners

from .. import limits
from ..data.grouping import Grouping


@dataclass(frozen=True)
class Stages:
    """Single choices. Each has a reference outcome, the chosen one if there is one, and others."""

    #: Each stage's situation in the data.
    situation: np.ndarray
    #: Each stage's number of outcomes besides its reference.
    sizes: np.ndarray
    #: The table's row for each reference, and for each other outcome.
    references: np.ndarray
    others: np.ndarray
    #: For each stage, −1 if the worst is chosen and otherwise 1. None if all are 1.
    signs: np.ndarray | None = None
    #: For maxdiff: the row that is the worst of each reference, and of each other outcome.
    worst_rows: tuple[np.ndarray, np.ndarray] | None = None
    #: The number of choices that each stage counts as. None if all are 1.
    weights: np.ndarray | None = None
    #: If a ranking has ties: for each stage, the size of the tie that starts there, and 0 for the
    #: rest of a tie. Its stages are each member against the lower rows. Their product serves only
    #: for start values; `kernel.written.ties` has the probability.
    tie_sizes: np.ndarray | None = None

    def differences(self, column: np.ndarray) -> np.ndarray:
        """Return each other outcome's attribute minus that of its stage's reference."""
        found = column[self.others] - np.repeat(column[self.references], self.sizes)
        if self.worst_rows is not None:
            found -= column[self.worst_rows[1]] - np.repeat(column[self.worst_rows[0]], self.sizes)
        return found if self.signs is None else found * np.repeat(self.signs, self.sizes)


def first_choices(grouping: Grouping) -> Stages:
    """Return one stage for each situation: the choice of its best alternative."""
    references = grouping.first_row[:-1] if grouping.chosen is None else grouping.chosen
    others = np.delete(np.arange(len(grouping.table)), references)
    return Stages(np.arange(len(references)), np.diff(grouping.first_row) - 1, references, others)


def predicted(grouping: Grouping, maxdiff: bool) -> Stages:
    """Return the stages for a forecast of which alternative is chosen, or named best."""
    return pairs(grouping) if maxdiff else first_choices(grouping)


def answers(grouping: Grouping) -> Stages:
    """Return the stages whose probabilities multiply to that of the data's answers."""
    if grouping.ranks is not None:
        return _ranking(grouping, grouping.ranks)
    if grouping.amounts is not None:
        return _weighted_choices(grouping)
    if grouping.worst is None or grouping.chosen is None:
        return first_choices(grouping)
    if not grouping.is_sequential:
        return pairs(grouping)
    ranks = np.zeros(len(grouping.table), dtype=np.int64)
    ranks[grouping.chosen], ranks[grouping.worst] = 1, 2
    both = _ranking(grouping, ranks)
    signs = np.where(ranks[both.references] == 2, -1.0, 1.0)
    return Stages(both.situation, both.sizes, both.references, both.others, signs)


def pairs(grouping: Grouping) -> Stages:
    """Return maxdiff's stages. A lone alternative is paired with itself, and so is certain."""
    situation, sizes = grouping.situation_of_row, np.diff(grouping.first_row)
    best, worst = _with_alternatives(grouping, np.arange(len(situation)))
    kept = (best != worst) | (sizes == 1)[situation[best]]
    best, worst = best[kept], worst[kept]
    counts = np.bincount(situation[best])
    picked = offsets(counts)[:-1]
    if grouping.worst is not None and grouping.chosen is not None:
        of_pair = situation[best]
        is_answer = (best == grouping.chosen[of_pair]) & (worst == grouping.worst[of_pair])
        picked = np.flatnonzero(is_answer)
    worst_rows = worst[picked], np.delete(worst, picked)
    return Stages(
        np.arange(len(sizes)), counts - 1, best[picked], np.delete(best, picked), None, worst_rows
    )


def _ranking(grouping: Grouping, ranks: np.ndarray) -> Stages:
    """Return a stage for each ranked row, against the rows that rank below it or not at all."""
    situation, ranked = grouping.situation_of_row, np.flatnonzero(ranks)
    references = ranked[np.lexsort([ranks[ranked], situation[ranked]])]
    stage, alternative = _with_alternatives(grouping, references)
    remaining = (ranks[alternative] == 0) | (ranks[alternative] > ranks[references[stage]])
    sizes = np.bincount(stage[remaining], minlength=len(references))
    stages = Stages(situation[references], sizes, references, alternative[remaining])
    # A tie for last place says no more than leaving those rows unranked.
    is_new = (np.diff(stages.situation, prepend=-1) > 0) | (sizes == 0)
    is_new |= np.diff(ranks[references], prepend=0) != 0
    if is_new.all():
        return stages
    tie = np.cumsum(is_new) - 1
    tie_sizes = np.bincount(tie)[tie] * is_new
    if tie_sizes.max() > limits.TIED:
        raise InputError(
            f"{grouping.describe(stages.situation[tie_sizes.argmax()])} has {tie_sizes.max()} "
            f"alternatives in one tie, over the limit of {limits.TIED}; leave that tie and all "
            "below it blank"
        )
    return replace(stages, tie_sizes=tie_sizes)


def has_ties(grouping: Grouping) -> bool:
    """Return whether any ranking has a tie above its last place."""
    return grouping.ranks is not None and answers(grouping).tie_sizes is not None


def _weighted_choices(grouping: Grouping) -> Stages:
    """Return a stage for each row that was chosen at all, against all the other rows."""
    times = grouping.first_choices
    references = np.flatnonzero(times)
    stage, alternative = _with_alternatives(grouping, references)
    situation = grouping.situation_of_row[references]
    sizes, others = np.diff(grouping.first_row)[situation] - 1, alternative != references[stage]
    return Stages(situation, sizes, references, alternative[others], weights=times[references])


def _with_alternatives(grouping: Grouping, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pair each of `rows` with every row of its situation.

    Return for each pair its position in `rows`, and the other row.
    """
    situation = grouping.situation_of_row[rows]
    sizes = np.diff(grouping.first_row)[situation]
    if sizes.sum() > limits.TABLE_CELLS // 10:
        raise InputError(
            f"these answers compare {sizes.sum():,} pairs of alternatives, over the limit of "
            f"{limits.TABLE_CELLS // 10:,}; keep only the first ranks, or a sample of the people"
        )
    starts, alternatives = gather(grouping.first_row, situation)
    return owners(starts), alternatives
