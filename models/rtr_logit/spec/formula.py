"""Expands a formula into named columns, and does so in the same way on later tables."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from .. import limits
from ..data.grouping import varies_within
from ..data.table import Table, factorize, find_label
from ..errors import InputError, label, listing, show, unknown
from .expressions import Evaluator, column_name
from .terms import Factor, Term, columns_read, parse_terms


@dataclass
class Formula:
    """A formula and what it learned from the training data. Every field can be saved as JSON."""

    text: str
    what: str
    #: The levels of each category.
    levels: dict[str, list[str]] = field(default_factory=dict)
    constants: dict[str, list[float]] = field(default_factory=dict)
    #: For each term, its columns: a level for each category among its factors, else None.
    cells: list[list[list[str | None]]] = field(default_factory=list)

    @classmethod
    def learn(cls, text: str, what: str, table: Table, first_row: np.ndarray | None) -> Self:
        """`first_row` marks off the situations, within which only differences count."""
        formula = cls(text, what)
        evaluator = formula._evaluator(table)
        for factor in itertools.chain(*formula.terms):
            if factor.name not in formula.levels and _is_category(factor, evaluator):
                formula.levels[factor.name] = list(factor.levels or _labels(factor, evaluator)[1])
        for term in formula.terms:
            formula.cells.append(formula._identified_cells(term, evaluator, first_row))
        return formula

    @cached_property
    def terms(self) -> list[Term]:
        return parse_terms(self.text, self.what)

    @property
    def groups(self) -> dict[str, list[str]]:
        """The names of each term's columns."""
        return {
            ":".join(factor.name for factor in term): [
                ":".join(
                    factor.name if level is None else f"{factor.name}[{level}]"
                    for factor, level in zip(term, cell, strict=True)
                )
                for cell in cells
            ]
            for term, cells in zip(self.terms, self.cells, strict=True)
        }

    @property
    def names(self) -> list[str]:
        return list(itertools.chain(*self.groups.values()))

    @property
    def inputs(self) -> list[str]:
        """The table's columns that the formula reads."""
        return columns_read(self.terms)

    def check(self) -> None:
        """Whether what was learned fits the text, as it may not in a damaged file."""
        sound = (
            len(self.cells) == len(self.terms)
            and len(self.names) <= limits.COLUMNS
            and all(len(c) == 2 for c in self.constants.values())
        )
        for term, cells in zip(self.terms, self.cells, strict=False):
            for cell in cells:
                pairs = zip(term, cell, strict=True)
                sound &= all(level in self.levels.get(f.name, [None]) for f, level in pairs)
        if not sound:
            raise InputError(f"the columns of {self.what} do not fit its text")

    def columns(self, table: Table) -> Iterator[np.ndarray]:
        evaluator = self._evaluator(table)
        for term, cells in zip(self.terms, self.cells, strict=True):
            values = [self._values(factor, evaluator) for factor in term]
            for cell in cells:
                column = np.ones(len(table))
                for factor, value, level in zip(term, values, cell, strict=True):
                    if level is not None:
                        value = value == self.levels[factor.name].index(level)
                    with np.errstate(over="ignore", invalid="ignore"):
                        column *= value
                yield column

    def _evaluator(self, table: Table) -> Evaluator:
        return Evaluator(table, f"in {self.what}", self.constants)

    def _values(self, factor: Factor, evaluator: Evaluator) -> np.ndarray:
        """A number for each row: the factor's value, or the place of its level."""
        if factor.name not in self.levels:
            return evaluator.finite(factor.tree)
        levels = self.levels[factor.name]
        codes, labels = _labels(factor, evaluator)
        places = []
        for code, each in enumerate(labels):
            if (place := find_label(each, levels)) is None:
                raise InputError(
                    f"{show(factor.name)} is {show(each)} in "
                    f"{evaluator.table.place(np.flatnonzero(codes == code))}, a level that the "
                    f"model does not have; it knows {listing(levels)}"
                )
            places.append(place)
        return np.array(places)[codes]

    def _identified_cells(
        self, term: Term, evaluator: Evaluator, first_row: np.ndarray | None
    ) -> list[list[str | None]]:
        """A term's columns, less those that other terms or the situation already account for."""
        categories = [factor for factor in term if factor.name in self.levels]
        self._check_size(term, math.prod(len(self.levels[f.name]) - 1 for f in categories))
        if not categories:
            return [[None] * len(term)]

        varying = [
            factor
            for factor in term
            if first_row is None or varies_within(self._values(factor, evaluator), first_row)
        ]
        bases = {factor.name: self._base(factor) for factor in categories}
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
        """Whether another term holds the sum of this one's columns over a category's levels."""
        rest = {factor.name for factor in term} - {category.name}
        position = self.terms.index(term)
        for place, other in enumerate(self.terms):
            names = {factor.name for factor in other}
            earlier_split = place < position and rest < names and names - rest <= set(self.levels)
            if names == rest or earlier_split:
                return True
        return not rest

    def _base(self, factor: Factor) -> str:
        """A base named anywhere in the formula holds for every use of that category."""
        levels = self.levels[factor.name]
        uses = [factor, *(f for f in itertools.chain(*self.terms) if f.name == factor.name)]
        named = next((use.base for use in uses if use.base is not None), None)
        place = 0 if named is None else find_label(named, levels)
        if place is None:
            raise unknown("base level", named, levels, f"for {show(factor.name)}")
        return levels[place]

    def _check_size(self, term: Term, count: int) -> None:
        if count + sum(map(len, self.cells)) > limits.COLUMNS or len(self.terms) > limits.COLUMNS:
            raise InputError(
                f"{show(':'.join(factor.name for factor in term))} takes {self.what} past the "
                f"limit of {limits.COLUMNS} columns (it makes {count:,}); use fewer terms, and "
                "C() only on columns with few levels"
            )


def _is_category(factor: Factor, evaluator: Evaluator) -> bool:
    """Text counts as a category only if none of it has a digit: else it may be damaged numbers."""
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
    column = evaluator.value(factor.tree)
    if not isinstance(column, pd.Series):
        column = pd.Series(evaluator.finite(factor.tree))
    codes, values = factorize(column)
    evaluator.table.refuse_gaps(column.name, codes < 0)
    merged, labels = pd.factorize(np.array([label(value) for value in values], dtype=object))
    return merged[codes], list(labels)
