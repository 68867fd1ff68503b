"""Reads and checks the answer in each choice situation, of whichever kind the roles name."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, label, listing, note, show
from adaptive_rtr.tables.ranges import offsets

from .amounts import read_amounts
from .grouping import (
    MAIN_ANSWERS,
    SECOND_ANSWERS,
    SKIP_UNANSWERED_HINT,
    Grouping,
    Roles,
    merged_situations_hint,
    sort_rows,
    varies_within,
)
from .labels import as_flags
from .rankings import read_ranks
from .table import Table, factorize

#: The distinct values of a choice column that are tested for being 1/0, true/false or yes/no. A
#: column with more is most likely one of labels, and testing them all would be slow.
_MAX_FLAG_SPELLINGS = 20


def group_rows(table: Table, roles: Roles, skip_unanswered: bool) -> Grouping:
    """Return a long table's available rows, grouped into situations, with their checked answers."""
    if not len(table):
        raise InputError("the table has no rows")
    _check_roles(roles)
    grouping = sort_rows(table, roles)
    if skip_unanswered and roles.best is not None:
        grouping = _drop_unanswered(grouping)
    available = np.ones(len(grouping.table), dtype=bool)
    if roles.available is not None:
        available = grouping.table.flags(roles.available, "given as available")

    # The answers are stored by position among the available rows, which are all that will remain.
    if roles.rank is not None:
        ranks = read_ranks(grouping)
        _check_available(grouping, ranks > 0, available, "a ranked")
        grouping = _drop_unavailable(grouping, available)
        ranks = ranks[available]
        return replace(grouping, ranks=ranks, chosen=grouping.first_largest(1 * (ranks == 1)))
    if roles.counts is not None or roles.allocation is not None:
        amounts = read_amounts(grouping, available, blank_is_zero=skip_unanswered)
        _check_available(grouping, amounts > 0, available, "a chosen")
        grouping = _drop_unavailable(grouping, available)
        amounts = amounts[available]
        return replace(grouping, amounts=amounts, chosen=grouping.first_largest(amounts))
    if roles.choice is not None:
        chosen = _selected_rows(grouping, roles.choice, "chosen", available, skip_unanswered)
        grouping = replace(grouping, chosen=chosen)
    if roles.worst is not None:
        worst = _selected_rows(grouping, roles.worst, "worst", available, skip_unanswered)
        grouping = replace(grouping, worst=worst)
        if (same := worst == grouping.chosen).any():
            raise InputError(
                f"in {grouping.describe(int(same.argmax()))} the same alternative is best and "
                f"worst; correct column {show(roles.worst)} or {show(roles.choice)}"
            )
    return _drop_unavailable(grouping, available)


def _check_roles(roles: Roles) -> None:
    """Raise unless the columns of answers make up one kind of answer."""
    main, second = (
        [role for role in kind if getattr(roles, role) is not None]
        for kind in (MAIN_ANSWERS, SECOND_ANSWERS)
    )
    if len(main) > 1 or (second and main not in ([], ["choice"])):
        other = main[0] if len(main) > 1 else second[0]
        raise InputError(f"{main[-1]} takes the place of {other}; give one or the other")
    if len(second) > 1:
        raise InputError("worst and would_buy cannot be combined; give one or the other")
    if roles.worst is not None and roles.choice is None:
        raise InputError("worst needs choice, which then names the column for the best")


def _selected_rows(
    grouping: Grouping, name: Hashable, what: str, available: np.ndarray, missing_is_no: bool
) -> np.ndarray:
    """Return the one row that a column selects in each situation, counted among available rows.

    `what` is the word for that row in messages: "chosen" or "worst".
    """
    is_selected = _read_selection(grouping, name, missing_is_no)
    _check_one_per_situation(grouping, is_selected, name, what)
    _check_available(grouping, is_selected, available, f"the {what}")
    return np.flatnonzero(is_selected[available])


def _drop_unavailable(grouping: Grouping, available: np.ndarray) -> Grouping:
    if available.all():
        return grouping
    sizes = np.add.reduceat(available, grouping.first_row[:-1], dtype=np.int32)
    if not sizes.all():
        raise InputError(
            f"{grouping.describe(int(sizes.argmin()))} has no available alternative; "
            f"correct column {show(grouping.roles.available)}, or leave the situation out"
        )
    table = replace(grouping.table, rows=grouping.table.positions[available])
    return replace(grouping, table=table, first_row=offsets(sizes))


def _drop_unanswered(grouping: Grouping) -> Grouping:
    """Return the grouping without the situations in which nothing was chosen, and note them."""
    table, roles = grouping.table, grouping.roles
    if roles.choice is not None:
        has_answer = _read_selection(grouping, roles.choice, missing_is_no=True)
    elif roles.rank is not None:
        has_answer = table.column(roles.rank, "given as rank").notna().to_numpy()
    else:
        amounts = table.to_numbers(table.column(roles.best, "given as the answer"))
        has_answer = np.abs(amounts) > 0
    answered = np.logical_or.reduceat(has_answer, grouping.first_row[:-1])
    # A situation of one row more likely has a mistyped id. It stays, so that it is reported.
    answered |= np.diff(grouping.first_row) == 1
    if answered.all():
        return grouping
    if not answered.any():
        raise InputError(f"column {show(roles.best)} has no answer at all; check its name")
    keep_row = answered[grouping.situation_of_row]
    remaining = sort_rows(replace(table, rows=np.sort(table.positions[keep_row])), roles)
    message = (
        f"{(~answered).sum():,} of {len(answered):,} choice situations have no answer and are left "
        f"out, the first being {grouping.describe(int(answered.argmin()))}"
    )
    dropped_people = len(grouping.people) - len(remaining.people)
    if dropped_people and roles.person is not None:
        message += f"; {dropped_people:,} of the people answered none"
    note(message)
    return replace(remaining, skipped=table.positions[~keep_row])


def _read_selection(grouping: Grouping, name: Hashable, missing_is_no: bool) -> np.ndarray:
    """Return a mask of the rows that a choice column (or a column for the worst) selects.

    The column has a flag on each row, or a flag on the selected rows and nothing on the others,
    or the selected alternative's label on every row of its situation.
    """
    table, roles = grouping.table, grouping.roles
    where = "given as choice" if name == roles.choice else "given as worst"
    codes, values = factorize(table.column(name, where))
    flags = as_flags(values[:_MAX_FLAG_SPELLINGS])
    may_be_labels = roles.alt is not None and not varies_within(codes, grouping.first_row)
    flags_only_selected = not may_be_labels and len(values) == 1 and flags[0] == 1
    if not missing_is_no and not flags_only_selected:
        table.refuse_missing(name, codes < 0, SKIP_UNANSWERED_HINT)

    # The labels may be 0 and 1. Flags would differ within any situation that has several rows.
    has_several_alternatives = len(codes) >= len(grouping.first_row)
    all_are_flags = not np.isnan(flags).any()
    if may_be_labels and (not all_are_flags or (has_several_alternatives and len(values) > 1)):
        return _selection_by_label(grouping, name, codes, values)
    if len(flags) == len(values) and all_are_flags:  # the usual case, with no second factorization
        return np.append(flags == 1, False)[codes]
    advice = " (or the chosen alternative's label, on every row of its situation, with alt named)"
    return table.flags(name, advice=advice, missing_is_no=True)


def _selection_by_label(
    grouping: Grouping, name: Hashable, codes: np.ndarray, values: pd.Index
) -> np.ndarray:
    """Return a mask of the rows whose own alternative is the one that a factorized column names."""
    table, roles = grouping.table, grouping.roles
    alternative_of_row, alternatives = table.codes(roles.alt)
    labels = [label(each) for each in alternatives]
    alternative_of_code = np.full(len(values) + 1, -1)  # the last is for missing values
    for code, value in enumerate(values):
        # Either column may have the value labels that connect the two.
        matches = (table.find(column, value, labels) for column in (roles.alt, name))
        alternative_of_code[code] = next((match for match in matches if match is not None), -1)
    is_selected = alternative_of_code[codes] == alternative_of_row

    starts = grouping.first_row[:-1]
    unmatched = (codes[starts] >= 0) & ~np.logical_or.reduceat(is_selected, starts)
    if unmatched.any():
        situation = int(unmatched.argmax())
        start, stop = grouping.first_row[situation : situation + 2]
        offered = alternatives[alternative_of_row[start:stop]]
        raise InputError(
            f"{grouping.describe(situation)} has no chosen alternative: column "
            f"{show(name)} has {show(values[codes[start]])}, which is none of "
            f"{listing(offered)}; correct it, or leave the situation out"
        )
    return is_selected


def _check_one_per_situation(
    grouping: Grouping, is_selected: np.ndarray, name: Hashable, what: str
) -> None:
    counts = np.add.reduceat(is_selected, grouping.first_row[:-1], dtype=np.int32)
    wrong = np.flatnonzero(counts != 1)
    if not len(wrong):
        return
    count = counts[wrong[0]]
    found = f"{count} {what} alternatives" if count else f"no {what} alternative"
    others = f" ({len(wrong):,} situations are affected)" if len(wrong) > 1 else ""
    hint = merged_situations_hint(grouping) if count else SKIP_UNANSWERED_HINT
    raise InputError(
        f"{grouping.describe(wrong[0])} has {found}; exactly one is needed, so correct column "
        f"{show(name)}{others}{hint}"
    )


def _check_available(
    grouping: Grouping, is_selected: np.ndarray, available: np.ndarray, which: str
) -> None:
    wrong = is_selected & ~available
    if wrong.any():
        raise InputError(
            f"in {grouping.describe(grouping.situation_of_row[wrong.argmax()])} {which} "
            f"alternative is unavailable; correct column {show(grouping.roles.available)} "
            "or the choice"
        )
