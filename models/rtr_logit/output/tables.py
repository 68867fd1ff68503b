"""`write_table`: a table in the format that its file's name asks for."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from adaptive_rtr import checks
from adaptive_rtr.core.paths import PathLike, write_atomically
from adaptive_rtr.tables.formats import as_csv, as_latex, as_text
from adaptive_rtr.tables.frames import as_pandas
from adaptive_rtr.tables.workbook import as_workbook


def write_table(table: pd.DataFrame | pd.Series, path: PathLike) -> None:
    """Write a table, with its index, as text, CSV, an Excel workbook or LaTeX.

    Parameters
    ----------
    table : DataFrame or Series
        Any table, such as one from `fit.table()`, `fit.wtp()` or `compare`. A polars or Arrow
        table is converted.
    path : str or path
        The file to write, whose ending sets the format: .txt, .csv, .xlsx or .tex. An existing
        file is replaced only once the new one is complete.

    Raises
    ------
    InputError
        If the ending is none of these, or the file cannot be written.

    Examples
    --------
    >>> import pandas as pd
    >>> from rtr_logit import write_table
    >>> table = pd.DataFrame({"estimate": [-1.5, 0.25]}, index=["price", "comfort"])
    >>> write_table(table, "estimates.csv")
    >>> pd.read_csv("estimates.csv", index_col=0)["estimate"].to_dict()
    {'price': -1.5, 'comfort': 0.25}
    """
    write_atomically(path, table_renderer(path)(_as_frame(table)))


def _as_frame(table: Any) -> pd.DataFrame:
    """Return a pandas frame. One from polars or Arrow needs `as_pandas` to keep its types."""
    is_foreign = hasattr(table, "__arrow_c_stream__") and not isinstance(table, pd.Series)
    return as_pandas(table) if is_foreign and hasattr(table, "columns") else pd.DataFrame(table)


def table_renderer(path: PathLike) -> Callable[[pd.DataFrame], bytes]:
    """Return the function that encodes a table for this file, or raise if there is none."""
    renderers: dict[str, Callable[[pd.DataFrame], bytes]] = {
        ".txt": lambda table: as_text(table).encode(),
        ".csv": lambda table: _for_excel(as_csv(table)),
        ".xlsx": as_workbook,
        ".tex": lambda table: as_latex(table).encode(),
    }
    ending = checks.known_name("table format", Path(path).suffix.lower(), renderers, f"of {path}")
    return renderers[ending]


def _for_excel(text: str) -> bytes:
    """Encode CSV text. Excel recognizes UTF-8 only by a byte-order mark."""
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")
