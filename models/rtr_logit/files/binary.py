"""Workbooks, Stata files and Parquet."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from .. import limits
from ..errors import InputError, label, listing, note, show, unknown
from .delimited import Parsed
from .dialect import SAMPLE_ROWS
from .header import find_header, tidy

_NEGATION = re.compile(r"(no|not|non|n|false|0|unavailable|unchosen)\b", re.IGNORECASE)


@contextmanager
def _as_format(name: str) -> Iterator[None]:
    """These libraries fail on a damaged file in any number of ways; all mean the same here."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0][:200] or type(error).__name__
        raise InputError(f"it cannot be read as {name} ({cause}); save it again") from error


def read_workbook(path: Path, sheet: str | None, header_row: int | None) -> Parsed:
    import openpyxl

    with _as_format("an xlsx workbook"), path.open("rb") as file:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(file).infolist())
        if unpacked > limits.UNPACKED_WORKBOOK_BYTES:
            raise InputError(
                f"the workbook unpacks to {unpacked / 2**20:,.0f} MB, over the limit of "
                f"{limits.UNPACKED_WORKBOOK_BYTES / 2**20:,.0f} MB; save the table as CSV"
            )
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        rows = _rows(_pick_sheet(book, sheet))

    top = find_header(list(rows.values())[:SAMPLE_ROWS], None) if header_row is None else None
    number = header_row if top is None else list(rows)[top]
    if number not in rows:
        raise InputError(f"header_row is {header_row}, but that row is empty")
    if number != min(rows):
        note(f"the header is in row {number}; what is above it was skipped (else set header_row)")
    body = {at: row for at, row in rows.items() if at > number}
    frame = pd.DataFrame(list(body.values()), index=list(body), dtype=object)
    frame = frame.reindex(columns=range(max(frame.shape[1], len(rows[number])))).infer_objects()
    header = [*map(tidy, rows[number]), *[""] * frame.shape[1]][: frame.shape[1]]
    return Parsed(frame.set_axis(header, axis=1))


def _pick_sheet(book: Any, wanted: str | None) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    for sheet in sheets.values():
        sheet.reset_dimensions()  # programs often record the wrong extent
    if wanted is not None:
        if wanted not in sheets:
            raise unknown("sheet", wanted, sheets)
        return sheets[wanted]
    tables = [name for name, sheet in sheets.items() if _looks_like_table(sheet)] or list(sheets)
    if len(sheets) > 1:
        note(f"read sheet {show(tables[0])} of {listing(sheets)} (else set sheet)")
    return sheets[tables[0]]


def _looks_like_table(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=SAMPLE_ROWS, values_only=True)
    filled = sum(sum(cell is not None for cell in row) > 2 for row in rows)
    return sheet.sheet_state == "visible" and filled > 1


def _rows(sheet: Any) -> dict[int, tuple[Any, ...]]:
    """The rows that are not empty, by their numbers."""
    rows: dict[int, tuple[Any, ...]] = {}
    widest = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        widest = max(widest, len(row))
        if max(widest * len(rows), number) > limits.WORKBOOK_CELLS:
            raise InputError(
                f"the sheet spans over {limits.WORKBOOK_CELLS:,} cells, which is the limit; "
                "delete stray cells far from the table, or save it as CSV"
            )
        if row.count(None) < len(row):
            rows[number] = row
    return rows


def read_stata(path: Path) -> Parsed:
    """Value labels replace the codes where every code has one, unless they mean no and yes."""
    with _as_format("a Stata file"):
        frame = pd.read_stata(path, convert_categoricals=False, convert_dates=False)
        labelled = pd.read_stata(path, convert_dates=False)
    for name, column in labelled.select_dtypes("category").items():
        complete = all(isinstance(each, str) for each in column.cat.categories)
        is_flag = set(frame[name].dropna()) <= {0, 1} and _NEGATION.match(str(column.min()))
        if complete and not is_flag:
            note(f"column {show(name)} is read by its value labels")
            frame[name] = column
    return _numbered(frame)


def read_parquet(path: Path) -> Parsed:
    from pyarrow import parquet

    with _as_format("Parquet"), path.open("rb") as stream:
        file = parquet.ParquetFile(stream)
        if (cells := file.metadata.num_rows * file.metadata.num_columns) > limits.TABLE_CELLS:
            raise InputError(
                f"the table has {cells:,} cells, over the limit of {limits.TABLE_CELLS:,}; "
                "leave some rows or columns out"
            )
        frame = file.read().to_pandas()
        return _numbered(frame.reset_index() if any(frame.index.names) else frame)


def _numbered(frame: pd.DataFrame) -> Parsed:
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    return Parsed(frame.set_axis([tidy(label(name)) for name in frame.columns], axis=1))
