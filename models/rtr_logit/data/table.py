"""Reads the columns of a user's table, with error messages that name the column and the row."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, label, show, unknown
from adaptive_rtr.tables.frames import plain

from .labels import MISSING_TEXTS, ValueLabels, as_flags, find_label

#: The situation column of a table that was reshaped from wide format and had none. It holds the
#: wide table's index.
WIDE_ROW = "(row)"
#: The columns of such a table that flag the chosen and the worst row, by role.
FLAG_COLUMNS = {"choice": "(chosen)", "worst": "(worst)"}
#: The column of alternatives of a table that had none, and needs one for a dual-response None.
PLACE = "(place)"
#: The column that is 1 on the opt-out's rows, and so the name of its constant.
OPTOUT = "optout"
#: A joined table has an index level for each source table, named like "row of the design".
SOURCE_ROW_PREFIX = "row of the "
#: The entry in such a level for a row that took nothing from that table.
NO_ROW = -1
#: The rows that a message lists before it only counts the rest.
_MAX_ROWS_LISTED = 6
#: An id that is written only once for two rows or more is missing in at least this share of rows.
_MERGED_CELLS_SHARE = 0.5
_MERGED_CELLS_HINT = (
    ". If a value stands for the rows below it, as in merged cells, repeat it there"
)


@dataclass(frozen=True)
class Table:
    """A view of some rows of a DataFrame, in a chosen order.

    Methods take and return rows by their position in the view. Messages name them by the frame's
    index, which for a table from a file holds the file's row numbers. An argument `where`, such as
    "given as person", tells in a message where an unknown column was asked for.
    """

    frame: pd.DataFrame
    #: The positions in the frame of the view's rows, or None for all of them in order.
    rows: np.ndarray | None = None
    #: If the table was reshaped from wide format: each attribute's column for each alternative.
    wide_columns: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    #: The column that names the alternative.
    alt: Hashable | None = None
    #: Whether the frame has the column `OPTOUT`. The opt-out's attributes may then be missing.
    has_optout: bool = False
    #: Whether its rows were added, for a dual response. It is then no level of `C(alt)`.
    optout_is_added: bool = False

    def __len__(self) -> int:
        return len(self.frame if self.rows is None else self.rows)

    @property
    def positions(self) -> np.ndarray:
        """The position in the frame of each row."""
        return np.arange(len(self.frame)) if self.rows is None else self.rows

    @property
    def is_joined(self) -> bool:
        """Whether the index holds the rows of the several tables that this one was joined from."""
        names = self.frame.index.names
        return len(names) > 1 and all(str(name).startswith(SOURCE_ROW_PREFIX) for name in names)

    @property
    def optout_rows(self) -> np.ndarray:
        """A mask of the opt-out's rows."""
        return self.column(OPTOUT).to_numpy() == 1 if self.has_optout else np.zeros(len(self), bool)

    @property
    def without_optout(self) -> Self:
        """The same rows, with the opt-out treated like any alternative.

        This is for columns that describe a person or a situation, and so may never be missing.
        """
        return replace(self, has_optout=False)

    def with_optout(self, wanted: Any, *, required: bool) -> Self:
        """Return the table with the column `OPTOUT`, which is 1 for the alternative `wanted`."""
        if self.alt is None:
            raise InputError("optout needs the alternatives' labels; name the alt column")
        codes, values = self.codes(self.alt, "given as alt")
        code = self.find(self.alt, wanted, [label(each) for each in values])
        if code is None and required:
            raise unknown("alternative", wanted, values, "given as optout")
        flags = (codes == code).astype(np.int8)
        if OPTOUT in self.frame and not self.column(OPTOUT).eq(flags).all():
            raise InputError(
                f"column {show(OPTOUT)} has the name that the opt-out's constant needs; rename it"
            )
        return replace(self, frame=self.frame.assign(**{OPTOUT: flags}), has_optout=True)

    def on_frame(self, values: np.ndarray) -> np.ndarray:
        """Return a value for each row of the frame, given those for the view. Others get zero."""
        full = np.zeros(len(self.frame))
        full[self.positions] = values
        return full

    def numbers(self, name: Hashable) -> np.ndarray:
        """Return a column as floats, with NaN for missing values."""
        return self.to_numbers(self.column(name))

    def holds_numbers(self, name: Hashable) -> bool:
        """Return whether a column holds numbers, even if stored as text. Value labels are not."""
        column = self.column(name)
        if column.dtype.kind in "biuf":
            return True
        if name in self._value_labels:
            return False
        try:
            self.to_numbers(column)
        except InputError:
            return False
        return True

    def with_values(self, name: Any, values: np.ndarray) -> Self:
        """Return the table with a column set to these values."""
        return replace(self, frame=self.frame.assign(**{name: self.on_frame(values)}))

    @property
    def column_names(self) -> list[Hashable]:
        """The names that a user might type: all but those that reshaping a wide table adds."""
        added = WIDE_ROW, PLACE, *FLAG_COLUMNS.values()
        return [name for name in self.frame.columns if name not in added]

    def column(self, name: Hashable, where: str = "") -> pd.Series:
        """Return the view's rows of a column, whose name must be there exactly once."""
        if not isinstance(name, Hashable) or name not in self.frame.columns:
            raise unknown("column", name, self.column_names, where)
        column = self.frame[name]
        if isinstance(column, pd.DataFrame):
            raise InputError(f"the table has several columns named {show(name)}; rename them")
        return plain(column if self.rows is None else column.take(self.rows))

    def find_all(self, name: Hashable, wanted: Any, labels: list[str]) -> list[int]:
        """Return the positions in `labels` that match a value of the column `name`.

        If the column has value labels, a code also matches its label, and a label its codes.
        """
        if (position := find_label(wanted, labels)) is not None:
            return [position]
        positions = (find_label(each, labels) for each in self._value_labels.synonyms(name, wanted))
        return [position for position in positions if position is not None]

    def find(self, name: Hashable, wanted: Any, labels: list[str]) -> int | None:
        """Return the position that `find_all` finds, or None unless there is exactly one."""
        positions = self.find_all(name, wanted, labels)
        return positions[0] if len(positions) == 1 else None

    def are_equal(self, a: pd.Series, b: pd.Series) -> np.ndarray:
        """Return 1 where two columns are equal, 0 where they differ, and NaN where one is missing.

        If one holds value labels, it may be compared with the labels or with the codes.
        """
        labels, is_text = self._value_labels, (a.dtype.kind == "O", b.dtype.kind == "O")
        if any(is_text) and (a.name in labels or b.name in labels):
            a, b = labels.as_labels(a.name, a, b.name), labels.as_labels(b.name, b, a.name)
        elif is_text[0]:
            a, b = (each.astype(object).map(label, na_action="ignore") for each in (a, b))
        else:
            first, second = self.to_numbers(a), self.to_numbers(b)
            return np.where(np.isnan(first) | np.isnan(second), np.nan, first == second)
        same = a.to_numpy(object, na_value=None) == b.to_numpy(object, na_value=None)
        return np.where(a.isna().to_numpy() | b.isna().to_numpy(), np.nan, same)

    def source_column(self, name: Hashable, row: int) -> Hashable:
        """Return the user's name for a cell's column, which differs if their table was wide."""
        if name not in self.wide_columns:
            return name
        return self.wide_columns[str(name)].get(self.column(self.alt).iloc[row], name)

    def describe_rows(self, positions: Any) -> str:
        """Return some rows as messages name them: "row 7", "rows 66-69" or "rows 2, 5, 9".

        In a joined table it is the first of them: "row 3 of the design with row 8 of the answers".
        """
        in_frame = np.sort(self.positions[np.atleast_1d(positions)])
        index = self.frame.index
        if self.is_joined:
            levels = zip(index.names, index[in_frame[0]], strict=True)
            parts = (name.replace(" ", f" {row} ", 1) for name, row in levels if row != NO_ROW)
            return " with ".join(parts)
        names = list(index[in_frame].unique())
        if len(names) == 1:
            return f"row {show(names[0])}"
        if all(isinstance(name, int) for name in names) and set(np.diff(names)) == {1}:
            return f"rows {names[0]}-{names[-1]}"
        listed, n_more = names[:_MAX_ROWS_LISTED], len(names) - _MAX_ROWS_LISTED
        more = f" and {n_more:,} more" if n_more > 0 else ""
        return f"rows {', '.join(map(show, listed))}{more}"

    def refuse_missing(self, name: Hashable, missing: np.ndarray, advice: str = "") -> None:
        """Raise an InputError if the mask `missing` shows any missing value in a column."""
        if not missing.any():
            return
        advice = advice or self.optout_hint(missing)
        if name in self.wide_columns:
            alternatives = self.column(self.alt).to_numpy()
            alternative = alternatives[missing.argmax()]
            if alternative not in self.wide_columns[str(name)]:
                raise InputError(
                    f"alternative {show(alternative)} has no column for {show(name)}; add one, "
                    f"or if it is zero there, write fillna({name}, 0) in the formula{advice}"
                )
            advice = advice or f". If {show(alternative)} was unavailable there, set available"
            name = self.wide_columns[str(name)][alternative]
            missing = missing & (alternatives == alternative)
        raise InputError(
            f"column {show(name)} has a missing value in "
            f"{self.describe_rows(np.flatnonzero(missing))}; "
            f"fill it in, or leave those choice situations out{advice}"
        )

    def optout_hint(self, missing: np.ndarray) -> str:
        """Return the advice to set `optout`, if a mask is exactly the rows of one alternative."""
        if self.alt is None or self.has_optout:
            return ""
        codes, values = factorize(self.column(self.alt))
        code = codes[missing.argmax()]
        if code < 0 or not np.array_equal(missing, codes == code):
            return ""
        return f". If {show(values[code])} is an opt-out, set optout = {show(values[code])}"

    def to_numbers(self, column: pd.Series) -> np.ndarray:
        """Return a column's values as floats, with NaN for missing ones. Other text is an error.

        A value label counts as its code, as in Stata and SPSS, even if it reads as a number.
        """
        if column.dtype.kind in "biuf":
            return column.to_numpy(dtype=float, na_value=np.nan)
        if column.dtype.kind in "cmM":
            raise InputError(f"column {show(column.name)} holds {column.dtype}; make it numbers")
        codes, values = factorize(column, sort=False)
        numbers = _as_numbers(self._value_labels.as_codes(column.name, values))
        if np.isnan(numbers).all():  # SPSS allows text as codes
            numbers = _as_numbers(values)
        wrong = np.append(np.isnan(numbers), False)[codes]
        if wrong.any():  # the opt-out's missing values may be written as text, such as "NA"
            is_missing = np.array([*(str(each).strip() in MISSING_TEXTS for each in values), False])
            wrong &= ~(is_missing[codes] & self.optout_rows)
        self._check_values(
            column,
            wrong,
            f"a number is needed. Correct it, or write C({column.name}) if it is a category",
        )
        return np.append(numbers, np.nan)[codes]

    def codes(self, name: Hashable, where: str = "") -> tuple[np.ndarray, pd.Index]:
        """Return `factorize` of a column, in which a missing value is an error."""
        codes, values = factorize(self.column(name, where))
        missing = codes < 0
        may_be_merged = missing.any() and not self.frame[name].iloc[:1].isna().any()
        may_be_merged = may_be_merged and missing.mean() >= _MERGED_CELLS_SHARE
        self.refuse_missing(name, missing, _MERGED_CELLS_HINT if may_be_merged else "")
        return codes, values

    def flags(
        self, name: Hashable, where: str = "", advice: str = "", *, missing_is_no: bool = False
    ) -> np.ndarray:
        """Return a column of 1/0, true/false or yes/no as booleans."""
        column = self.column(name, where)
        codes, values = factorize(column)
        if not missing_is_no:
            self.refuse_missing(name, codes < 0)
        flags = np.append(self.flags_of(name, values), 0)
        need = f"1/0, true/false or yes/no is needed{advice}"
        self._check_values(column, np.isnan(flags)[codes], need)
        return (flags == 1)[codes]

    def flags_of(self, name: Hashable, values: pd.Index) -> np.ndarray:
        """Return `as_flags` of a column's values, or of their codes if that fails for fewer."""
        readings = as_flags(values), as_flags(self._value_labels.as_codes(name, values))
        return min(readings, key=lambda flags: np.isnan(flags).sum())

    @property
    def _value_labels(self) -> ValueLabels:
        return ValueLabels.of(self.frame)

    def _check_values(self, column: pd.Series, wrong: np.ndarray, need: str) -> None:
        """Raise an InputError for the first value that is `wrong`, saying what is needed."""
        if wrong.any():
            row = int(wrong.argmax())
            name = self.source_column(column.name, row)
            raise InputError(
                f"column {show(name)} has {show(column.iloc[row])} in {self.describe_rows(row)}, "
                f"where {need}"
            )


def largest_exact_integer(dtype: Any) -> int:
    """Return the size up to which a float32 or a float64 holds every integer exactly."""
    return 2**24 if dtype.itemsize == 4 else 2**53


def _as_numbers(values: pd.Index) -> np.ndarray:
    return pd.to_numeric(values.astype(object), errors="coerce").to_numpy(dtype=float)


def factorize(column: pd.Series, *, sort: bool = True) -> tuple[np.ndarray, pd.Index]:
    """Return a code for each row, and the distinct values that the codes index.

    The values are in sorted order, or in a categorical's own. A missing value has the code −1. So
    callers append an entry for missing values to an array by value, and index it with the codes.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _drop_unused_values(column.cat.codes.to_numpy(), column.cat.categories)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i" and len(column):
        lowest, highest = int(column.min()), int(column.max())
        if highest - lowest < len(column):  # counting is several times faster than hashing
            return _drop_unused_values(
                column.to_numpy(np.int64) - lowest, pd.RangeIndex(lowest, highest + 1)
            )
    if column.dtype == float and sort and not column.hasnans:  # hashing is slow for many values
        distinct, codes = np.unique(column.to_numpy(), return_inverse=True)
        return codes, pd.Index(distinct)
    try:
        codes, values = pd.factorize(column, sort=sort)
    except TypeError:  # values of kinds that cannot be compared or hashed
        codes, values = pd.factorize(column.map(label, na_action="ignore"), sort=sort)
    return codes, values


def factorize_labels(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Return codes and distinct values as text, merging values such as 3 and "3"."""
    codes, values = factorize(column)
    merged, labels = pd.factorize(np.array([*map(label, values), None], dtype=object))
    return merged[codes], list(labels)


def _drop_unused_values(codes: np.ndarray, values: pd.Index) -> tuple[np.ndarray, pd.Index]:
    """Return the codes and values, renumbered without the values that no row has."""
    used = np.zeros(len(values) + 1, dtype=bool)  # the last entry is for missing values
    used[codes] = True
    if not used[:-1].all():
        codes = np.append(np.cumsum(used[:-1]) - 1, -1)[codes]
    return codes, pd.Index(values[used[:-1]].array)
