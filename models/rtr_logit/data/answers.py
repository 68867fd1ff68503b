"""Reads and checks what was answered in each situation: a choice, a ranking, or best and worst."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, label, listing, note, show
from adaptive_rtr.tables.ranges import offsets

from .grouping import SKIP_HINT, Grouping, Roles, merged_hint, sort_rows, varies_within
from .labels import as_flags
from .table import Table, factorize


def group_rows(table: Table, roles: Roles, skip_unanswered: bool) -> Grouping:
    """The available rows of a table, grouped and checked."""
    if not len(table):
        raise InputError("the table has no rows")
    if roles.rank is not None and (roles.choice is not None or roles.worst is not None):
        raise InputError("rank takes the place of choice and worst; give one or the other")
    if roles.worst is not None and roles.choice is None:
        raise InputError("worst needs choice, which then names the column for the best")
    grouping = sort_rows(table, roles)
    if skip_unanswered and roles.best is not None:
        grouping = _answered(grouping)
    table, starts = grouping.table, grouping.first_row[:-1]
    available = np.ones(len(table), dtype=bool)
    if roles.available is not None:
        available = table.flags(roles.available, "given as available")

    if roles.rank is not None:
        ranks = _ranks(grouping)
        _refuse_unavailable(grouping, (ranks > 0) & ~available, "a ranked")
        grouping = replace(
            grouping, ranks=ranks[available], chosen=np.flatnonzero(ranks[available] == 1)
        )
    for field, name in (("chosen", roles.choice), ("worst", roles.worst)):
        if name is not None:
            marked = _marked(grouping, name, skip_unanswered)
            _refuse_counts(grouping, np.add.reduceat(marked, starts, dtype=np.int32), name, field)
            _refuse_unavailable(grouping, marked & ~available, f"the {field}")
            rows: Any = {field: np.flatnonzero(marked[available])}
            grouping = replace(grouping, **rows)
    if grouping.worst is not None and (same := grouping.worst == grouping.chosen).any():
        raise InputError(
            f"in {grouping.describe(int(same.argmax()))} the same alternative is best and worst; "
            f"correct column {show(roles.worst)} or {show(roles.choice)}"
        )
    if available.all():
        return grouping

    sizes = np.add.reduceat(available, starts, dtype=np.int32)
    if not sizes.all():
        raise InputError(
            f"{grouping.describe(int(sizes.argmin()))} has no available alternative; "
            f"correct column {show(roles.available)}, or leave the situation out"
        )
    kept = table.positions[available]
    return replace(grouping, table=replace(table, rows=kept), first_row=offsets(sizes))


def _refuse_unavailable(grouping: Grouping, wrong: np.ndarray, which: str) -> None:
    if wrong.any():
        raise InputError(
            f"in {grouping.describe(grouping.situation_of_row[wrong.argmax()])} {which} "
            f"alternative is unavailable; correct column {show(grouping.roles.available)} "
            "or the choice"
        )


def _ranks(grouping: Grouping) -> np.ndarray:
    """They run from 1 with no tie and no gap, and may stop at any depth."""
    table, name, situation = grouping.table, grouping.roles.rank, grouping.situation_of_row
    given = table.to_numbers(table.column(name, "given as rank"))
    order = np.lexsort([given, situation])  # blanks come last
    due = np.arange(len(given)) - grouping.first_row[situation] + 1
    wrong = (given[order] != due) & (~np.isnan(given[order]) | (due == 1))
    if wrong.any():
        row = int(wrong.argmax())
        found, place = given[order][row], grouping.describe(situation[row])
        if np.isnan(found):
            raise InputError(f"{place} has no rank at all in column {show(name)}{SKIP_HINT}")
        fault = f"has rank {show(found)}" + (
            " twice" if found == due[row] - 1 > 0 else f" where {due[row]} is due"
        )
        raise InputError(
            f"{place} {fault}; ranks in column {show(name)} must run 1, 2, 3 with no tie and none "
            f"skipped. Leave blank what was not ranked{merged_hint(grouping)}"
        )
    return np.nan_to_num(given).astype(np.int64)


def _answered(grouping: Grouping) -> Grouping:
    """Without the situations in which nothing was chosen."""
    table, roles = grouping.table, grouping.roles
    if roles.rank is None:
        marked = _marked(grouping, roles.choice, blank_is_no=True)
    else:
        marked = table.column(roles.rank, "given as rank").notna().to_numpy()
    answered = np.logical_or.reduceat(marked, grouping.first_row[:-1])
    answered |= np.diff(grouping.first_row) == 1  # a lone row has more likely lost its situation
    if answered.all():
        return grouping
    if not answered.any():
        raise InputError(f"column {show(roles.best)} has no answer at all; check its name")
    kept = answered[grouping.situation_of_row]
    rest = sort_rows(replace(table, rows=np.sort(table.positions[kept])), roles)
    silent = len(grouping.people) - len(rest.people)
    note(
        f"{(~answered).sum():,} of {len(answered):,} choice situations have no answer and are left "
        f"out, the first being {grouping.describe(int(answered.argmin()))}"
        + f"; {silent:,} of the people answered none"
        * bool(silent and roles.person is not None)
    )
    return replace(rest, skipped=table.positions[~kept])


def _marked(grouping: Grouping, name: Hashable, blank_is_no: bool) -> np.ndarray:
    """Whether each row was chosen, from flags or from the chosen label on every row."""
    table, roles = grouping.table, grouping.roles
    codes, values = factorize(
        table.column(name, "given as choice" if name == roles.choice else "given as worst")
    )
    flags = as_flags(values[:20])
    steady = roles.alt is not None and not varies_within(codes, grouping.first_row)
    only_marks = not steady and len(values) == 1 and flags[0] == 1  # and blanks for the others
    table.refuse_gaps(name, (codes < 0) & (not blank_is_no and not only_marks), SKIP_HINT)
    has_options = len(codes) >= len(grouping.first_row)
    if steady and (np.isnan(flags).any() or (has_options and len(values) > 1)):
        return _marked_by_label(grouping, name, codes, values)
    if len(flags) == len(values) and not np.isnan(flags).any():  # as nearly always
        return np.append(flags == 1, False)[codes]
    advice = " (or the chosen alternative's label, on every row of its situation, with alt named)"
    return table.flags(name, advice=advice, blank_is_no=True)


def _marked_by_label(
    grouping: Grouping, name: Hashable, codes: np.ndarray, values: pd.Index
) -> np.ndarray:
    table, roles = grouping.table, grouping.roles
    alternative, alternatives = table.codes(roles.alt)
    labels, places = [label(each) for each in alternatives], np.full(len(values) + 1, -1)
    for code, value in enumerate(values):
        found = (table.find(each, value, labels) for each in (roles.alt, name))
        places[code] = next((place for place in found if place is not None), -1)
    chosen = places[codes] == alternative
    starts = grouping.first_row[:-1]
    if (stray := (codes[starts] >= 0) & ~np.logical_or.reduceat(chosen, starts)).any():
        situation = int(stray.argmax())
        offered = alternatives[alternative[slice(*grouping.first_row[situation : situation + 2])]]
        raise InputError(
            f"{grouping.describe(situation)} has no chosen alternative: column "
            f"{show(name)} has {show(values[codes[starts[situation]]])}, which is none of "
            f"{listing(offered)}; correct it, or leave the situation out"
        )
    return chosen


def _refuse_counts(grouping: Grouping, counts: np.ndarray, name: Hashable, what: str) -> None:
    if not len(wrong := np.flatnonzero(counts != 1)):
        return
    count = counts[wrong[0]]
    found = f"{count} {what} alternatives" if count else f"no {what} alternative"
    others = f" ({len(wrong):,} situations are affected)" if len(wrong) > 1 else ""
    raise InputError(
        f"{grouping.describe(wrong[0])} has {found}; exactly one is needed, so correct column "
        f"{show(name)}{others}{merged_hint(grouping) if count else SKIP_HINT}"
    )
