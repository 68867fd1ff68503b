"""Arithmetic on columns, for formulas, row filters and derived columns.

Python parses the text, but never runs it: this module walks the tree, and knows only columns,
constants, operators and the functions below. Missing values are NaN, and propagate. Logic has three
values, as in SQL: false and missing is false, and true or missing is true.
"""

import ast
import functools
import unicodedata
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, label, show, unknown
from adaptive_rtr.graph.syntax import column_name

from ..data import suspect_values
from ..data.table import Table, factorize

#: A column as it stands, text, a number, or a number for each row.
type Value = pd.Series | str | float | np.ndarray


def _and(a: Any, b: Any) -> Any:
    return np.where((a == 0) | (b == 0), 0.0, np.abs(np.sign(a) * np.sign(b)))


def _not(a: Any) -> Any:
    return 1 - np.abs(np.sign(a))


def _or(a: Any, b: Any) -> Any:
    return _not(_and(_not(a), _not(b)))


def _where(test: Any, a: Any, b: Any) -> Any:
    return np.where(np.isnan(test), np.nan, np.where(test != 0, a, b))


def _comparison(compare: Callable[..., Any]) -> Callable[..., Any]:
    """Return a comparison that is NaN where either side is."""
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b))


#: Each function, and how many arguments it takes.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    "I": (np.positive, 1),
    "abs": (np.abs, 1),
    "clip": (np.clip, 3),
    "exp": (np.exp, 1),
    "fillna": (lambda x, filler: np.where(np.isnan(x), filler, x), 2),
    "floor": (np.floor, 1),
    "log": (np.log, 1),
    "log10": (np.log10, 1),
    "log1p": (np.log1p, 1),
    "mask": (lambda x, test: _where(test, np.nan, x), 2),
    "maximum": (np.maximum, 2),
    "minimum": (np.minimum, 2),
    "sqrt": (np.sqrt, 1),
    "where": (_where, 3),
}
#: The last three take one argument, and need the table or what was learned from it.
FUNCTION_NAMES = [*FUNCTIONS, "center", "isna", "scale"]
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: _comparison(np.less),
    ast.LtE: _comparison(np.less_equal),
    ast.Gt: _comparison(np.greater),
    ast.GtE: _comparison(np.greater_equal),
    **dict.fromkeys([ast.And, ast.BitAnd], _and),
    **dict.fromkeys([ast.Or, ast.BitOr], _or),
    **dict.fromkeys([ast.Not, ast.Invert], _not),
}


def columns_in(node: ast.AST) -> list[str]:
    """Return the columns that an expression reads, with repeats."""
    if name := column_name(node):
        return [name]
    if isinstance(node, ast.Call):  # the arguments of C after the first are settings
        children: list[Any] = node.args[:1] if column_name(node.func) == "C" else node.args
    else:
        children = list(ast.iter_child_nodes(node))
    return [name for child in children for name in columns_in(child)]


class Evaluator:
    """Computes expressions on a table.

    `constants` keeps what `center` and `scale` learn from the first table, for later ones.
    Without it they are refused.
    """

    def __init__(
        self, table: Table, where: str, constants: dict[str, list[float]] | None = None
    ) -> None:
        self.table, self.where, self.constants = table, where, constants

    def finite(self, node: ast.expr) -> np.ndarray:
        """Return a finite number for each row. What the opt-out leaves blank counts as zero."""
        values = self.checked(node)
        return np.nan_to_num(values) if self.table.has_optout else values

    def checked(self, node: ast.expr) -> np.ndarray:
        """Return finite numbers, or NaN on the opt-out's rows. Else raise, naming the row."""
        values = self.numbers(node)
        if (wrong := ~np.isfinite(values)).any() and self.table.has_optout:
            values = np.where(wrong, np.nan, values)
            wrong &= ~self.table.optout_rows
        if wrong.any():
            for name in columns_in(node):
                column = self._column(name)
                self.table.refuse_missing(column.name, column.isna().to_numpy() & wrong)
            raise InputError(
                f"{show(ast.unparse(node))} {self.where} is {values[wrong.argmax()]} in "
                f"{self.table.describe_rows(np.flatnonzero(wrong))}; a finite number is needed"
            )
        return values

    def data_warnings(self, node: ast.expr, *, as_number: bool = True) -> Iterator[str]:
        """Yield warnings of labels that match nothing, and of likely missing-value codes.

        Codes are sought only if the value is used `as_number`, in columns that no comparison tests.
        """
        tested, matched_by_label = set(), set()
        for test in (each for each in ast.walk(node) if isinstance(each, ast.Compare)):
            tested |= set(columns_in(test))
            sides = [name for side in (test.left, *test.comparators) if (name := column_name(side))]
            if not len(set(columns_in(test))) == len(sides) == 1:
                continue  # only a comparison of one bare column with constants is checked
            for part in ast.walk(test):
                if isinstance(part, ast.Constant) and isinstance(part.value, str):
                    matched_by_label.add(sides[0])
                    name = self._column(sides[0]).name
                    yield from suspect_values.unmatched_label(
                        self.table, name, part.value, self.where
                    )
        if not as_number:
            return
        for name in dict.fromkeys(columns_in(node)):
            column = self._column(name)
            if name not in matched_by_label:
                yield from suspect_values.numbers_as_labels(self.table, column.name)
            if name not in tested and column.dtype.kind in "iuf":
                yield from suspect_values.missing_codes(self.table, column.name)

    def numbers(self, node: ast.expr) -> np.ndarray:
        """Return a number for each row, which may be NaN or infinite."""
        return np.broadcast_to(self._number(self.value(node)), len(self.table))

    def value(self, node: ast.expr) -> Value:
        """Evaluate a node. A bare column keeps its own type."""
        if name := column_name(node):
            return self._column(name)
        with np.errstate(all="ignore"):
            match node:
                case ast.Constant(value=str(text)):
                    return text
                case ast.Constant(value=int(number) | float(number)) if abs(number) < 1e300:
                    return float(number)
                case ast.UnaryOp(op=op, operand=operand):
                    return _OPERATORS[type(op)](self.numbers(operand))
                case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                    return _OPERATORS[type(op)](self.numbers(left), self.numbers(right))
                case ast.BoolOp(op=op, values=values):
                    return functools.reduce(_OPERATORS[type(op)], map(self.numbers, values))
                case ast.Compare(left=left, ops=ops, comparators=rights):
                    tests = map(self._compare, [left, *rights[:-1]], ops, rights, strict=True)
                    return functools.reduce(_and, tests)
                case ast.Call(func=function, args=arguments, keywords=[]) if column_name(function):
                    name = str(column_name(function)).removeprefix("np.")
                    return self._call(name, arguments)
        raise self._not_allowed(node)

    def _not_allowed(self, node: ast.expr) -> InputError:
        return InputError(
            f"{show(ast.unparse(node))} is not allowed {self.where}; use columns, numbers, "
            f"arithmetic, comparisons and {', '.join(sorted(FUNCTION_NAMES))}"
        )

    def has(self, name: str) -> bool:
        """Return whether the table has a column that an expression names."""
        return self._spelling(name) in self.table.frame.columns

    def _spelling(self, name: str) -> Any:
        if name in self.table.frame.columns:
            return name
        # Python's parser normalizes names like µ.
        normal = {unicodedata.normalize("NFKC", str(c)): c for c in self.table.frame.columns}
        return normal.get(name, name)

    def _column(self, name: str) -> pd.Series:
        return self.table.column(self._spelling(name), self.where)

    def _number(self, value: Value) -> Any:
        if isinstance(value, str):
            raise InputError(f"{show(value)} {self.where} is text, where a number is needed")
        return self.table.to_numbers(value) if isinstance(value, pd.Series) else value

    def _call(self, name: str, arguments: list[ast.expr]) -> Value:
        if name not in FUNCTION_NAMES:
            raise unknown("function", name, FUNCTION_NAMES, self.where)
        count = FUNCTIONS[name][1] if name in FUNCTIONS else 1
        if len(arguments) != count:
            raise InputError(f"{name}() {self.where} takes {count} argument{'s' * (count > 1)}")
        if name in FUNCTIONS:
            return FUNCTIONS[name][0](*map(self.numbers, arguments))
        if name == "isna":
            return np.asarray(pd.isna(self.value(arguments[0])), dtype=float)
        if self.constants is None:
            raise InputError(f"{name}() cannot be used {self.where}; move it to the formula")
        values, key = self.checked(arguments[0]), ast.unparse(arguments[0])
        if key not in self.constants:
            self.constants[key] = [float(np.nanmean(values)), float(pd.Series(values).std())]
        mean, deviation = self.constants[key]
        return (values - mean) / (deviation if name == "scale" else 1)

    def _compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Any:
        if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](self.numbers(left), self.numbers(right))
        if isinstance(op, ast.Eq | ast.NotEq):
            options = [right]
        elif isinstance(op, ast.In | ast.NotIn) and isinstance(right, ast.List | ast.Tuple):
            options = right.elts
        else:
            raise self._not_allowed(ast.Compare(left, [op], [right]))
        subject = self._compared(left)
        matches = (self._equal(subject, self._compared(option)) for option in options)
        found = functools.reduce(_or, matches, np.zeros(len(self.table)))
        return found if isinstance(op, ast.Eq | ast.In) else _not(found)

    def _compared(self, node: ast.expr) -> Value:
        """Evaluate one side of an equality. An integer too long for a float becomes text."""
        if (
            isinstance(node, ast.Constant)
            and type(node.value) is int
            and 2**53 <= node.value < 1e99
        ):
            return str(node.value)
        return self.value(node)

    def _equal(self, a: Value, b: Value) -> Any:
        """Return 1, 0 or NaN for each row. Text matches a column by its values or value labels."""
        if isinstance(a, str):
            a, b = b, a
        if isinstance(a, pd.Series) and isinstance(b, str):
            codes, values = factorize(a, sort=False)
            positions = self.table.find_all(a.name, b, [label(value) for value in values])
            return np.where(codes < 0, np.nan, np.isin(codes, positions))
        if isinstance(a, pd.Series) and isinstance(b, pd.Series):
            return self.table.are_equal(a, b)
        return _comparison(np.equal)(self._number(a), self._number(b))
