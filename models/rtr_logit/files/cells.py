"""Turns a file's columns of text into numbers, flags or clean labels."""

import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, fold, note, show

from ..data.labels import GAPS
from ..data.table import factorize
from .header import tidy
from .numbers import MARKS, Reading, agreed_mark, proven_marks, read_number
from .request import Parsed, Request

_TRUTH = {"true": 1.0, "false": 0.0}
#: Digits that a float would not give back.
_CODE = re.compile(r"0[0-9]+|[0-9]{16,}")


@dataclass
class TextColumn:
    """Each distinct cell is looked at once, however many rows hold it."""

    column: pd.Series
    is_id: bool

    def __post_init__(self) -> None:
        self._codes, values = factorize(self.column, sort=False)
        self._cells = values.tolist()
        self._texts = [tidy(cell) for cell in self._cells]

    @cached_property
    def _counts(self) -> np.ndarray:
        return np.bincount(self._codes[self._codes >= 0], minlength=len(self._texts))

    @cached_property
    def readings(self) -> list[Reading]:
        """For each distinct cell, or for none if most rows are not numbers."""
        if self.is_id:
            return []
        readings = [_read(cell, text) for cell, text in zip(self._cells, self._texts, strict=True)]
        read = np.array([bool(each.values) for each in readings], dtype=bool)
        gaps = np.array([text in GAPS for text in self._texts], dtype=bool)
        return readings if self._counts[read].sum() > self._counts[~read & ~gaps].sum() else []

    def note_swallowed_rows(self, delimiter: str) -> None:
        """Two stray quotes make one cell of all the rows between them."""
        for code, cell in enumerate(self._cells):
            if isinstance(cell, str) and cell.partition("\n")[2].count(delimiter) > 1:
                place = f"column {show(self.column.name)}, row {self._first_row(code)}"
                note(f"the cell in {place} spans several lines; check it for a stray quote")
                return

    def _first_row(self, code: int) -> Any:
        return self.column.index[int((self._codes == code).argmax())]

    def labels(self) -> pd.Series:
        """Spellings that differ only in case or width become the commonest. Ids keep their case."""
        texts = (
            [unicodedata.normalize("NFKC", t) for t in self._texts] if self.is_id else self._texts
        )
        keys = [fold(text) for text in texts]
        spellings: dict[str, dict[str, int]] = defaultdict(lambda: defaultdict(int))
        for key, text, count in zip(keys, texts, self._counts.tolist(), strict=True):
            spellings[key][text] += count
        usual = {key: max(each, key=lambda t: (each[t], t)) for key, each in spellings.items()}
        if varied := next((each for each in spellings.values() if len(each) > 1), None):
            verdict = "different ids" if self.is_id else "one label"
            both = " and ".join(map(show, varied))
            note(f"in column {show(self.column.name)}, {both} are {verdict}")
        texts = texts if self.is_id else [usual[key] for key in keys]
        if any(character.isdigit() for text in texts for character in text):
            # Perhaps damaged numbers: a formula must not take them for a category unasked.
            return self._spread([text or None for text in texts], object)
        levels = pd.Categorical([*(text or None for text in texts), None])
        return pd.Series(levels.take(self._codes), index=self.column.index)

    def numbers(self, decimal: str | None, delimiter: str | None, usual: str | None) -> pd.Series:
        """Cells that are not numbers stay text, for whoever uses the column to refuse."""
        written = [
            text for text, each in zip(self._texts, self.readings, strict=True) if each.values
        ]
        if all(map(str.isdigit, written)) and any(map(_CODE.fullmatch, written)):
            return self._spread([np.nan if text in GAPS else text for text in self._texts], object)
        name, own = show(self.column.name), proven_marks(self.readings)
        mark = own.pop() if len(own) == 1 else None if own else decimal
        doubtful = next((at for at, each in enumerate(self.readings) if each.is_ambiguous), None)
        if doubtful is not None and mark is None:
            mark = self._by_convention(doubtful, None if own else delimiter, usual)
        currencies = {each.currency for each in self.readings} - {""}
        if len(currencies) > 1:
            note(f"column {name} mixes {' and '.join(sorted(currencies))}, so it stays text")
            return self.labels()

        values: list[Any] = []
        for reading, text in zip(self.readings, self._texts, strict=True):
            otherwise = next(iter(reading.values.values()), np.nan if text in GAPS else text)
            values.append(reading.values.get(mark or ".", otherwise))
        special = (at for at, text in enumerate(self._texts) if not _is_plain(text, values[at]))
        if (example := next(special, None) if doubtful is None else doubtful) is not None:
            note(
                f"in column {name}, {show(self._texts[example])} is read as {values[example]:.15g}"
            )
        return self._spread(values, object if any(isinstance(v, str) for v in values) else float)

    def _by_convention(self, doubtful: int, delimiter: str | None, usual: str | None) -> str:
        """Commas between fields go with decimal points. So do tabs, unless a number has a comma."""
        text, readings = self._texts[doubtful], self.readings[doubtful].values
        if usual is not None and (delimiter != "," or "," in text):
            return usual
        if delimiter == "," and "," in text:
            return "."
        if delimiter in (",", "\t", " ", "|") and "," not in text and not self._looks_grouped():
            return "."
        row = self._first_row(doubtful)
        raise InputError(
            f"column {show(self.column.name)} has {show(text)} in row {row}, which may be "
            f'{readings["."]:g} or {readings[","]:g}; set decimal to "." for the first or "," '
            "for the second"
        )

    def _looks_grouped(self) -> bool:
        """Like 980 beside 1.720: as decimals these would share neither a format nor a size."""
        sizes = [
            (abs(each.values["."]), each.is_ambiguous) for each in self.readings if each.values
        ]
        whole = [size for size, is_ambiguous in sizes if size and not is_ambiguous]
        dotted = [size for size, is_ambiguous in sizes if is_ambiguous]
        padded = any(round(size, 2) == size for size in dotted)
        return bool(whole) and (padded or min(whole) > max(dotted))

    def _spread(self, values: list[Any], dtype: type) -> pd.Series:
        cells = np.array([*values, np.nan], dtype=dtype)[self._codes]
        return pd.Series(cells, index=self.column.index, dtype=dtype)


def _read(cell: Any, text: str) -> Reading:
    if isinstance(cell, int | float | Decimal) and -1e300 < cell < 1e300:
        return Reading(dict.fromkeys(MARKS, float(cell)))
    if fold(text) in _TRUTH:
        return Reading(dict.fromkeys(MARKS, _TRUTH[fold(text)]))
    return read_number(text)


def _is_plain(text: str, value: Any) -> bool:
    """Whether there is nothing to tell about how the text was read."""
    return isinstance(value, str) or text in GAPS or not text.strip("0123456789.+-eE")


def clean(parsed: Parsed, request: Request) -> pd.DataFrame:
    """Convert the text columns. Each one's own numbers settle its decimal mark first.

    Only text files have a delimiter. In the other formats, categories are kept as declared.
    """
    frame, delimiter = parsed.frame.copy(deep=False), parsed.delimiter
    texts = {
        at: TextColumn(frame.iloc[:, at], request.is_id(frame.columns[at]))
        for at, dtype in enumerate(frame.dtypes)
        if dtype.kind == "O"
        and (delimiter is not None or not isinstance(dtype, pd.CategoricalDtype))
    }
    readings = (each for column in texts.values() for each in column.readings)
    decimal = request.given.decimal or parsed.decimal or agreed_mark(readings)
    if decimal == ",":
        note("numbers have decimal commas")
    for at, column in texts.items():
        if delimiter is not None:
            column.note_swallowed_rows(delimiter)
        if column.readings:
            frame.isetitem(at, column.numbers(decimal, delimiter, request.usual.decimal))
        else:
            frame.isetitem(at, column.labels())
    return frame
