"""Tables as text, CSV, xlsx and LaTeX. In each of them, a label stays a label."""

import io
import re
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from .frames import plain

_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")
#: A number, or an estimate with its error, which is harmless although it may start with a sign.
_FIGURE = re.compile(r"[-+]?[0-9.]+(e[-+]?[0-9]+)?( \(([0-9.e+-]+|held)\))?")
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}", "\n": " ", "\r": " "}
)
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f]")
_SHEET_ROWS = 2**20
#: A spreadsheet would round a longer whole number, so such an id is written as text.
_SHEET_INTEGERS = 10**15


def number(value: float) -> str:
    """Four or five significant digits, in at most nine characters."""
    if np.isnan(value):
        return ""
    if value == 0 or 0.1 <= abs(value) < 100:
        return f"{value:.4f}"
    return f"{value:#.4g}".rstrip(".") if 0.001 <= abs(value) < 1e4 else f"{value:.2e}"


def as_text(table: pd.DataFrame) -> str:
    return table.to_string(float_format=number, na_rep="") + "\n"


def as_csv(table: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def guard(cell: Any) -> Any:
        risky = isinstance(cell, str) and _FORMULA_START.match(cell) and not _FIGURE.fullmatch(cell)
        return f"'{cell}" if risky else cell

    flat = _flat(table)
    for at in np.flatnonzero([dtype.kind == "O" for dtype in flat.dtypes]):
        cells = [guard(cell) for cell in flat.iloc[:, at].tolist()]
        flat.isetitem(at, pd.Series(cells, dtype=object))
    return flat.rename(columns=guard).to_csv(index=False, lineterminator="\n")


def as_latex(table: pd.DataFrame) -> str:
    def cell(value: Any) -> str:
        text = number(value) if isinstance(value, float) else str(value)
        is_negative = _FIGURE.fullmatch(text) and text[0] == "-"
        return f"$-${text[1:]}" if is_negative else text.translate(_LATEX)

    header, *body = (" & ".join(map(cell, row)) + r" \\" for row in _rows(table))
    begin = rf"\begin{{tabular}}{{{'l' * table.index.nlevels}{'r' * table.shape[1]}}}"
    return "\n".join([begin, r"\hline", header, r"\hline", *body, r"\hline", "\\end{tabular}\n"])


def as_workbook(table: pd.DataFrame) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if len(table) >= _SHEET_ROWS:
        raise InputError(f"{len(table):,} rows do not fit on a worksheet; write a .csv instead")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("Results")
    longest = max((len(str(each)) for each in table.index[:1000]), default=0)
    sheet.column_dimensions["A"].width = max(longest + 2, 12)

    def cell(value: Any) -> Any:
        if isinstance(value, float) or (isinstance(value, int) and abs(value) < _SHEET_INTEGERS):
            return value if np.isfinite(float(value)) else None
        text = WriteOnlyCell(sheet, _CONTROL.sub(" ", str(value)))
        text.data_type = "s"  # openpyxl takes text that starts with = for a formula
        return text

    for row in _rows(table):
        sheet.append([cell(value) for value in row])
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its index as columns, and one line of headers."""
    headers = [" ".join(map(str, c)) if isinstance(c, tuple) else str(c) for c in table.columns]
    index = ["" if name is None else str(name) for name in table.index.names]
    parts = [
        table.index.set_names([None] * len(index)).to_frame(index=False),
        table.set_axis(headers, axis=1).reset_index(drop=True),
    ]
    columns = [plain(part.iloc[:, at]) for part in parts for at in range(part.shape[1])]
    return pd.concat(columns, axis=1).set_axis(index + headers, axis=1)


def _rows(table: pd.DataFrame) -> list[Any]:
    flat = _flat(table)
    cells = flat.astype(object).where(flat.notna(), np.nan)
    return [list(flat.columns), *cells.itertuples(index=False, name=None)]
