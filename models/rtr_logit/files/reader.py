"""`read_table`: one reader for every kind of data file."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from .. import limits
from ..errors import InputError, check_choice, check_count, fold, note, show
from . import binary
from .cells import clean
from .delimited import read_delimited
from .header import respell
from .numbers import MARKS
from .paths import PathLike, check_input
from .text import to_utf8

_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected workbook; save it as a plain xlsx",
    b"\x1f\x8b": "compressed; unpack it first",
    b"$FL": "an SPSS file; export it as CSV",
    b"%PDF": "a PDF; give the table itself",
}


def read_table(
    path: PathLike,
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    sheet: str | None = None,
    ids: Iterable[str] = (),
    names: Iterable[str] = (),
) -> pd.DataFrame:
    """Read CSV, TSV, Biogeme's .dat, xlsx, Stata or Parquet, as people save them.

    The index holds the file's own row numbers, so later messages point into the file. What is
    inferred is said on standard error, and what stays ambiguous is an error naming the option
    that settles it. Columns in `ids` keep their exact spelling and letter case. Headers that
    differ from one of `names` only in case take its spelling.
    """
    path = check_input(path, limits.FILE_BYTES, "data file")
    for option, value in {"encoding": encoding, "delimiter": delimiter, "sheet": sheet}.items():
        if not isinstance(value, str | None):
            raise InputError(f"{option} must be text, not {show(value)}")
    if decimal is not None:
        check_choice("decimal mark", decimal, MARKS)
    if header_row is not None:
        check_count("header_row", header_row, 1)
    ids, names = [ids] if isinstance(ids, str) else list(ids), list(names)

    def is_id(header: str) -> bool:
        return fold(header) in map(fold, ids)

    try:
        match _kind(path):
            case "workbook":
                parsed = binary.read_workbook(path, sheet, header_row)
            case "stata":
                parsed = binary.read_stata(path)
            case "parquet":
                parsed = binary.read_parquet(path)
            case _:
                decode = partial(to_utf8, encoding=encoding, names=[*ids, *names])
                parsed = read_delimited(path, decode, delimiter, decimal, header_row, is_id)
        frame = parsed.frame
        clean(frame, list(map(is_id, frame.columns)), decimal or parsed.decimal, parsed.delimiter)
        frame = _without_blanks(frame)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__
    return frame.set_axis(respell(frame.columns, [*ids, *names]), axis=1).rename_axis("row")


def _kind(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(16)
    for signature, what in _UNSUPPORTED.items():
        if start.startswith(signature):
            raise InputError(f"the file is {what}")
    if start.startswith(b"PK\x03\x04"):
        return "workbook"
    if start.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta":
        return "stata"
    return "parquet" if start.startswith(b"PAR1") else "text"


def _without_blanks(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop rows and unnamed columns that hold nothing, and name the other unnamed columns."""
    columns = [frame.iloc[:, at] for at in range(frame.shape[1])]
    empty = np.ones(len(frame), dtype=bool)
    for column in columns:
        if not (empty := empty & column.isna().to_numpy()).any():
            break
    if empty.all():
        raise InputError("the table has a header but no rows; check the file, or set header_row")
    kept = np.array([bool(column.name) or column.notna().any() for column in columns])
    frame = frame.set_axis(
        [name or f"column {at + 1}" for at, name in enumerate(frame.columns)], axis=1
    )
    if empty.any():
        note(f"skipped {empty.sum():,} empty row(s)")
    if empty.any() or not kept.all():
        frame = frame.iloc[~empty, kept].copy()
    for at in np.flatnonzero([dtype.kind == "f" for dtype in frame.dtypes]):
        values = frame.iloc[:, at].to_numpy(dtype=float, na_value=np.nan)
        if _whole(values[:100]) and _whole(values):  # an empty row had made them floats
            frame.isetitem(at, values.astype(np.int64))
    return frame


def _whole(values: np.ndarray) -> bool:
    return bool(((values == np.round(values)) & (np.abs(values) < 2**53)).all())
