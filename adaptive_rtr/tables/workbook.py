"""Writing of tables as the worksheets of an xlsx file. Users' text never acts as a formula."""

import io
import math
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ..errors import InputError
from .formats import rows_of

#: Control characters, which a worksheet's XML cannot hold.
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b-\x1f]")
#: The number of rows on an Excel worksheet.
_MAX_SHEET_ROWS = 2**20
#: Excel keeps 15 digits, so an integer from this size on, such as an id, is written as text.
_SHEET_INTEGER_LIMIT = 10**15
#: A column is as many characters wide as its text, within these limits. Longer text wraps.
_NARROWEST, _WIDEST = 10, 100
#: The first rows, from which those widths are found; and the height of a line of text.
_ROWS_MEASURED, _LINE_POINTS = 1000, 16


def as_workbook(table: pd.DataFrame) -> bytes:
    """Return the content of an xlsx file that has the table on its only worksheet."""
    book = new_workbook()
    write_sheet(book, "Results", table)
    return saved(book)


def new_workbook() -> Any:
    from openpyxl import Workbook

    return Workbook(write_only=True)


def saved(book: Any) -> bytes:
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def write_sheet(book: Any, title: str, table: pd.DataFrame, formats: Sequence[str] = ()) -> Any:
    """Add a worksheet with a table, and return it. `formats` are Excel's, one for each column."""
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    if len(table) >= _MAX_SHEET_ROWS:
        raise InputError(f"{len(table):,} rows do not fit on a worksheet; write a .csv instead")
    sheet, rows = book.create_sheet(title), rows_of(table)
    sheet.freeze_panes = "A2"
    for number, row in enumerate(rows[:_ROWS_MEASURED], start=1):
        if (longest := _longest(row)) > _WIDEST:
            sheet.row_dimensions[number].height = _LINE_POINTS * math.ceil(longest / _WIDEST)
    is_numeric = []
    for position, cells in enumerate(zip(*rows[:_ROWS_MEASURED], strict=True), start=1):
        is_numeric.append(not _longest(cells[1:]))
        width = min(max(_longest(cells), _NARROWEST), _WIDEST) + 3
        sheet.column_dimensions[get_column_letter(position)].width = width
    by_column = dict(enumerate(formats, start=table.index.nlevels))

    def cell(value: Any, position: int) -> Any:
        if isinstance(value, float) or (
            isinstance(value, int) and abs(value) < _SHEET_INTEGER_LIMIT
        ):
            if not math.isfinite(value):
                return None
            if position not in by_column:
                return value
            made = WriteOnlyCell(sheet, value)
            made.number_format = by_column[position]
            return made
        made = WriteOnlyCell(sheet, _CONTROL_CHARACTER.sub(" ", str(value)))
        made.data_type = "s"  # openpyxl takes text that starts with = for a formula
        if len(made.value) > _WIDEST:
            made.alignment = Alignment(wrap_text=True)
        elif position in by_column or is_numeric[position]:
            made.alignment = Alignment(horizontal="right")
        return made

    header = [cell(value, position) for position, value in enumerate(rows[0])]
    for each in header:
        each.font = Font(name="Calibri", size=11, bold=True)
    sheet.append(header)
    for row in rows[1:]:
        sheet.append([cell(value, position) for position, value in enumerate(row)])
    return sheet


def _longest(cells: Sequence[Any]) -> int:
    """Return the length of the longest text among some cells."""
    return max((len(each) for each in cells if isinstance(each, str)), default=0)
