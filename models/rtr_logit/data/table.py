"""Columns of a user's table, read with messages that name the row at fault."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, label, show, unknown
from adaptive_rtr.tables.frames import plain

from .labels import GAPS, ValueLabels, as_flags, find_label

#: The column that is 1 on the opt-out's rows, and so the name of its constant.
OPTOUT = "optout"
#: How the index's levels are named, where each row was joined from several tables.
ROW_OF = "row of the "
NO_ROW = -1


@dataclass(frozen=True)
class Table:
    """Some rows of a frame, in a chosen order. Messages name rows by the frame's index."""

    frame: pd.DataFrame
    #: Positions in the frame; None for all of it.
    rows: np.ndarray | None = None
    #: Where a wide table was stacked: for each attribute, each alternative's own column.
    origins: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    #: The column that names the alternative.
    alt: Hashable | None = None
    has_optout: bool = False

    def __len__(self) -> int:
        return len(self.frame if self.rows is None else self.rows)

    @property
    def positions(self) -> np.ndarray:
        return np.arange(len(self.frame)) if self.rows is None else self.rows

    @property
    def optout_rows(self) -> np.ndarray:
        return self.column(OPTOUT).to_numpy() == 1 if self.has_optout else np.zeros(len(self), bool)

    @property
    def without_optout(self) -> Self:
        """For what describes a person or a situation, and so is never blank."""
        return replace(self, has_optout=False)

    def with_optout(self, wanted: Any, *, required: bool) -> Self:
        if self.alt is None:
            raise InputError("optout needs the alternatives' labels; name the alt column")
        codes, values = self.codes(self.alt, "given as alt")
        place = self.find(self.alt, wanted, [label(each) for each in values])
        if place is None and required:
            raise unknown("alternative", wanted, values, "given as optout")
        flags = (codes == place).astype(np.int8)
        if OPTOUT in self.frame and not self.column(OPTOUT).eq(flags).all():
            raise InputError(
                f"column {show(OPTOUT)} has the name that the opt-out's constant needs; rename it"
            )
        return replace(self, frame=self.frame.assign(**{OPTOUT: flags}), has_optout=True)

    def on_frame(self, values: np.ndarray) -> np.ndarray:
        """Values for these rows, at their positions in the frame. The other rows get zero."""
        full = np.zeros(len(self.frame))
        full[self.positions] = values
        return full

    def numbers(self, name: Hashable) -> np.ndarray:
        return self.to_numbers(self.column(name))

    def with_values(self, name: Any, values: np.ndarray) -> Self:
        return replace(self, frame=self.frame.assign(**{name: self.on_frame(values)}))

    def column(self, name: Hashable, where: str = "") -> pd.Series:
        if not isinstance(name, Hashable) or name not in self.frame.columns:
            raise unknown("column", name, self.frame.columns, where)
        column = self.frame[name]
        if isinstance(column, pd.DataFrame):
            raise InputError(f"the table has several columns named {show(name)}; rename them")
        return plain(column if self.rows is None else column.take(self.rows))

    def find_all(self, name: Hashable, wanted: Any, labels: list[str]) -> list[int]:
        """The places of a column's value among labels, by its code or its value label too."""
        if (place := find_label(wanted, labels)) is not None:
            return [place]
        places = (find_label(each, labels) for each in self._labels.others(name, wanted))
        return [place for place in places if place is not None]

    def find(self, name: Hashable, wanted: Any, labels: list[str]) -> int | None:
        places = self.find_all(name, wanted, labels)
        return places[0] if len(places) == 1 else None

    def origin(self, name: Hashable, row: int) -> Hashable:
        """The user's own column, from which a cell of a stacked table came."""
        if name not in self.origins:
            return name
        return self.origins[str(name)].get(self.column(self.alt).iloc[row], name)

    def place(self, positions: Any) -> str:
        """For example "row 7", "rows 66-69" or "rows 2, 5, 9"."""
        in_frame = np.sort(self.positions[np.atleast_1d(positions)])
        index = self.frame.index
        if index.nlevels > 1 and all(str(name).startswith(ROW_OF) for name in index.names):
            levels = zip(index.names, index[in_frame[0]], strict=True)
            parts = (name.replace(" ", f" {row} ", 1) for name, row in levels if row != NO_ROW)
            return " with ".join(parts)
        names = list(index[in_frame].unique())
        if len(names) == 1:
            return f"row {show(names[0])}"
        if all(isinstance(name, int) for name in names) and set(np.diff(names)) == {1}:
            return f"rows {names[0]}-{names[-1]}"
        more = f" and {len(names) - 6:,} more" if len(names) > 6 else ""
        return f"rows {', '.join(map(show, names[:6]))}{more}"

    def refuse_gaps(self, name: Hashable, missing: np.ndarray, advice: str = "") -> None:
        if not missing.any():
            return
        advice = advice or self.optout_hint(missing)
        if name in self.origins:
            alternatives = self.column(self.alt).to_numpy()
            alternative = alternatives[missing.argmax()]
            if alternative not in self.origins[str(name)]:
                raise InputError(
                    f"alternative {show(alternative)} has no column for {show(name)}; add one, "
                    f"or write fillna({name}, 0) in the formula{advice}"
                )
            name = self.origins[str(name)][alternative]
            missing = missing & (alternatives == alternative)
        raise InputError(
            f"column {show(name)} has a gap in {self.place(np.flatnonzero(missing))}; "
            f"fill it in, or leave those choice situations out{advice}"
        )

    def optout_hint(self, blank: np.ndarray) -> str:
        """What to do, if these are all the rows of one alternative."""
        if self.alt is None or self.has_optout:
            return ""
        codes, values = factorize(self.column(self.alt))
        code = codes[blank.argmax()]
        if code < 0 or not np.array_equal(blank, codes == code):
            return ""
        return f". If {show(values[code])} is an opt-out, set optout = {show(values[code])}"

    def to_numbers(self, column: pd.Series) -> np.ndarray:
        """A column as floats, with NaN for gaps. Text that is no number is refused."""
        if column.dtype.kind in "biuf":
            return column.to_numpy(dtype=float, na_value=np.nan)
        if column.dtype.kind in "cmM":
            raise InputError(f"column {show(column.name)} holds {column.dtype}; make it numbers")
        codes, values = factorize(column, sort=False)
        numbers = self._by_label_or_code(column.name, values, _as_numbers)
        wrong = np.append(np.isnan(numbers), False)[codes]
        if wrong.any():  # the opt-out's blanks may be written as text
            blank = np.array([*(str(each).strip() in GAPS for each in values), False])
            wrong &= ~(blank[codes] & self.optout_rows)
        self._refuse_values(
            column,
            wrong,
            f"a number is needed. Correct it, or write C({column.name}) if it is a category",
        )
        return np.append(numbers, np.nan)[codes]

    def codes(self, name: Hashable, where: str = "") -> tuple[np.ndarray, pd.Index]:
        """Each row's place among the sorted values of a column that may have no gaps."""
        codes, values = factorize(self.column(name, where))
        self.refuse_gaps(name, codes < 0)
        return codes, values

    def flags(
        self, name: Hashable, where: str = "", advice: str = "", *, blank_is_no: bool = False
    ) -> np.ndarray:
        """A column of 1/0, true/false or yes/no."""
        codes, values = factorize(column := self.column(name, where))
        self.refuse_gaps(name, (codes < 0) & (not blank_is_no))
        flags = np.append(self._by_label_or_code(name, values, as_flags), 0)
        need = f"1/0, true/false or yes/no is needed{advice}"
        self._refuse_values(column, np.isnan(flags)[codes], need)
        return (flags == 1)[codes]

    @property
    def _labels(self) -> ValueLabels:
        return ValueLabels.of(self.frame)

    def _by_label_or_code(
        self, name: Hashable, values: pd.Index, read: Callable[[pd.Index], np.ndarray]
    ) -> np.ndarray:
        numbers = read(values)
        if name in self._labels and np.isnan(numbers).any():
            return read(self._labels.as_codes(name, values))
        return numbers

    def _refuse_values(self, column: pd.Series, wrong: np.ndarray, need: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(
                f"column {show(self.origin(column.name, row))} has {show(column.iloc[row])} in "
                f"{self.place(row)}, where {need}"
            )


def _as_numbers(values: pd.Index) -> np.ndarray:
    return pd.to_numeric(values.astype(object), errors="coerce").to_numpy(dtype=float)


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


def factorize_labels(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """As `factorize`, with values that have one `label` merged."""
    codes, values = factorize(column)
    merged, labels = pd.factorize(np.array([*map(label, values), None], dtype=object))
    return merged[codes], list(labels)


def _compact(codes: np.ndarray, values: pd.Index) -> tuple[np.ndarray, pd.Index]:
    """Leave out the values that no code stands for."""
    used = np.zeros(len(values) + 1, dtype=bool)  # the last place is for gaps
    used[codes] = True
    if not used[:-1].all():
        codes = np.append(np.cumsum(used[:-1]) - 1, -1)[codes]
    return codes, pd.Index(values[used[:-1]].array)
