"""Writing of tables as text, CSV and LaTeX.

Labels come from users' data, so they are escaped: none can act as a formula or a LaTeX command.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from .frames import plain

#: The start of text that a spreadsheet would take for a formula.
_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")
#: A number, or an estimate with its standard error. It is harmless, although it may have a sign.
_NUMERIC_TEXT = re.compile(r"[-+]?[0-9.]+(e[-+]?[0-9]+)?( \(([0-9.e+-]+|held)\))?")
#: The escapes of characters that are special in LaTeX, or that it would print wrongly.
_LATEX_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}", "\n": " ", "\r": " "}
)


def number(value: float) -> str:
    """Format a number for a table, with three to six significant digits. NaN is blank."""
    if np.isnan(value):
        return ""
    if value == 0:
        return "0"
    if 0.1 <= abs(value) < 100:
        return f"{value:.4f}"
    if 0.001 <= abs(value) < 1e4:
        return f"{value:#.4g}".rstrip(".")
    return f"{value:.2e}"


def as_text(table: pd.DataFrame) -> str:
    """Return the table as plain text in aligned columns."""
    return table.to_string(float_format=number, na_rep="") + "\n"


def as_csv(table: pd.DataFrame) -> str:
    """Return the table as CSV.

    Against CSV injection, text that a spreadsheet would run as a formula gets a leading apostrophe.
    """

    def escape(cell: Any) -> Any:
        looks_like_formula = isinstance(cell, str) and _FORMULA_START.match(cell)
        return f"'{cell}" if looks_like_formula and not _NUMERIC_TEXT.fullmatch(cell) else cell

    flat = _flatten(table)
    for position in np.flatnonzero([dtype.kind == "O" for dtype in flat.dtypes]):
        cells = [escape(cell) for cell in flat.iloc[:, position].tolist()]
        flat.isetitem(position, pd.Series(cells, dtype=object))
    return flat.rename(columns=escape).to_csv(index=False, lineterminator="\n")


def as_latex(table: pd.DataFrame) -> str:
    """Return the table as a LaTeX `tabular`, which needs no package."""

    def cell(value: Any) -> str:
        text = number(value) if isinstance(value, float) else str(value)
        is_negative = _NUMERIC_TEXT.fullmatch(text) and text[0] == "-"
        return f"$-${text[1:]}" if is_negative else text.translate(_LATEX_ESCAPES)

    header, *body = (" & ".join(map(cell, row)) + r" \\" for row in rows_of(table))
    alignment = "l" * table.index.nlevels + "r" * table.shape[1]
    begin = r"\begin{tabular}{" + alignment + "}"
    return "\n".join([begin, r"\hline", header, r"\hline", *body, r"\hline", "\\end{tabular}\n"])


def _flatten(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with its index as columns, and with one level of column names."""
    headers = [" ".join(map(str, c)) if isinstance(c, tuple) else str(c) for c in table.columns]
    index = ["" if name is None else str(name) for name in table.index.names]
    parts = [
        table.index.set_names([None] * len(index)).to_frame(index=False),
        table.set_axis(headers, axis=1).reset_index(drop=True),
    ]
    columns = [plain(part.iloc[:, position]) for part in parts for position in range(part.shape[1])]
    return pd.concat(columns, axis=1).set_axis(index + headers, axis=1)


def rows_of(table: pd.DataFrame) -> list[Any]:
    """Return the header and then each row, with NaN for every kind of missing value."""
    flat = _flatten(table)
    cells = flat.astype(object).where(flat.notna(), np.nan)
    return [list(flat.columns), *cells.itertuples(index=False, name=None)]
