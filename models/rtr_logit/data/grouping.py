"""Sorts a long table's rows into people and choice situations."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, show
from adaptive_rtr.tables.frames import labels
from adaptive_rtr.tables.ranges import owners

from .labels import match_ids
from .suspect_values import rounded_ids
from .table import WIDE_ROW, Table

SKIP_UNANSWERED_HINT = ". If those tasks were skipped, set skip_unanswered = true"
#: The roles of which data with answers have exactly one, and those that may go with a choice.
MAIN_ANSWERS = ("choice", "rank", "counts", "allocation")
SECOND_ANSWERS = ("worst", "would_buy")


@dataclass(frozen=True)
class Roles:
    """The names of the columns that give a long table its structure.

    The fields are the arguments of `ChoiceData.from_long`, and a saved fit has them as keys.
    """

    choice: Hashable | None
    alt: Hashable | None
    situation: Hashable
    person: Hashable | None
    available: Hashable | None
    weight: Hashable | None
    rank: Hashable | None = None
    worst: Hashable | None = None
    would_buy: Hashable | None = None
    counts: Hashable | None = None
    allocation: Hashable | None = None

    @property
    def best(self) -> Hashable | None:
        """The column that tells what was chosen, ranked first, or given the most."""
        names = (getattr(self, role) for role in MAIN_ANSWERS)
        return next((name for name in names if name is not None), None)


@dataclass(frozen=True)
class Grouping:
    """A long table's rows, sorted by person, choice situation and alternative, with the answers.

    Sorting makes results independent of the order of the user's rows. People, situations and rows
    are referred to by their positions in this order.
    """

    roles: Roles
    table: Table
    #: Each situation's first row, and one past the end.
    first_row: np.ndarray
    #: Each person's first situation, and one past the end.
    first_situation: np.ndarray
    #: People's ids. Without a person column, each situation counts as a person.
    people: pd.Index
    #: Each person's position in the order in which people first appear in the user's table.
    input_order: np.ndarray
    #: Each situation's chosen row, or None in data without answers. If several share the first rank
    #: or the largest amount, it is the first of those.
    chosen: np.ndarray | None = None
    #: In ranked and in dual-response data, each row's rank, or 0 if it is unranked. Tied rows have
    #: the first of their places.
    ranks: np.ndarray | None = None
    #: With counts or an allocation, each row's amount as it was given.
    amounts: np.ndarray | None = None
    #: In best-worst data, each situation's worst row.
    worst: np.ndarray | None = None
    #: Whether the worst was picked after the best, and not together with it (maxdiff).
    is_sequential: bool = False
    #: The positions in the frame of the rows that were left out because they had no answer.
    skipped: np.ndarray | None = None

    @property
    def situation_of_row(self) -> np.ndarray:
        return owners(self.first_row)

    @property
    def person_of_row(self) -> np.ndarray:
        return owners(self.first_row[self.first_situation])

    @property
    def first_choices(self) -> np.ndarray:
        """How many times each row was chosen. An allocation, or a tie for first, divides one."""
        assert self.chosen is not None
        if self.roles.counts is not None:
            assert self.amounts is not None
            return self.amounts
        if self.amounts is not None:
            parts = self.amounts
        elif self.ranks is not None:
            parts = self.ranks == 1
        else:
            return np.bincount(self.chosen, minlength=len(self.table)).astype(float)
        return parts / self.sum_by_situation(1.0 * parts)[self.situation_of_row]

    @property
    def n_choices(self) -> int:
        """The number of situations, each as many times as its counts add up to."""
        return (
            int(self.first_choices.sum())
            if self.roles.counts is not None
            else len(self.first_row) - 1
        )

    def sum_by_situation(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.first_row[:-1])

    def first_largest(self, values: np.ndarray) -> np.ndarray:
        """Return each situation's first row among those with its largest value."""
        return np.lexsort([-values, self.situation_of_row])[self.first_row[:-1]]

    @cached_property
    def alternatives(self) -> tuple[np.ndarray, pd.Index]:
        """Each row's alternative as a code, and the labels of the codes.

        Without an `alt` column, alternatives are numbered by their order within a situation.
        """
        if self.roles.alt is not None:
            codes, values = self.table.codes(self.roles.alt)
            return codes, values.rename(self.roles.alt)
        codes = np.arange(len(self.table)) - self.first_row[self.situation_of_row]
        return codes, pd.RangeIndex(1, codes.max() + 2, name="place")

    @property
    def seed_labels(self) -> np.ndarray:
        """The label from which each person's draws are seeded.

        It is their id. If ids are only a file's row numbers, it is their position, so that adding
        a title line to the file does not change the draws.
        """
        by_row = self.roles.person is None and self.roles.situation == WIDE_ROW
        return labels(pd.RangeIndex(len(self.people)) if by_row else self.people)

    @property
    def keys(self) -> np.ndarray:
        """A hash of each of `seed_labels`."""
        return pd.util.hash_array(self.seed_labels, categorize=False)

    def describe(self, situation: int) -> str:
        """Return a situation as messages name it: situation 17 (person "A-204", rows 66-69)."""
        rows = np.arange(*self.first_row[situation : situation + 2])
        who = ""
        if self.roles.person is not None:
            who = f"person {show(self.table.column(self.roles.person).iloc[rows[0]])}, "
        if self.roles.situation == WIDE_ROW and self.table.is_joined:  # its rows are its only name
            return f"a situation ({who}{self.table.describe_rows(rows)})"
        name = self.table.column(self.roles.situation).iloc[rows[0]]
        return f"situation {show(name)} ({who}{self.table.describe_rows(rows)})"

    def per_person(self, values: np.ndarray, what: str, rule: str) -> np.ndarray:
        """Return each person's value, from a value for each row that is constant within a person.

        If it varies, the InputError names the values as `what`, and ends with `rule`.
        """
        first, person = self.first_row[self.first_situation[:-1]], self.person_of_row
        differs = values != values[first][person]
        if differs.any():
            row = int(differs.argmax())
            kind = "situation" if self.roles.person is None else "person"
            raise InputError(
                f"{what} varies within {kind} {show(self.people[person[row]])}: "
                f"{self.table.describe_rows([first[person[row]], row])} differ; {rule}"
            )
        return values[first]


def positions_among(grouping: Grouping, past: Grouping) -> np.ndarray:
    """Return each person's position among those who have `past` choices, or −1."""
    if past is grouping:
        return np.arange(len(grouping.people))
    positions = match_ids(grouping.people, past.people)
    # Without a person column the labels are those of situations, which must not match people's.
    if (positions < 0).all() or (past.roles.person is None) != (grouping.roles.person is None):
        raise InputError(
            "none of these people has past choices; name the person column in both "
            "data sets, or predict without conditioning"
        )
    return positions


def varies_within(values: np.ndarray, starts: np.ndarray) -> bool:
    """Return whether values vary within any of the consecutive ranges with these offsets."""
    changes = values[1:] != values[:-1]
    changes[starts[1:-1] - 1] = False
    return bool(changes.any())


def _run_starts(sorted_keys: np.ndarray) -> np.ndarray:
    """Return where each run of equal keys starts, and one past the end."""
    changes = np.flatnonzero(sorted_keys[1:] != sorted_keys[:-1]) + 1
    return np.concatenate([[0], changes, [len(sorted_keys)]])


def sort_rows(table: Table, roles: Roles) -> Grouping:
    """Return a long table's rows sorted and grouped, without the answers.

    The codes of the person, the situation and the alternative are combined into one integer key
    for each row, which sorts faster than three keys would.
    """
    key, situations = table.codes(roles.situation, "given as situation")
    key, person, people = key.astype(np.int64), key, situations
    if roles.person is not None:  # situations may be numbered afresh for each person
        person, people = table.codes(roles.person, "given as person")
        key += person * np.int64(len(situations))
    n_alternatives = 1
    if roles.alt is not None:
        alternative, alternatives = table.codes(roles.alt, "given as alt")
        n_alternatives = len(alternatives)
        if len(people) * len(situations) * n_alternatives >= 2**63:  # the key would overflow
            key = np.unique(key, return_inverse=True)[1]
        key *= n_alternatives
        key += alternative
    if (key[1:] < key[:-1]).any():
        order = np.argsort(key, kind="stable")
        table = replace(table, rows=order if table.rows is None else table.rows[order])
        key, person = key[order], person[order]
    repeated = np.flatnonzero((key[1:] == key[:-1]) & (roles.alt is not None))

    key //= n_alternatives  # what is left identifies the person and the situation
    first_row = _run_starts(key)
    first_situation = _run_starts(person[first_row[:-1]])
    input_order = np.arange(len(people))
    if table.rows is not None:
        first_seen = np.minimum.reduceat(table.rows, first_row[first_situation[:-1]])
        input_order = np.argsort(np.argsort(first_seen))
    name = roles.situation if roles.person is None else roles.person
    grouping = Grouping(roles, table, first_row, first_situation, people.rename(name), input_order)
    if len(repeated):
        raise InputError(
            f"{grouping.describe(grouping.situation_of_row[repeated[0]])} lists alternative "
            f"{show(table.column(roles.alt).iloc[repeated[0]])} more than once; remove the "
            f"repeat{merged_situations_hint(grouping)}"
        )
    return grouping


def merged_situations_hint(grouping: Grouping) -> str:
    """Return the end of a message that says why two situations may have been taken for one."""
    frame, roles = grouping.table.frame, grouping.roles
    for name in (roles.person, roles.situation):
        if name is not None and (warning := next(rounded_ids(frame[name]), None)):
            return f". But {warning}"
    if roles.person is not None:
        return ""
    return ", or name the person column if situation numbers restart for each person"
