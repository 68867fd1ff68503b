"""`read_table`: one reader for every kind of data file."""

from collections.abc import Iterable

import pandas as pd

from adaptive_rtr.errors import InputError

from .. import limits
from ..data.labels import ValueLabels
from .cells import clean
from .containers import unpack
from .delimited import read_delimited
from .header import respell
from .margins import without_blanks
from .parquet import read_parquet
from .paths import PathLike, check_input
from .r import read_r
from .request import Request, Settings
from .statistics import read_data_set
from .workbook import read_workbook

#: Each imports its library only when it is called.
_READERS = {
    **dict.fromkeys(["xlsx", "xls", "ods"], read_workbook),
    **dict.fromkeys(["sav", "dta", "sas7bdat", "xport"], read_data_set),
    "r": read_r,
    "parquet": read_parquet,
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
    """Read delimited text, a workbook, or a file of SPSS, Stata, SAS, R or Parquet, packed or not.

    The index holds the file's own row numbers, so later messages point into the file. What is
    inferred is said on standard error, and what stays ambiguous is an error naming the option
    that settles it. `sheet` also picks a file in a zip, or a data frame in R's workspace.
    Columns in `ids` keep their exact spelling and letter case. Headers that differ from one of
    `names` only in case take its spelling.
    """
    settings = Settings(encoding, delimiter, decimal, header_row, sheet)
    ids = [ids] if isinstance(ids, str) else ids
    return read(path, Request(settings, ids=tuple(ids), names=tuple(names)))


def read(path: PathLike, request: Request) -> pd.DataFrame:
    path = check_input(path, limits.FILE_BYTES, "data file")
    try:
        on_disk = path.read_bytes()
        kind, raw, request = unpack(on_disk, path.name, request)
        if kind == "text":
            parsed = read_delimited(raw, path if raw is on_disk else None, request)
        else:
            parsed = _READERS[kind](kind, raw, request)
        del on_disk, raw
        frame = without_blanks(clean(parsed, request))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__
    names = respell(frame.columns, [*request.ids, *request.names])
    declared, renamed = ValueLabels.of(parsed.frame), zip(frame.columns, names, strict=True)
    labels = ValueLabels({new: declared[old] for old, new in renamed if old in declared})
    return labels.attach(frame.set_axis(names, axis=1).rename_axis("row"))
