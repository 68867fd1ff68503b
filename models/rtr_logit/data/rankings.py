"""Reads and checks rankings, which may be partial and may have ties."""

import numpy as np

from adaptive_rtr.errors import InputError, note, show

from .grouping import SKIP_UNANSWERED_HINT, Grouping, merged_situations_hint


def read_ranks(grouping: Grouping) -> np.ndarray:
    """Return each row's rank, or 0 if it is unranked. Tied rows get the first of their places.

    A situation's ranks must run 1, 2, 3, and may stop at any depth. A tie may be written in any of
    the usual ways: as 1, 1, 3, as 1, 1, 2, or as 1.5, 1.5, 3.
    """
    table, name, situation = grouping.table, grouping.roles.rank, grouping.situation_of_row
    given = table.to_numbers(table.column(name, "given as rank"))
    order = np.lexsort([given, situation])  # missing values last in each situation
    ranks, starts = given[order], grouping.first_row[situation]
    place = np.arange(len(ranks)) - starts + 1

    # Each run of equal ranks is a tie, or a single row.
    is_new = (place == 1) | (ranks != np.roll(ranks, 1))
    run = np.cumsum(is_new) - 1
    first_place, size, dense = place[is_new][run], np.bincount(run)[run], run - run[starts] + 1
    is_valid = (ranks == first_place) | (ranks == dense) | (ranks == first_place + (size - 1) / 2)
    if (wrong := ~is_valid & ~(np.isnan(ranks) & (place > 1))).any():
        row = int(wrong.argmax())
        where = grouping.describe(situation[row])
        if np.isnan(ranks[row]):
            raise InputError(
                f"{where} has no rank at all in column {show(name)}{SKIP_UNANSWERED_HINT}"
            )
        raise InputError(
            f"{where} has rank {show(ranks[row])} where {place[row]} is due; ranks in column "
            f"{show(name)} must run 1, 2, 3, or 1, 1, 3 with a tie. Leave blank what was not "
            f"ranked{merged_situations_hint(grouping)}"
        )
    if len(tied := np.unique(situation[size > 1])):
        note(
            f"{len(tied):,} ranking(s) have ties, the first being {grouping.describe(tied[0])}. If "
            f"that is a mistake, correct column {show(name)}{merged_situations_hint(grouping)}"
        )
    found = np.zeros(len(ranks), dtype=np.int64)
    found[order] = np.where(np.isnan(ranks), 0, first_place)
    return found
