"""`read_table`: one reader for every kind of data file."""

from collections.abc import Iterable

import pandas as pd

from adaptive_rtr.core.paths import PathLike, check_input
from adaptive_rtr.errors import InputError

from .. import limits
from ..data.labels import ValueLabels
from .archives import unpack
from .column_names import match_spelling
from .column_types import convert_text_columns
from .delimited import read_delimited
from .empty import drop_empty, restore_integers
from .options import ReadOptions, ReadRequest
from .parquet import read_parquet
from .r_data import read_r
from .spss_stata_sas import read_spss_stata_sas
from .workbook import read_workbook

#: The reader of each binary format. Each imports its library only when it is called.
_READERS = {
    **dict.fromkeys(["xlsx", "xls", "ods"], read_workbook),
    **dict.fromkeys(["sav", "dta", "sas7bdat", "xport"], read_spss_stata_sas),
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
    """Read a data file into a DataFrame that is indexed by the file's row numbers.

    The file may be delimited text (CSV, TSV, Biogeme's .dat), a workbook (xlsx, xls, ods), or an
    SPSS, Stata, SAS, R or Parquet file. It may be compressed with gzip, bzip2, xz or zip. The
    format is detected from the content.

    Titles above the header, rows of units or questions under it, totals and notes below the
    table, and empty rows are skipped. Numbers may have decimal commas, thousands separators and
    currency signs. Whatever is inferred is reported in a note on standard error.

    Parameters
    ----------
    path : str or path-like
        The file to read.
    encoding : str, optional
        The text encoding, such as "cp1252". By default it is detected. A byte-order mark in the
        file takes precedence.
    delimiter : str, optional
        The character between the fields of a text file. By default it is detected among tab,
        semicolon, vertical bar, comma and space.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as 1.250 that can be read either way. By default it is
        inferred from the other numbers.
    header_row : int, optional
        The row that holds the column names in a text file or workbook, counting from 1. By
        default it is detected.
    sheet : str, optional
        The sheet of a workbook, the file in a zip archive, or the data frame in an R workspace.
        The default for a workbook is the first visible sheet that has a table. For the others it
        is required if there are several.
    ids : iterable of str, default ()
        Columns of identifiers. They keep their exact spelling and letter case, so that "1.1" and
        "1.10", or "a1" and "A1", stay distinct.
    names : iterable of str, default ()
        Column names that you expect. They help to find the header and the encoding, and a column
        whose name differs from one of them only in case is renamed to it.

    Returns
    -------
    pandas.DataFrame
        The table. Its index, named "row", holds the file's own row numbers, so that later error
        messages point into the file. Missing values are NaN or None. A cell that is not a number
        in a numeric column stays text, and is refused only if a model uses it. Value labels from
        SPSS, Stata and R replace their codes where each code has its own label, unless they mean
        no and yes. They are also kept in ``attrs``, so that a formula may name a value by either.
        Arithmetic uses the codes.

    Raises
    ------
    InputError
        If the file is missing, damaged or over a size limit, or if it is ambiguous. In the last
        case the message names the argument that settles it.

    See Also
    --------
    ChoiceData.from_long, ChoiceData.from_wide : Turn the table into choice data.
    write_table : Write a table to a file.

    Examples
    --------
    A file with a title, semicolons and decimal commas:

    >>> import tempfile
    >>> from pathlib import Path
    >>> from rtr_logit import read_table
    >>> lines = ["Travel survey", "id;Mode;price", "007;bus;1,50", "012;car;NA", "013;car;4,25"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "survey.csv")
    ...     _ = path.write_text("\\n".join(lines))
    ...     table = read_table(path, ids=["id"], names=["mode", "price"])
    >>> table
          id mode  price
    row
    3    007  bus   1.50
    4    012  car    NaN
    5    013  car   4.25
    """
    options = ReadOptions(encoding, delimiter, decimal, header_row, sheet)
    ids = [ids] if isinstance(ids, str) else ids
    return read_file(path, ReadRequest(options, ids=tuple(ids), names=tuple(names)))


def read_file(path: PathLike, request: ReadRequest) -> pd.DataFrame:
    """Return a file's table, indexed by its row numbers. Errors start with the file's name."""
    path = check_input(path, limits.FILE_BYTES, "data file")
    try:
        on_disk = path.read_bytes()
        file_type, raw, request = unpack(on_disk, path.name, request)
        if file_type == "text":
            parsed = read_delimited(raw, path if raw is on_disk else None, request)
        else:
            parsed = _READERS[file_type](file_type, raw, request)
        del on_disk, raw  # free the bytes before columns are copied
        frame = restore_integers(drop_empty(convert_text_columns(parsed, request)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__
    names = match_spelling(frame.columns, request.expected_names)
    declared = ValueLabels.of(parsed.frame)
    renamed = zip(frame.columns, names, strict=True)
    labels = ValueLabels({new: declared[old] for old, new in renamed if old in declared})
    return labels.attach(frame.set_axis(names, axis=1).rename_axis("row"))
