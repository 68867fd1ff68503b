"""CSV, TSV and Biogeme's .dat: finds the dialect on the first rows, and lets pandas parse."""

import csv
import io
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..errors import InputError, note, show
from .header import count_words, find_header, tidy
from .numbers import GAPS, proven_marks, read_number

#: In order of preference: a comma or a space can also be part of a number.
DELIMITERS = ("\t", ";", "|", ",", " ")
SAMPLE_ROWS = 200
SAMPLE_CELLS = 20_000
#: With a delimiter that fits, this share of the rows have the same number of fields.
REGULAR = 0.6
#: Given to pandas where the decimal mark is in doubt, so that such numbers stay text.
_NO_MARK = "\x01"
_DECLARATION = re.compile(rb'"?sep=([^\r\n])"?[^\w\r\n]*[\r\n]', re.IGNORECASE)


@dataclass(frozen=True)
class Parsed:
    """A file's cells, indexed by its own row numbers."""

    frame: pd.DataFrame
    #: The decimal mark, where the format or the first rows have settled it.
    decimal: str | None = None
    delimiter: str | None = None


def read_delimited(
    path: Path,
    to_utf8: Callable[[bytes], bytes],
    delimiter: str | None,
    decimal: str | None,
    header_row: int | None,
    is_id: Callable[[str], bool],
) -> Parsed:
    raw = to_utf8(on_disk := path.read_bytes())
    if b"\0" in raw:
        raise InputError("the file has zero bytes among its text, so it is damaged; save it again")
    if raw.count(b"\r", 0, 100_000) > raw.count(b"\r\n", 0, 100_000):
        raw = raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if declared := _DECLARATION.match(raw):
        delimiter = delimiter or declared[1].decode(errors="replace")
        raw = raw[declared.end() - 1 :]  # the line stays, empty, so that rows keep their numbers
    delimiter = delimiter or _find_delimiter(raw)
    if len(delimiter.encode()) != 1 or delimiter in '"\r\n':
        raise InputError(f'delimiter must be one character, like ";", not {show(delimiter)}')
    if delimiter == " ":
        raw = re.sub(rb"(?m)^[ \t]+|[ \t]+(?=\r?$)", b"", re.sub(rb"[ \t]+", b" ", raw))

    rows = _sample(raw, delimiter)
    top = find_header(rows, header_row)
    header, body = [tidy(cell) for cell in rows[top]], rows[top + 1 :]
    width = max(map(len, rows[top:]))
    if len(raw) > limits.TABLE_CELLS // max(width, 1):
        _check_size(raw.count(b"\n") + 1, width)
    if any(map(any, rows[:top])):
        note(f"the header is in row {top + 1}; what is above it was skipped (else set header_row)")

    readings = [
        [read_number(cell) for cell in set(column) if cell not in GAPS]
        for column in itertools.zip_longest(*body, fillvalue="")
    ]
    numeric = [at for at, column in enumerate(readings) if column and all(r.values for r in column)]
    proven = proven_marks(r for at in numeric for r in readings[at])
    decimal = decimal or (proven.pop() if len(proven) == 1 else None)
    options: dict[str, Any] = {
        "sep": delimiter,
        "names": range(width),
        "decimal": decimal if decimal not in (None, delimiter) else _NO_MARK,
        "na_values": {at: GAPS if at in numeric else [""] for at in range(width)},
    }
    worded = [at for at, column in enumerate(readings) if column and at not in numeric]
    options["dtype"] = dict.fromkeys(worded, "category")  # spares a string for every cell
    # Given a path, pandas can parse on several threads.
    unchanged = path if raw is on_disk and top == 0 and b'"' not in raw[:100_000] else None
    frame = _parse(raw, unchanged, top, options)
    # As numbers, the ids 1.1 and 1.10 would be one, and so would two with twenty digits.
    if inexact := [at for at, name in enumerate(header) if is_id(name) and _is_inexact(frame[at])]:
        options["dtype"] |= dict.fromkeys(inexact, str)
        frame = _parse(raw, unchanged, top, options)

    frame.index = pd.RangeIndex(top + 2, top + 2 + len(frame))
    _check_widths(frame, raw, delimiter, len(header))
    return Parsed(frame.iloc[:, : len(header)].set_axis(header, axis=1), decimal, delimiter)


def _check_size(rows: int, columns: int) -> None:
    if columns > limits.TABLE_COLUMNS or rows * columns > limits.TABLE_CELLS:
        raise InputError(
            f"the table has {rows:,} rows and {columns:,} columns, over the limit of "
            f"{limits.TABLE_COLUMNS:,} columns or {limits.TABLE_CELLS:,} cells; leave some out"
        )


def _lines(raw: bytes) -> Iterator[str]:
    return (line.decode(errors="replace") for line in io.BytesIO(raw))


def _records(lines: Iterator[str], delimiter: str) -> Iterator[list[str]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")
    try:
        yield from reader
    except csv.Error as error:
        cause = str(error).partition(" - ")[0]
        raise InputError(
            f"row {reader.line_num} cannot be split into fields ({cause}); "
            "look for a stray quote or line end"
        ) from None


def _sample(raw: bytes, delimiter: str) -> list[list[str]]:
    rows: list[list[str]] = []
    for row in itertools.islice(_records(_lines(raw), delimiter), SAMPLE_ROWS):
        _check_size(1, len(row))
        rows.append(row)
        if len(rows) > 20 and len(rows) * len(row) > SAMPLE_CELLS:
            break
    return rows


def _after_records(raw: bytes, delimiter: str, count: int) -> io.BytesIO:
    stream = io.BytesIO(raw)
    lines = (line.decode(errors="replace") for line in stream)
    list(itertools.islice(_records(lines, delimiter), count))
    return stream


def _find_delimiter(raw: bytes) -> str:
    """The first that splits most rows, and a row of words among them, into equally many fields."""
    shares = {}
    for delimiter in DELIMITERS:
        if delimiter.encode() not in raw[:100_000]:
            continue
        lines = list(itertools.islice(_lines(raw[:4_000_000]), SAMPLE_ROWS))
        if delimiter == " ":
            lines = [" ".join(line.split()) for line in lines]
        rows = [row for row in _records(iter(lines), delimiter) if any(map(str.strip, row))]
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        _check_size(1, width)
        if width > 1 and any(count_words(row) > 1 for row in rows[:50]):
            shares[delimiter] = min(count / len(rows), REGULAR)
    if not shares:
        raise InputError(
            "the file has no header of two or more columns that commas, semicolons, tabs or "
            "spaces separate; add one, or set delimiter"
        )
    delimiter = max(shares, key=shares.__getitem__)
    if delimiter != ",":
        note(f"fields are separated by {'tabs' if delimiter == chr(9) else show(delimiter)}")
    return delimiter


def _parse(raw: bytes, path: Path | None, top: int, options: dict[str, Any]) -> pd.DataFrame:
    """`path` is a file with the same bytes, whose first line is the header."""
    source = path or _after_records(raw, options["sep"], top + 1)
    skipped = 0 if path is None else 1
    # Skipping spaces halves pandas' speed, and matters only where they hide an opening quote.
    spaced_quotes = options["sep"] != " " and b'"' in raw and b' "' in raw
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            return pd.read_csv(
                source,
                skiprows=skipped,
                compression=None,
                header=None,
                index_col=False,
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=spaced_quotes,
                **options,
            )
    except (ValueError, OverflowError) as error:
        if found := re.search(r"fields in line (\d+)", str(error)):
            raise _too_many_fields(int(found[1]) + top + 1 - skipped, options["sep"]) from None
        if found := re.search(r"inside string starting at row (\d+)", str(error)):
            row = int(found[1]) + top + 2 - skipped
            raise InputError(f"row {row} opens a quote that never closes; remove it") from None
        raise InputError(f"the file cannot be parsed ({error}); save it again as CSV") from None


def _too_many_fields(row: int, delimiter: str) -> InputError:
    return InputError(
        f"row {row} has more fields than the header; put quotes around a value that holds "
        f"{show(delimiter)}, name every column, or set delimiter or header_row"
    )


def _is_inexact(column: pd.Series) -> bool:
    if column.dtype.kind != "f":
        return column.dtype == object  # numbers in some of pandas' chunks, and text in others
    values = column.dropna().to_numpy()
    return bool(((values != np.round(values)) | (np.abs(values) >= 2**53)).any())


def _check_widths(frame: pd.DataFrame, raw: bytes, delimiter: str, width: int) -> None:
    """A row with a field too many or too few may have all its values in the wrong columns."""
    if frame.shape[1] > width and (beyond := frame.iloc[:, width:].notna().any(axis=1)).any():
        raise _too_many_fields(beyond.idxmax(), delimiter)
    if not frame[width - 1].hasnans:
        return
    suspects = frame[frame[width - 1].isna()].dropna(how="all").index
    if not len(suspects):
        return
    records = itertools.islice(_records(_lines(raw), delimiter), suspects[-1])
    evenly = raw.count(delimiter.encode()) == (frame.shape[1] - 1) * (len(frame) + 1)
    if evenly and b'"' not in raw:
        return
    sizes = np.fromiter(map(len, records), dtype=int)
    if len(sizes) == suspects[-1] and len(short := suspects[sizes[suspects - 1] < width]):
        note(
            f"{len(short):,} row(s), from row {short[0]}, have fewer fields than the header; "
            "their last columns were taken as empty"
        )
