"""CSV, TSV and Biogeme's .dat: looks at the first rows, and lets pandas parse the rest."""

import itertools
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..errors import InputError, note, show
from .dialect import after_records, check_size, first_rows, records, settle_dialect, text_lines
from .header import find_header, tidy
from .numbers import GAPS, agreed_mark, read_number

#: Given to pandas where the decimal mark is in doubt, so that such numbers stay text.
_NO_MARK = "\x01"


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
    on_disk = path.read_bytes()
    raw, delimiter = settle_dialect(to_utf8(on_disk), delimiter)
    rows = first_rows(raw, delimiter)
    top = find_header(rows, header_row)
    header, body = [tidy(cell) for cell in rows[top]], rows[top + 1 :]
    width = max(map(len, rows[top:]))
    if len(raw) > limits.TABLE_CELLS // max(width, 1):
        check_size(raw.count(b"\n") + 1, width)
    if any(map(any, rows[:top])):
        note(f"the header is in row {top + 1}; what is above it was skipped (else set header_row)")

    decimal, options = _parser_options(body, width, delimiter, decimal)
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


def _parser_options(
    body: list[list[str]], width: int, delimiter: str, decimal: str | None
) -> tuple[str | None, dict[str, Any]]:
    """The decimal mark, if the first rows settle it, and how pandas should read each column."""
    readings = [
        [read_number(cell) for cell in set(column) if cell not in GAPS]
        for column in itertools.zip_longest(*body, fillvalue="")
    ]
    numeric = {at for at, column in enumerate(readings) if column and all(r.values for r in column)}
    worded = [at for at, column in enumerate(readings) if column and at not in numeric]
    decimal = decimal or agreed_mark(each for at in numeric for each in readings[at])
    return decimal, {
        "sep": delimiter,
        "names": range(width),
        "decimal": decimal if decimal not in (None, delimiter) else _NO_MARK,
        "na_values": {at: GAPS if at in numeric else [""] for at in range(width)},
        "dtype": dict.fromkeys(worded, "category"),  # spares a string for every cell
    }


def _parse(raw: bytes, path: Path | None, top: int, options: dict[str, Any]) -> pd.DataFrame:
    """`path` is a file with the same bytes, whose first line is the header."""
    source = path or after_records(raw, options["sep"], top + 1)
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
    """A row with a field too many or too few may have all its values in the wrong columns.

    pandas pads short rows, and version 2 misses a long one that starts one of its chunks.
    """
    if frame.shape[1] > width and (beyond := frame.iloc[:, width:].notna().any(axis=1)).any():
        raise _too_many_fields(beyond.idxmax(), delimiter)
    start = after_records(raw, delimiter, frame.index.start - 1).tell()
    surplus = raw.count(delimiter.encode(), start) - (frame.shape[1] - 1) * len(frame)
    suspects = frame[frame[width - 1].isna()].dropna(how="all").index
    if surplus <= 0 and not (len(suspects) and (surplus or b'"' in raw)):
        return
    body = itertools.islice(records(text_lines(raw), delimiter), frame.index.start - 1, None)
    short = []
    for number, row in enumerate(body, start=frame.index.start):
        if len(row) > width and any(map(str.strip, row[width:])):
            raise _too_many_fields(number, delimiter)
        if len(row) < width and any(map(str.strip, row)):
            short.append(number)
    if short:
        note(
            f"{len(short):,} row(s), from row {short[0]}, have fewer fields than the header; "
            "their last columns were taken as empty"
        )
