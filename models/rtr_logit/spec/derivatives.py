"""The derivatives of the design's columns in the variables that a formula reads.

Utility is linear in the coefficients, so a variable's marginal utility is the sum, over all the
coefficients, of each times its column's derivative. A column is a product of factors.
"""

import ast
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adaptive_rtr.errors import InputError, listing, show
from adaptive_rtr.graph.syntax import column_name

from ..data.table import Table
from .expressions import Evaluator, Value, columns_in
from .formula import Formula
from .specification import Specification
from .terms import Factor, Term

#: The step of a central difference, relative to the value. It balances truncation and round-off.
RELATIVE_STEP = 1e-5
#: A value below this share of its column's mean size takes the step of a value of that size.
SMALL_VALUE = 1e-4
#: Derivatives count as equal within this relative difference. It must exceed their round-off, and
#: stay far below any real nonlinearity.
EQUAL_WITHIN = 1e-6

#: By a coefficient's position, its column's derivative in each row, or one number for all rows.
Gradient = dict[int, np.ndarray]


class UndefinedDerivative(InputError):
    """A derivative is infinite, or depends on a column that the table lacks."""


@dataclass(frozen=True)
class DesignColumn:
    """The column that one coefficient multiplies, as a product of factors."""

    position: int
    formula: Formula
    term: Term
    #: For each factor that is a category, its value at each level, and otherwise None.
    codes: list[dict[str, float] | None]
    #: −1 for the price in willingness-to-pay space.
    sign: float

    @cached_property
    def categories(self) -> dict[str, dict[str, float]]:
        """The `codes` of the factors that are categories, by name."""
        pairs = zip(self.term, self.codes, strict=True)
        return {factor.name: codes for factor, codes in pairs if codes is not None}

    @cached_property
    def variables(self) -> dict[str, list[str]]:
        """The numbers in which it has a derivative, each with the table's columns behind it.

        They are columns of the table, and step functions of them such as `I(time > 2)`.
        """
        found: dict[str, list[str]] = {}
        for factor in self.term:
            if factor.name not in self.categories:
                names = [str(column_name(node)) for node in _continuous_uses(factor.tree)]
                found |= {name: [name] for name in names} or {factor.name: columns_in(factor.tree)}
        return found

    def derivative(self, variable: str, table: Table) -> np.ndarray:
        """Return the derivative in one of `variables`, by the product rule."""
        total = np.zeros(1)
        for factor in self.term:
            if factor.name in self.categories:
                continue
            if factor.name == variable:
                total = total + self._product_without(factor.name, table)
            elif any(column_name(node) == variable for node in _continuous_uses(factor.tree)):
                inner = self._factor_derivative(factor, variable, table)
                total = total + inner * self._product_without(factor.name, table)
        return total

    def contrast(self, category: str, weights: dict[str, float], table: Table) -> np.ndarray:
        """Return a weighted sum of the column's values, with a category set to each level."""
        codes = self.categories[category]
        change = sum(weight * codes.get(level, 0) for level, weight in weights.items())
        return change * self._product_without(category, table) if change else np.zeros(1)

    def _product_without(self, name: str, table: Table) -> np.ndarray:
        product = np.full(1, self.sign)
        for factor, codes in zip(self.term, self.codes, strict=True):
            if factor.name != name:
                _require_columns(factor, table)
                product = product * self.formula.factor_column(factor, codes, table)
        return product

    def _factor_derivative(self, factor: Factor, variable: str, table: Table) -> np.ndarray:
        """Return a factor's derivative in a column. It is zero where that column is missing."""
        _require_columns(factor, table)
        uses = [node for node in _continuous_uses(factor.tree) if column_name(node) == variable]
        values = Evaluator(table, f"in {self.formula.what}").numbers(uses[0])
        sizes = np.nan_to_num(np.abs(values))
        step = RELATIVE_STEP * np.maximum(sizes, SMALL_VALUE * (sizes.mean() or 1))
        above, below = (
            _Displaced(table, self.formula, uses, values + move).numbers(factor.tree)
            for move in (step, -step)
        )
        with np.errstate(invalid="ignore"):
            derivative = np.where(np.isnan(values), 0, (above - below) / (2 * step))
        if (wrong := ~np.isfinite(derivative) & ~table.optout_rows).any():
            raise UndefinedDerivative(
                f"{show(factor.name)} has no finite derivative in "
                f"{table.describe_rows(np.flatnonzero(wrong))}; give {show(variable)} a value "
                "in group"
            )
        return np.nan_to_num(derivative, posinf=0, neginf=0)


class _Displaced(Evaluator):
    """An evaluator in which some uses of a column have other values."""

    def __init__(
        self, table: Table, formula: Formula, uses: list[ast.expr], values: np.ndarray
    ) -> None:
        super().__init__(table, f"in {formula.what}", formula.constants)
        self._uses, self._values = uses, values

    def value(self, node: ast.expr) -> Value:
        return self._values if node in self._uses else super().value(node)


def design_columns(specification: Specification) -> list[DesignColumn]:
    """Return the columns of the utility's terms. Error components have none."""
    found = []
    for formula in filter(
        None, [specification.price, specification.formula, specification.unscaled]
    ):
        is_price = formula is specification.price
        for name, (term, codes) in zip(formula.names, formula.codings(), strict=True):
            position = 0 if is_price else specification.coefficients.index(name)
            found.append(DesignColumn(position, formula, term, codes, -1.0 if is_price else 1.0))
    return found


def is_constant(values: np.ndarray) -> bool:
    """Return whether some derivatives are equal, apart from round-off."""
    return not len(values) or bool(np.ptp(values) <= EQUAL_WITHIN * np.abs(values).max())


def _continuous_uses(node: ast.expr) -> list[ast.expr]:
    """Return the nodes that name a column, except those within a test or a step function."""
    if column_name(node):
        return [node]
    parts: list[ast.expr] = []
    match node:
        case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
            parts = [operand]
        case ast.BinOp(op=op) if not isinstance(
            op, ast.BitAnd | ast.BitOr | ast.FloorDiv | ast.Mod
        ):
            parts = [node.left, node.right]
        case ast.Call(func=function, args=arguments):
            name = str(column_name(function)).removeprefix("np.")
            parts = {"floor": [], "isna": [], "where": arguments[1:], "mask": arguments[:1]}.get(
                name, arguments
            )
    return [use for part in parts for use in _continuous_uses(part)]


def _require_columns(factor: Factor, table: Table) -> None:
    if lacking := [name for name in columns_in(factor.tree) if not Evaluator(table, "").has(name)]:
        through = "" if factor.name in lacking else f" through {show(factor.name)}"
        raise UndefinedDerivative(
            f"it depends on {listing(dict.fromkeys(lacking))}{through}; pass data with such "
            "columns, or give their values in group"
        )
