"""Sorts a long table's rows into people and choice situations, and checks each situation."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..errors import InputError, label, listing, note, show
from .doubts import rounded_ids
from .labels import as_flags
from .table import Table, factorize

#: The situation column of a stacked table that had none: it holds the wide table's index.
ROW = "(row)"
SKIP_HINT = ". If those tasks were skipped, set skip_unanswered = true"


@dataclass(frozen=True)
class Roles:
    """The columns of a long table that give it its structure."""

    choice: Hashable | None
    alt: Hashable | None
    situation: Hashable
    person: Hashable | None
    available: Hashable | None
    weight: Hashable | None


@dataclass(frozen=True)
class Grouping:
    """Rows sorted by person, situation and alternative, so that their order cannot matter."""

    roles: Roles
    table: Table
    first_row: np.ndarray  # of each situation, and one past the end
    first_situation: np.ndarray  # of each person, and one past the end
    people: pd.Index
    #: Each person's place in the order of first appearance.
    rank: np.ndarray
    #: Each situation's chosen row, or None in data without choices.
    chosen: np.ndarray | None = None
    #: The frame's rows in situations that were left out for having no answer.
    skipped: np.ndarray | None = None

    @property
    def situation_of_row(self) -> np.ndarray:
        return _owners(self.first_row)

    @property
    def person_of_row(self) -> np.ndarray:
        return _owners(self.first_row[self.first_situation])

    @property
    def seed_labels(self) -> list[str]:
        """People's labels; or their places, if labels are row numbers that a title would shift."""
        by_row = self.roles.person is None and self.roles.situation == ROW
        return [
            label(each) for each in (range(len(self.people)) if by_row else self.people.tolist())
        ]

    def describe(self, situation: int) -> str:
        """For example: situation 17 (person "A-204", rows 66-69)."""
        rows = np.arange(*self.first_row[situation : situation + 2])
        who = ""
        if self.roles.person is not None:
            who = f"person {show(self.table.column(self.roles.person).iloc[rows[0]])}, "
        name = self.table.column(self.roles.situation).iloc[rows[0]]
        return f"situation {show(name)} ({who}{self.table.place(rows)})"

    def per_person(self, values: np.ndarray, what: str, rule: str) -> np.ndarray:
        """One value for each person, from values for each row that must not vary within one."""
        first, owner = self.first_row[self.first_situation[:-1]], self.person_of_row
        differs = values != values[first][owner]
        if differs.any():
            row = int(differs.argmax())
            kind = "situation" if self.roles.person is None else "person"
            raise InputError(
                f"{what} varies within {kind} {show(self.people[owner[row]])}: "
                f"{self.table.place([first[owner[row]], row])} differ; {rule}"
            )
        return values[first]


def group_rows(table: Table, roles: Roles, skip_unanswered: bool) -> Grouping:
    """The available rows of a table, grouped and checked."""
    if not len(table):
        raise InputError("the table has no rows")
    grouping = _sorted(table, roles)
    if skip_unanswered and roles.choice is not None:
        grouping = _answered(grouping)
    table, starts = grouping.table, grouping.first_row[:-1]
    available = np.ones(len(table), dtype=bool)
    if roles.available is not None:
        available = table.flags(roles.available, "given as available")

    if roles.choice is not None:
        chosen = _chosen(grouping, skip_unanswered)
        counts = np.add.reduceat(chosen, starts, dtype=np.int32)
        if (counts != 1).any():
            _refuse_counts(grouping, counts)
        if (chosen & ~available).any():
            situation = grouping.situation_of_row[(chosen & ~available).argmax()]
            raise InputError(
                f"in {grouping.describe(situation)} the chosen "
                f"alternative is unavailable; correct column {show(roles.available)} or the choice"
            )
        grouping = replace(grouping, chosen=np.flatnonzero(chosen[available]))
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


def offsets(sizes: np.ndarray) -> np.ndarray:
    """Where each of several consecutive ranges starts, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def varies_within(values: np.ndarray, starts: np.ndarray) -> bool:
    """Whether any of some consecutive ranges holds two different values."""
    changes = values[1:] != values[:-1]
    changes[starts[1:-1] - 1] = False
    return bool(changes.any())


def _owners(starts: np.ndarray) -> np.ndarray:
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def _starts(sorted_keys: np.ndarray) -> np.ndarray:
    changes = np.flatnonzero(sorted_keys[1:] != sorted_keys[:-1]) + 1
    return np.concatenate([[0], changes, [len(sorted_keys)]])


def _sorted(table: Table, roles: Roles) -> Grouping:
    """Sort on one number for each row, whose digits are its person, situation and alternative."""
    key, situations = table.codes(roles.situation, "given as situation")
    key, person, people = key.astype(np.int64), key, situations
    if roles.person is not None:  # situations may be numbered afresh for each person
        person, people = table.codes(roles.person, "given as person")
        key += person * np.int64(len(situations))
    width = 1
    if roles.alt is not None:
        alternative, alternatives = table.codes(roles.alt, "given as alt")
        width = len(alternatives)
        if len(people) * len(situations) * width >= 2**63:
            key = np.unique(key, return_inverse=True)[1]
        key *= width
        key += alternative
    if (key[1:] < key[:-1]).any():
        order = np.argsort(key, kind="stable")
        table = replace(table, rows=order if table.rows is None else table.rows[order])
        key, person = key[order], person[order]
    repeated = np.flatnonzero((key[1:] == key[:-1]) & (roles.alt is not None))

    key //= width
    first_row = _starts(key)
    first_situation = _starts(person[first_row[:-1]])
    rank = np.arange(len(people))
    if table.rows is not None:
        first_seen = np.minimum.reduceat(table.rows, first_row[first_situation[:-1]])
        rank = np.argsort(np.argsort(first_seen))
    name = roles.situation if roles.person is None else roles.person
    grouping = Grouping(roles, table, first_row, first_situation, people.rename(name), rank)
    if len(repeated):
        raise InputError(
            f"{grouping.describe(grouping.situation_of_row[repeated[0]])} lists alternative "
            f"{show(table.column(roles.alt).iloc[repeated[0]])} more than once; remove the "
            f"repeat{_merged_hint(grouping)}"
        )
    return grouping


def _answered(grouping: Grouping) -> Grouping:
    """Without the situations in which nothing was chosen."""
    table, roles = grouping.table, grouping.roles
    marked = _chosen(grouping, blank_is_no=True)
    answered = np.logical_or.reduceat(marked, grouping.first_row[:-1])
    answered |= np.diff(grouping.first_row) == 1  # a lone row has more likely lost its situation
    if answered.all():
        return grouping
    if not answered.any():
        raise InputError(f"column {show(roles.choice)} has no answer at all; check its name")
    kept = answered[grouping.situation_of_row]
    rest = _sorted(replace(table, rows=np.sort(table.positions[kept])), roles)
    silent = len(grouping.people) - len(rest.people)
    note(
        f"{(~answered).sum():,} of {len(answered):,} choice situations have no answer and are left "
        f"out, the first being {grouping.describe(int(answered.argmin()))}"
        + f"; {silent:,} of the people answered none"
        * bool(silent and roles.person is not None)
    )
    return replace(rest, skipped=table.positions[~kept])


def _chosen(grouping: Grouping, blank_is_no: bool) -> np.ndarray:
    """Whether each row was chosen, from flags or from the chosen label on every row."""
    table, roles = grouping.table, grouping.roles
    codes, values = factorize(table.column(roles.choice, "given as choice"))
    flags = as_flags(values[:20])
    steady = roles.alt is not None and not varies_within(codes, grouping.first_row)
    only_marks = not steady and len(values) == 1 and flags[0] == 1  # and blanks for the others
    table.refuse_gaps(roles.choice, (codes < 0) & (not blank_is_no and not only_marks), SKIP_HINT)
    has_options = len(codes) >= len(grouping.first_row)
    if steady and (np.isnan(flags).any() or (has_options and len(values) > 1)):
        return _chosen_by_label(grouping, codes, values)
    if len(flags) == len(values) and not np.isnan(flags).any():  # as nearly always
        return np.append(flags == 1, False)[codes]
    advice = " (or the chosen alternative's label, on every row of its situation, with alt named)"
    return table.flags(roles.choice, advice=advice, blank_is_no=True)


def _chosen_by_label(grouping: Grouping, codes: np.ndarray, values: pd.Index) -> np.ndarray:
    table, roles = grouping.table, grouping.roles
    alternative, alternatives = table.codes(roles.alt)
    labels, places = [label(each) for each in alternatives], np.full(len(values) + 1, -1)
    for code, value in enumerate(values):
        found = (table.find(name, value, labels) for name in (roles.alt, roles.choice))
        places[code] = next((place for place in found if place is not None), -1)
    chosen = places[codes] == alternative
    starts = grouping.first_row[:-1]
    if (stray := (codes[starts] >= 0) & ~np.logical_or.reduceat(chosen, starts)).any():
        situation = int(stray.argmax())
        offered = alternatives[alternative[slice(*grouping.first_row[situation : situation + 2])]]
        raise InputError(
            f"{grouping.describe(situation)} has no chosen alternative: column "
            f"{show(roles.choice)} has {show(values[codes[starts[situation]]])}, which is none of "
            f"{listing(offered)}; correct it, or leave the situation out"
        )
    return chosen


def _refuse_counts(grouping: Grouping, counts: np.ndarray) -> None:
    wrong = np.flatnonzero(counts != 1)
    count = counts[wrong[0]]
    found = f"{count} chosen alternatives" if count else "no chosen alternative"
    others = f" ({len(wrong):,} situations are affected)" if len(wrong) > 1 else ""
    raise InputError(
        f"{grouping.describe(wrong[0])} has {found}; exactly one is needed, so correct column "
        f"{show(grouping.roles.choice)}{others}{_merged_hint(grouping) if count else SKIP_HINT}"
    )


def _merged_hint(grouping: Grouping) -> str:
    """Why two situations may have been taken for one."""
    frame, roles = grouping.table.frame, grouping.roles
    for name in (roles.person, roles.situation):
        for doubt in rounded_ids(frame[name]) if name is not None else ():
            return f". But {doubt}"
    if roles.person is not None:
        return ""
    return ", or name the person column if situation numbers restart for each person"
