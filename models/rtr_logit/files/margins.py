"""Sets aside what surrounds a table: totals, notes, stray cells, and empty rows and columns."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, fold, note, show

from .header import UNNAMED, Row, holds_numbers, is_number, is_word, tidy
from .request import SAMPLE_ROWS

MOST_FOOTER_ROWS = 50
SAMPLE_CELLS = 10_000
#: A column that is filled in this share of the first rows is part of what a row of data has.
USUALLY = 0.6
_TOTAL = re.compile(r"((grand|sub) ?)?(totals?|sum|mean|average)\b")


def without_footer(frame: pd.DataFrame) -> pd.DataFrame:
    """The table down to its last row of data."""
    filled = np.flatnonzero(~_empty_rows(frame))
    tail = filled[1:][-MOST_FOOTER_ROWS:]
    if not len(tail):
        return frame
    sample = filled[: min(20 + SAMPLE_CELLS // frame.shape[1], SAMPLE_ROWS)]
    body = _Body(frame, _texts(frame, sample))
    rows, numbers = _texts(frame, tail), frame.index[tail]
    after_blank = np.diff(frame.index[filled[-len(tail) - 1 :]]) > 1

    end = start = len(rows)
    while start and body.is_sparse(rows[start - 1]):
        start -= 1
        end = start if after_blank[start] else end
    while end and (body.is_remark(rows[end - 1]) or body.is_totals(rows[end - 1], tail[end - 1])):
        end -= 1
    if end == len(rows):
        return frame
    for number, row in zip(numbers[end:], rows[end:], strict=True):
        if text := next(filter(None, row), None):
            note(f"row {number} ({show(text)}) is below the table, and was set aside")
    return frame.iloc[: filled[len(filled) - len(tail) + end - 1] + 1]


@dataclass
class _Body:
    """What the rows of data are like."""

    frame: pd.DataFrame
    sample: list[Row]

    @cached_property
    def usual(self) -> list[int]:
        shares = np.mean([[bool(text) for text in row] for row in self.sample], axis=0)
        return np.flatnonzero(shares >= USUALLY).tolist()

    def is_sparse(self, row: Row) -> bool:
        return sum(bool(row[at]) for at in self.usual) < len(self.usual) / 2

    def is_remark(self, row: Row) -> bool:
        """It has few cells, no number where the table has some, and no label of the table."""
        places = [at for at, text in enumerate(row) if is_word(text) or (text and at in self.usual)]
        return self.is_sparse(row) and all(self._is_new_word(row, at) for at in places)

    def is_totals(self, row: Row, position: int) -> bool:
        """It starts with a blank or a word of its own, and says so, or adds up, or has holes."""
        lead = next(iter(self.usual), None)
        if lead is None or (row[lead] and not self._is_new_word(row, lead)):
            return False
        among_numbers = holds_numbers(each[lead] for each in self.sample)
        has_holes = not all(row[at] for at in self.usual)
        if _TOTAL.match(fold(next(filter(None, row), ""))):
            return among_numbers or has_holes or self._adds_up(row, position)
        if row[lead] and among_numbers and has_holes:
            return True
        return (among_numbers or has_holes) and self._adds_up(row, position)

    def _is_new_word(self, row: Row, at: int) -> bool:
        if not is_word(row[at]):
            return False
        counts = self.frame.iloc[:, at].value_counts()
        return not any(tidy(cell) == row[at] for cell in counts.index[counts > 1])

    def _adds_up(self, row: Row, position: int) -> bool:
        places = [at for at in self.usual if is_number(row[at])]
        numbers = self.frame.iloc[: position + 1, places].astype(object)
        numbers = numbers.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
        sums = np.nansum(numbers[:-1], axis=0)
        equal = np.isclose(sums, numbers[-1], rtol=1e-4) & (sums != 0)
        return position > 2 and equal.sum() > len(places) / 2


def _texts(frame: pd.DataFrame, positions: np.ndarray) -> list[Row]:
    cells = frame.iloc[positions].to_numpy(dtype=object)
    return [[tidy(cell) for cell in row] for row in np.where(pd.isna(cells), None, cells)]


def _empty_rows(frame: pd.DataFrame) -> np.ndarray:
    empty = np.ones(len(frame), dtype=bool)
    for at in range(frame.shape[1]):
        if not (empty := empty & frame.iloc[:, at].isna().to_numpy()).any():
            break
    return empty


def without_blanks(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop rows and unnamed columns that hold nothing, and name the other unnamed columns."""
    if (empty := _empty_rows(frame)).all():
        raise InputError("the table has a header but no rows; check the file, or set header_row")
    names = [name or UNNAMED.format(at + 1) for at, name in enumerate(frame.columns)]
    unnamed = [re.fullmatch(UNNAMED.format("[0-9]+"), name) for name in names]
    kept = np.array(
        [not each or frame.iloc[:, at].notna().any() for at, each in enumerate(unnamed)]
    )
    frame = frame.set_axis(names, axis=1)
    if empty.any():
        note(f"skipped {empty.sum():,} empty row(s)")
    if empty.any() or not kept.all():
        frame = frame.iloc[~empty, kept].copy()
    for at in np.flatnonzero([dtype.kind == "f" for dtype in frame.dtypes]):
        values = frame.iloc[:, at].to_numpy(dtype=float, na_value=np.nan)
        exact = 2**24 if frame.dtypes.iloc[at].itemsize == 4 else 2**53
        if _whole(values[:100], exact) and _whole(values, exact):  # an empty row made them floats
            frame.isetitem(at, values.astype(np.int64))
    return frame


def _whole(values: np.ndarray, exact: int) -> bool:
    return bool(((values == np.round(values)) & (np.abs(values) < exact)).all())
