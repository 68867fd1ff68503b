"""Expands a formula into named columns, and does so in the same way on later tables."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, listing, show, unknown
from adaptive_rtr.graph.syntax import check_size, column_name

from .. import limits
from ..data.grouping import varies_within
from ..data.labels import find_label
from ..data.suspect_values import suspect_levels
from ..data.table import Table, factorize, factorize_labels
from .expressions import Evaluator, columns_in
from .terms import NONLINEAR_HINT, Factor, Term, check_not_arithmetic, columns_read, parse_terms

#: A column of a term: a level for each category among its factors, else None.
Cell = list[str | None]
#: What a category puts in one column, at each of its levels.
Codes = dict[str, float]
#: In place of a level: the row has none, and all the category's columns are zero there.
ABSENT = -1


@dataclass
class Formula:
    """A formula, with the levels, constants and columns that it learned from training data."""

    text: str
    #: What errors call it, like "the formula".
    what: str
    #: The levels of each category.
    levels: dict[str, list[str]] = field(default_factory=dict)
    #: The mean and standard deviation of each expression in center() or scale().
    constants: dict[str, list[float]] = field(default_factory=dict)
    #: For each term, its columns.
    cells: list[list[Cell]] = field(default_factory=list)

    @classmethod
    def learn(cls, text: str, what: str, table: Table, first_row: np.ndarray | None) -> Self:
        """Return a formula fitted to a table.

        `first_row` marks off the situations, within which only differences are identified. It is
        None for a formula of people's characteristics.
        """
        formula = cls(check_size(text, what), what)
        evaluator = formula._evaluator(table)
        factors = list(itertools.chain(*formula.terms))
        check_not_arithmetic(text, what)
        for factor in (each for each in factors if not (each.marked or column_name(each.tree))):
            for name in itertools.filterfalse(evaluator.has, columns_in(factor.tree)):
                error = unknown("column", name, table.column_names, f"in {what}")
                raise InputError(f"{error}. {NONLINEAR_HINT}")
        for factor in factors:
            if factor.name not in formula.levels and _is_category(factor, evaluator):
                formula.levels[factor.name] = formula._learn_levels(factor, evaluator)
        for term in formula.terms:
            formula.cells.append(formula._identified_cells(term, evaluator, first_row))
        return formula

    def with_column(self, name: str) -> Self:
        """Return the formula with a numeric column added as its last term."""
        text = f"{self.text} + {name}" if self.text else name
        return replace(self, text=text, cells=[*self.cells, [[None]]])

    @cached_property
    def terms(self) -> list[Term]:
        """The terms. A formula with none has an empty text."""
        return parse_terms(self.text, self.what) if self.text else []

    @property
    def groups(self) -> dict[str, list[str]]:
        """For each term's name, the names of its columns."""
        return {
            ":".join(factor.name for factor in term): [_name(term, cell) for cell in cells]
            for term, cells in zip(self.terms, self.cells, strict=True)
        }

    @property
    def names(self) -> list[str]:
        return list(itertools.chain(*self.groups.values()))

    @property
    def inputs(self) -> list[str]:
        """The table's columns that the formula reads."""
        return columns_read(self.terms)

    @property
    def omitted(self) -> dict[str, dict[str, int]]:
        """Each level that effects coding leaves out, as a signed sum of the term's columns."""
        sums: dict[str, dict[str, int]] = {}
        for term, cells in zip(self.terms, self.cells, strict=True):
            bases = self._effects_bases(term, cells)
            for cell in cells:
                options = [{level, base or level} for level, base in zip(cell, bases, strict=True)]
                for other in sorted(itertools.product(*options), key=str):
                    if swaps := sum(a != b for a, b in zip(cell, other, strict=True)):
                        parts = sums.setdefault(_name(term, list(other)), {})
                        parts[_name(term, cell)] = (-1) ** swaps
        return sums

    @property
    def base_levels(self) -> dict[str, list[str]]:
        """The base level of each category that is a term by itself, with that term's columns."""
        return {
            _name(term, [level]): [_name(term, cell) for cell in cells]
            for term, cells in zip(self.terms, self.cells, strict=True)
            for level in (self.levels.get(term[0].name, []) if len(term) == 1 else ())
            if [level] not in cells
        }

    def data_warnings(self, table: Table) -> Iterator[str]:
        """Yield a warning for each suspicious value or level in the columns that it reads."""
        evaluator = self._evaluator(table)
        for factor in {each.name: each for each in itertools.chain(*self.terms)}.values():
            levels = self.levels.get(factor.name)
            yield from evaluator.data_warnings(factor.tree, as_number=levels is None)
            if levels is not None and factor.name in table.frame:
                yield from suspect_levels(table, factor.name, levels)

    def check(self) -> None:
        """Raise unless what was learned fits the text, as it may not in a damaged file."""
        consistent = (
            len(self.cells) == len(self.terms)
            and len(self.names) <= limits.COLUMNS
            and all(len(c) == 2 for c in self.constants.values())
        )
        for term, cells in zip(self.terms, self.cells, strict=False):
            for cell in cells:
                pairs = zip(term, cell, strict=True)
                consistent &= all(level in self.levels.get(f.name, [None]) for f, level in pairs)
        if not consistent:
            raise InputError(f"the columns of {self.what} do not fit its text")

    def columns(self, table: Table) -> Iterator[np.ndarray]:
        """Yield the values of each column in `names`, for the rows of a table."""
        evaluator = self._evaluator(table)
        for term, codings in itertools.groupby(self.codings(), key=lambda each: each[0]):
            values = [self._values(factor, evaluator) for factor in term]
            for _, coding in codings:
                column = np.ones(len(table))
                for value, codes in zip(values, coding, strict=True):
                    with np.errstate(over="ignore", invalid="ignore"):
                        column *= _coded(value, codes)
                yield column

    def codings(self) -> Iterator[tuple[Term, list[Codes | None]]]:
        """Yield each column's term, with the codes of each of its factors that is a category."""
        for term, cells in zip(self.terms, self.cells, strict=True):
            bases = self._effects_bases(term, cells)
            for cell in cells:
                coding: list[Codes | None] = [None] * len(term)
                for at, (level, base) in enumerate(zip(cell, bases, strict=True)):
                    if level is not None:
                        levels = self.levels[term[at].name]
                        coding[at] = {each: (each == level) - (each == base) for each in levels}
                yield term, coding

    def factor_column(self, factor: Factor, codes: Codes | None, table: Table) -> np.ndarray:
        """Return one factor's value in each row, given its entry in `codings`."""
        return _coded(self._values(factor, self._evaluator(table)), codes)

    def _evaluator(self, table: Table) -> Evaluator:
        return Evaluator(table, f"in {self.what}", self.constants)

    def _setting(self, factor: Factor, key: str) -> Any:
        """Return a setting of a category. One given anywhere in the formula holds for every use."""
        uses = [factor, *(f for f in itertools.chain(*self.terms) if f.name == factor.name)]
        return next((getattr(use, key) for use in uses if getattr(use, key) is not None), None)

    def _effects_bases(self, term: Term, cells: list[Cell]) -> Cell:
        """Return for each factor in effects coding its omitted level, and None for the others."""
        bases: Cell = [None] * len(term)
        for at, factor in enumerate(term):
            if self._setting(factor, "coding") == "effects":
                used = {cell[at] for cell in cells}
                bases[at] = next(
                    (each for each in self.levels[factor.name] if each not in used), None
                )
        return bases

    def _learn_levels(self, factor: Factor, evaluator: Evaluator) -> list[str]:
        """Return a category's levels: those that the user listed, or else those in the data."""
        table, (codes, labels) = evaluator.table, _labels(factor, evaluator)
        if factor.levels:
            return list(
                dict.fromkeys(_as_in_column(table, factor, each, labels) for each in factor.levels)
            )
        kept = set(range(len(labels)))
        if table.has_optout and (factor.name != table.alt or table.optout_is_added):
            # A level that the opt-out alone has is its way of writing a blank.
            others = {*np.unique(codes[~table.optout_rows]).tolist()}
            others |= set(self._matching(factor, "base", table, labels))
            kept = others if len(others) > 1 else kept
        kept -= set(self._matching(factor, "absent", table, labels))
        return [each for code, each in enumerate(labels) if code in kept]

    def _matching(self, factor: Factor, key: str, table: Table, labels: list[str]) -> list[int]:
        """Return the positions among `labels` of the level that the setting `key` names."""
        named = self._setting(factor, key)
        return [] if named is None else table.find_all(factor.name, named, labels)

    def _values(self, factor: Factor, evaluator: Evaluator) -> np.ndarray:
        """Return for each row the factor's value or, for a category, the position of its level."""
        if factor.name not in self.levels:
            return evaluator.finite(factor.tree)
        table, levels = evaluator.table, self.levels[factor.name]
        codes, labels = _labels(factor, evaluator)
        positions = np.full(len(labels) + 1, ABSENT)
        for code in set(range(len(labels))) - set(self._matching(factor, "absent", table, labels)):
            if (position := table.find(factor.name, labels[code], levels)) is not None:
                positions[code] = position
            elif (rows := np.flatnonzero((codes == code) & ~table.optout_rows)).size:
                raise InputError(
                    f"{show(factor.name)} is {show(labels[code])} in {table.describe_rows(rows)}, "
                    f"a level "
                    f"that the model does not have; it knows {listing(levels)}"
                )
        return positions[codes]

    def _identified_cells(
        self, term: Term, evaluator: Evaluator, first_row: np.ndarray | None
    ) -> list[Cell]:
        """Return a term's columns, without those that would not be identified.

        A base level is dropped where another term spans the sum over the levels, or where that
        sum is the same for all alternatives of a situation.
        """
        categories = [factor for factor in term if factor.name in self.levels]
        self._check_size(term, math.prod(len(self.levels[f.name]) - 1 for f in categories))
        if not categories:
            return [[None] * len(term)]

        varying = [
            factor
            for factor in term
            if first_row is None or varies_within(self._values(factor, evaluator), first_row)
        ]
        bases = {factor.name: self._base(factor, evaluator.table) for factor in categories}
        options: list[list[Any]] = []
        for factor in term:
            levels: list[Any] = self.levels.get(factor.name, [None])
            if factor in categories and (varying == [factor] or self._is_spanned(term, factor)):
                levels = [level for level in levels if level != bases[factor.name]]
            options.append(levels)
        self._check_size(term, math.prod(map(len, options)))
        cells = [list(cell) for cell in itertools.product(*options)]
        if len(varying) > 1 and all(factor in categories for factor in varying):
            at_base = [(term.index(factor), bases[factor.name]) for factor in varying]
            cells = [cell for cell in cells if any(cell[at] != base for at, base in at_base)]
        if not cells:
            raise InputError(
                f"{listing(f.name for f in categories)} in {self.what} has a single level, "
                "so there is nothing to compare; remove the term"
            )
        return cells

    def _is_spanned(self, term: Term, category: Factor) -> bool:
        """Return whether other terms span the sum of a term's columns over a category's levels."""
        rest = {factor.name for factor in term} - {category.name}
        position = self.terms.index(term)
        for other_position, other in enumerate(self.terms):
            names = {factor.name for factor in other}
            earlier_split = (
                other_position < position and rest < names and names - rest <= set(self.levels)
            )
            if names == rest or earlier_split:
                return True
        return not rest

    def _base(self, factor: Factor, table: Table) -> str | None:
        """Return a category's base level: the one that the user named, or else the first."""
        levels, named = self.levels[factor.name], self._setting(factor, "base")
        if named is None:
            return next(iter(levels), None)
        if (position := table.find(factor.name, named, levels)) is None:
            raise unknown("base level", named, levels, f"for {show(factor.name)}")
        return levels[position]

    def _check_size(self, term: Term, count: int) -> None:
        if count + sum(map(len, self.cells)) > limits.COLUMNS or len(self.terms) > limits.COLUMNS:
            raise InputError(
                f"{show(':'.join(factor.name for factor in term))} takes {self.what} past the "
                f"limit of {limits.COLUMNS} columns (it makes {count:,}); use fewer terms, and "
                "C() only on columns with few levels"
            )


def _coded(values: np.ndarray, codes: Codes | None) -> np.ndarray:
    """Return numbers as they are, and a category's positions as codes. ABSENT gets zero."""
    return values if codes is None else np.array([*codes.values(), 0.0])[values]


def _name(term: Term, cell: Cell) -> str:
    return ":".join(
        factor.name if level is None else f"{factor.name}[{level}]"
        for factor, level in zip(term, cell, strict=True)
    )


def _as_in_column(table: Table, factor: Factor, level: str, labels: list[str]) -> str:
    """Return a level as the column holds it, if the user gave its code or value label instead."""
    position = table.find(factor.name, level, labels)
    if position is None or position == find_label(level, labels):
        return level
    return labels[position]


def _is_category(factor: Factor, evaluator: Evaluator) -> bool:
    """Return whether a factor is a category: marked as one, of that type, or text.

    Text counts only if none of it has a digit, since it may otherwise be damaged numbers.
    """
    if factor.marked or column_name(factor.tree) is None:
        return factor.marked
    column = evaluator.value(factor.tree)
    assert isinstance(column, pd.Series)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    return column.dtype.kind == "O" and all(
        isinstance(value, str) and not any(map(str.isdigit, value))
        for value in factorize(column, sort=False)[1]
    )


def _labels(factor: Factor, evaluator: Evaluator) -> tuple[np.ndarray, list[str]]:
    """Return each row's code, and the labels that the codes stand for."""
    column = evaluator.value(factor.tree)
    if not isinstance(column, pd.Series):
        column = pd.Series(evaluator.checked(factor.tree))
    codes, labels = factorize_labels(column)
    evaluator.table.refuse_missing(column.name, (codes < 0) & ~evaluator.table.optout_rows)
    return codes, labels
