"""Columns of a user's table, read with messages that name the row at fault."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, fold, label, show, unknown

_FLAGS = dict.fromkeys(["1", "1.0", "true", "t", "yes", "y"], 1.0)
_FLAGS |= dict.fromkeys(["0", "0.0", "false", "f", "no", "n"], 0.0)


@dataclass(frozen=True)
class Table:
    """Some rows of a frame, in a chosen order. Messages name rows by the frame's index."""

    frame: pd.DataFrame
    #: Positions in the frame; None for all of it.
    rows: np.ndarray | None = None
    #: Where a wide table was stacked: for each attribute, each alternative's own column.
    origins: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.frame if self.rows is None else self.rows)

    @property
    def positions(self) -> np.ndarray:
        return np.arange(len(self.frame)) if self.rows is None else self.rows

    def on_frame(self, values: np.ndarray) -> np.ndarray:
        """Values for these rows, at their positions in the frame. The other rows get zero."""
        full = np.zeros(len(self.frame))
        full[self.positions] = values
        return full

    def column(self, name: Hashable, where: str = "") -> pd.Series:
        if not isinstance(name, Hashable) or name not in self.frame.columns:
            raise unknown("column", name, self.frame.columns, where)
        column = self.frame[name]
        if isinstance(column, pd.DataFrame):
            raise InputError(f"the table has several columns named {show(name)}; rename them")
        return column if self.rows is None else column.take(self.rows)

    def place(self, positions: Any) -> str:
        """For example "row 7", "rows 66-69" or "rows 2, 5, 9"."""
        in_frame = np.sort(self.positions[np.atleast_1d(positions)])
        names = list(self.frame.index[in_frame].unique())
        if len(names) == 1:
            return f"row {show(names[0])}"
        if all(isinstance(name, int) for name in names) and set(np.diff(names)) == {1}:
            return f"rows {names[0]}-{names[-1]}"
        more = f" and {len(names) - 6:,} more" if len(names) > 6 else ""
        return f"rows {', '.join(map(show, names[:6]))}{more}"

    def refuse_gaps(self, name: Hashable, missing: np.ndarray) -> None:
        if not missing.any():
            return
        if name in self.origins:
            alternatives = self.column("alt").to_numpy()
            alternative = alternatives[missing.argmax()]
            if alternative not in self.origins[str(name)]:
                raise InputError(
                    f"alternative {show(alternative)} has no column for {show(name)}; add one, "
                    f"or write fillna({name}, 0) in the formula"
                )
            name = self.origins[str(name)][alternative]
            missing = missing & (alternatives == alternative)
        raise InputError(
            f"column {show(name)} has a gap in {self.place(np.flatnonzero(missing))}; "
            "fill it in, or leave those choice situations out"
        )

    def to_numbers(self, column: pd.Series) -> np.ndarray:
        """A column as floats, with NaN for gaps. Text that is no number is refused."""
        if column.dtype.kind in "biuf":
            return column.to_numpy(dtype=float, na_value=np.nan)
        if column.dtype.kind in "cmM":
            raise InputError(f"column {show(column.name)} holds {column.dtype}; make it numbers")
        codes, values = factorize(column, sort=False)
        numbers = pd.to_numeric(values.astype(object), errors="coerce").to_numpy(dtype=float)
        self._refuse_values(
            column,
            np.append(np.isnan(numbers), False)[codes],
            f"a number is needed. Correct it, or write C({column.name}) if it is a category",
        )
        return np.append(numbers, np.nan)[codes]

    def codes(self, name: Hashable, where: str = "") -> tuple[np.ndarray, pd.Index]:
        """Each row's place among the sorted values of a column that may have no gaps."""
        codes, values = factorize(self.column(name, where))
        self.refuse_gaps(name, codes < 0)
        return codes, values

    def flags(self, name: Hashable, where: str = "", advice: str = "") -> np.ndarray:
        """A column of 1/0, true/false or yes/no."""
        codes, values = self.codes(name, where)
        flags = as_flags(values)
        need = f"1/0, true/false or yes/no is needed{advice}"
        self._refuse_values(self.column(name), np.isnan(flags)[codes], need)
        return (flags == 1)[codes]

    def _refuse_values(self, column: pd.Series, wrong: np.ndarray, need: str) -> None:
        if wrong.any():
            row, name = int(wrong.argmax()), column.name
            if name in self.origins:
                name = self.origins[str(name)].get(self.column("alt").iloc[row], name)
            raise InputError(
                f"column {show(name)} has {show(column.iloc[row])} in {self.place(row)}, "
                f"where {need}"
            )


def as_flags(values: pd.Index) -> np.ndarray:
    """1 or 0 for each value that spells one of them, and NaN for the others."""
    return np.array([_FLAGS.get(fold(value), np.nan) for value in values], dtype=float)


def factorize(column: pd.Series, *, sort: bool = True) -> tuple[np.ndarray, pd.Index]:
    """Codes (−1 for a gap) and distinct values, in sorted or categorical order."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _compact(column.cat.codes.to_numpy(), column.cat.categories)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i" and len(column):
        lowest, highest = int(column.min()), int(column.max())
        if highest - lowest < len(column):  # counting is several times faster than hashing
            return _compact(column.to_numpy(np.int64) - lowest, pd.RangeIndex(lowest, highest + 1))
    try:
        codes, values = pd.factorize(column, sort=sort)
    except TypeError:  # values of kinds that cannot be compared or hashed
        codes, values = pd.factorize(column.map(label, na_action="ignore"), sort=sort)
    return codes, values


def _compact(codes: np.ndarray, values: pd.Index) -> tuple[np.ndarray, pd.Index]:
    """Leave out the values that no code stands for."""
    used = np.zeros(len(values) + 1, dtype=bool)  # the last place is for gaps
    used[codes] = True
    if not used[:-1].all():
        codes = np.append(np.cumsum(used[:-1]) - 1, -1)[codes]
    return codes, pd.Index(values[used[:-1]].array)


def find_label(wanted: Any, labels: list[str]) -> int | None:
    """The place of a label: spelled the same or, failing that, but for case and spacing."""
    if label(wanted) in labels:
        return labels.index(label(wanted))
    alike = [place for place, each in enumerate(labels) if fold(each) == fold(wanted)]
    return alike[0] if len(alike) == 1 else None
