"""CSV, TSV and Biogeme's .dat: looks at the first rows, and lets pandas parse the rest."""

import itertools
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, note, show

from ..data.labels import GAPS
from .census import take_census
from .dialect import after_records, first_rows, records, settle_dialect, text_lines
from .header import UNNAMED, find_head
from .margins import without_footer
from .numbers import agreed_mark, read_number
from .request import Parsed, Request, check_size
from .text import to_utf8

#: Given to pandas where the decimal mark is in doubt, so that such numbers stay text.
_NO_MARK = "\x01"


def read_delimited(content: bytes, path: Path | None, request: Request) -> Parsed:
    """`path` is a file that holds `content`, if there is one."""
    given, names = request.given, [*request.ids, *request.names]
    raw, delimiter = settle_dialect(
        to_utf8(content, given.encoding, names, request.usual.encoding), request
    )
    rows = first_rows(raw, delimiter)
    header, end = find_head(dict(enumerate(rows, start=1)), request)
    body, start = rows[end:], after_records(raw, delimiter, end).tell()
    if _has_row_names(header, body, delimiter, raw[start : start + 1]):
        note("the first column has no header, so it is taken for R's row names")
        header = [UNNAMED.format(1), *header]
    width, census = max(map(len, [header, *body])), take_census(raw, start, delimiter)
    check_size(census.lines, width)

    decimal, options = _parser_options(body, width, delimiter, given.decimal)
    options["dtype"] |= dict.fromkeys(census.padded & set(range(width)), str)
    # Given a path, pandas can parse on several threads.
    unchanged = path if raw is content and end == 1 and b'"' not in raw[:100_000] else None
    frame = _parse(raw, unchanged, end, options)
    if inexact := [
        at for at, name in enumerate(header) if _is_inexact(frame[at], request.is_id(name))
    ]:
        options["dtype"] |= dict.fromkeys(inexact, str)
        frame = _parse(raw, unchanged, end, options)

    frame.index = pd.RangeIndex(end + 1, end + 1 + len(frame))
    surplus = census.delimiters - (width - 1) * len(frame)
    frame = without_footer(frame)
    _check_widths(frame, raw, delimiter, len(header), surplus)
    return Parsed(frame.iloc[:, : len(header)].set_axis(header, axis=1), decimal, delimiter)


def _has_row_names(header: list[str], body: list[list[str]], delimiter: str, first: bytes) -> bool:
    """As write.table saves them. Between commas, a decimal comma could look the same."""
    rows = [row for row in body if any(row)]
    return (
        all(len(row) == len(header) + 1 for row in rows)
        and any(row[-1].strip() for row in rows)
        and len({row[0] for row in rows}) == len(rows) > 1
        and (delimiter != "," or first == b'"')
    )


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


def _parse(raw: bytes, path: Path | None, end: int, options: dict[str, Any]) -> pd.DataFrame:
    """The rows after row `end`. `path` is a file with the same bytes, and then `end` is 1."""
    source = path or after_records(raw, options["sep"], end)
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
            raise _too_many_fields(int(found[1]) + end - skipped, options["sep"]) from None
        if found := re.search(r"inside string starting at row (\d+)", str(error)):
            row = int(found[1]) + end + 1 - skipped
            raise InputError(f"row {row} opens a quote that never closes; remove it") from None
        raise InputError(f"the file cannot be parsed ({error}); save it again as CSV") from None


def _too_many_fields(row: int, delimiter: str) -> InputError:
    return InputError(
        f"row {row} has more fields than the header; put quotes around a value that holds "
        f"{show(delimiter)}, name every column, or set delimiter or header_row"
    )


def _is_inexact(column: pd.Series, is_id: bool) -> bool:
    """As floats, two numbers of twenty digits would be one, and so would the ids 1.1 and 1.10."""
    if column.dtype.kind != "f":  # perhaps numbers in some of pandas' chunks, and text in others
        return column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed")
    values = column.to_numpy()
    is_long = np.fmax.reduce(values, initial=0) >= 2**53
    return bool(is_long or (is_id and (values % 1 > 0).any()))


def _check_widths(
    frame: pd.DataFrame, raw: bytes, delimiter: str, width: int, surplus: int
) -> None:
    """A row with a field too many or too few may have all its values in the wrong columns.

    pandas pads short rows, and version 2 misses a long one that starts one of its chunks.
    `surplus` counts the delimiters beyond what full rows would have.
    """
    if frame.shape[1] > width and (beyond := frame.iloc[:, width:].notna().any(axis=1)).any():
        raise _too_many_fields(beyond.idxmax(), delimiter)
    suspects = frame[frame[width - 1].isna()].dropna(how="all").index
    if surplus <= 0 and not (len(suspects) and (surplus or b'"' in raw)):
        return
    body = itertools.islice(
        records(text_lines(raw), delimiter), frame.index.start - 1, frame.index.stop - 1
    )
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
