"""Indicators: answers that a person gives once, and that measure their latent variables."""

import ast
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, label, show, unknown

from ...data.grouping import Grouping
from ...data.table import Table
from .syntax import function_name

#: The functions of `adaptive_rtr.densities` that an indicator may have, with their arguments.
ARGUMENTS = {
    "ordered_logit": ["index"],
    "ordered_probit": ["index"],
    "normal": ["mean", "sd"],
    "poisson": ["mean"],
    "negative_binomial": ["mean", "size"],
    "binomial": ["trials", "log_odds"],
}
#: An ordered indicator with more categories than this is taken to be continuous by mistake.
MOST_CATEGORIES = 30


@dataclass(frozen=True)
class Indicator:
    """The measurement equation of one column."""

    column: str
    #: One of `ARGUMENTS`.
    density: str
    arguments: list[ast.expr]
    #: The cut points of an ordered indicator, if the user wrote them.
    cuts: list[ast.expr] | None

    @classmethod
    def of(cls, column: str, tree: ast.expr) -> Self:
        """Return the indicator that a tree like `normal(a + b * green, sigma)` states."""
        what, density = f"the indicator {show(column)}", function_name(tree)
        if density is None or not isinstance(tree, ast.Call):
            raise InputError(f'{what} must be a density, like "ordered_logit(loading * green)"')
        if density not in ARGUMENTS:
            raise unknown("density", density, ARGUMENTS, f"for {what}")
        arguments, cuts = list(tree.args), None
        last = arguments[-1] if len(arguments) == 2 else None
        if density.startswith("ordered") and isinstance(last, ast.List | ast.Tuple) and last.elts:
            arguments, cuts = arguments[:1], last.elts
        if len(arguments) != len(ARGUMENTS[density]):
            raise InputError(
                f"{what} must be written {density}({', '.join(ARGUMENTS[density])}), without the "
                "outcome"
            )
        return cls(column, density, arguments, cuts)

    @property
    def is_ordered(self) -> bool:
        return self.density.startswith("ordered")

    @property
    def trees(self) -> list[ast.expr]:
        return [*self.arguments, *(self.cuts or [])]

    def answers(self, grouping: Grouping) -> np.ndarray:
        """Return each person's answer, or NaN. It may stand in some of their rows, or in all."""
        table = grouping.table
        if self.column not in table.frame:
            return np.full(len(grouping.people), np.nan)
        column = table.column(self.column)
        if table.holds_numbers(self.column) or not _is_ordered(column):
            values = self._numbers(table)
        else:
            values = np.where(column.isna(), np.nan, column.cat.codes + 1.0)
        given = np.fmax.reduceat(values, grouping.first_row[grouping.first_situation[:-1]])
        filled = np.where(np.isnan(values), given[grouping.person_of_row], values)
        rule = "an indicator counts once for a person, so it needs one value for each"
        grouping.per_person(np.nan_to_num(filled), f"the indicator {show(self.column)}", rule)
        return given

    def learn_categories(self, grouping: Grouping) -> list[float]:
        """Return an ordered indicator's answers in order: 1, 2, … if the user wrote its cuts."""
        if self.cuts is not None:
            return [float(each) for each in range(1, len(self.cuts) + 2)]
        answers = self.answers(grouping)
        found = np.unique(answers[~np.isnan(answers)]).tolist()
        if not 2 <= len(found) <= MOST_CATEGORIES:
            raise InputError(
                f"the ordered indicator {show(self.column)} needs from 2 to {MOST_CATEGORIES} "
                f"different answers, and has {len(found):,}; use normal() for a continuous one"
            )
        return found

    def outcomes(self, grouping: Grouping, categories: list[float] | None) -> np.ndarray:
        """Return the answers as the density takes them, so with categories counted from 1."""
        answers = self.answers(grouping)
        is_possible, allowed = np.isfinite(answers), "a finite number"
        if categories is not None:
            is_possible, allowed = np.isin(answers, categories), _one_of(categories)
        elif self.density != "normal":
            is_possible &= (answers >= 0) & (answers == np.floor(answers))
            allowed = "a count"
        if (wrong := ~is_possible & ~np.isnan(answers)).any():
            person = int(wrong.argmax())
            row = grouping.first_row[grouping.first_situation[person]]
            raise InputError(
                f"the indicator {show(self.column)} is {label(answers[person])} in "
                f"{grouping.table.describe_rows(row)}, and must be {allowed}; if that stands for "
                "no answer, make it missing"
            )
        if categories is None:
            return answers
        return np.where(is_possible, 1.0 + np.searchsorted(categories, answers), np.nan)

    def _numbers(self, table: Table) -> np.ndarray:
        try:
            return table.numbers(self.column)
        except InputError:
            raise InputError(
                f"the indicator {show(self.column)} holds text, whose order is not known; give it "
                "as numbers with blanks for no answer, or as an ordered Categorical"
            ) from None


def _is_ordered(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype) and bool(column.dtype.ordered)


def _one_of(categories: Iterable[float]) -> str:
    return "one of " + ", ".join(map(label, categories))
