"""Sorts a long table's rows into people and choice situations."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, show
from adaptive_rtr.tables.frames import labels
from adaptive_rtr.tables.ranges import owners

from .doubts import rounded_ids
from .table import Table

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
    rank: Hashable | None = None
    worst: Hashable | None = None

    @property
    def best(self) -> Hashable | None:
        """The column that tells what was chosen, or ranked first."""
        return self.choice if self.rank is None else self.rank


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
    #: Each row's place in its ranking, or 0 if it has none.
    ranks: np.ndarray | None = None
    #: Each situation's worst row, and whether it was picked after the best or together with it.
    worst: np.ndarray | None = None
    in_sequence: bool = False
    #: The frame's rows in situations that were left out for having no answer.
    skipped: np.ndarray | None = None

    @property
    def situation_of_row(self) -> np.ndarray:
        return owners(self.first_row)

    @property
    def person_of_row(self) -> np.ndarray:
        return owners(self.first_row[self.first_situation])

    @cached_property
    def alternatives(self) -> tuple[np.ndarray, pd.Index]:
        """Each row's alternative: by label or, where there is none, by place in its situation."""
        if self.roles.alt is not None:
            codes, values = self.table.codes(self.roles.alt)
            return codes, values.rename(self.roles.alt)
        codes = np.arange(len(self.table)) - self.first_row[self.situation_of_row]
        return codes, pd.RangeIndex(1, codes.max() + 2, name="place")

    @property
    def seed_labels(self) -> np.ndarray:
        """People's labels; or their places, if labels are row numbers that a title would shift."""
        by_row = self.roles.person is None and self.roles.situation == ROW
        return labels(pd.RangeIndex(len(self.people)) if by_row else self.people)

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


def varies_within(values: np.ndarray, starts: np.ndarray) -> bool:
    """Whether any of some consecutive ranges holds two different values."""
    changes = values[1:] != values[:-1]
    changes[starts[1:-1] - 1] = False
    return bool(changes.any())


def _starts(sorted_keys: np.ndarray) -> np.ndarray:
    changes = np.flatnonzero(sorted_keys[1:] != sorted_keys[:-1]) + 1
    return np.concatenate([[0], changes, [len(sorted_keys)]])


def sort_rows(table: Table, roles: Roles) -> Grouping:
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
            f"repeat{merged_hint(grouping)}"
        )
    return grouping


def merged_hint(grouping: Grouping) -> str:
    """Why two situations may have been taken for one."""
    frame, roles = grouping.table.frame, grouping.roles
    for name in (roles.person, roles.situation):
        for doubt in rounded_ids(frame[name]) if name is not None else ():
            return f". But {doubt}"
    if roles.person is not None:
        return ""
    return ", or name the person column if situation numbers restart for each person"
