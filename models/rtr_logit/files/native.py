"""The readers that are written in C and Rust, run in a process of their own.

On a damaged file they can crash, or ask for all the memory there is. Here that ends only this
process, whose memory is capped where the system allows. It imports no pandas, to start quickly.
"""

import contextlib
import datetime
import io
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any

from adaptive_rtr.errors import InputError, listing, note, show, unknown

from .. import limits
from .request import SAMPLE_ROWS, Request, as_format, check_size

_START = f"""
import pickle, sys
sys.path = pickle.load(sys.stdin.buffer)
from {__name__} import serve
serve()
"""
_NO_MEMORY = ("memory allocation", "MemoryError", "Cell limit", "Unable to allocate")
#: A sheet is held as a full rectangle, at this many bytes a cell.
CELL_BYTES = 40


def isolated(reader: Callable[..., Any], what: str, memory: int, *arguments: Any) -> Any:
    """Call one of this module's readers. `what` names the format, for messages."""
    bounds = {name: value for name, value in vars(limits).items() if name.isupper()}
    done = subprocess.run(
        [sys.executable, "-P", "-c", _START],
        input=pickle.dumps(sys.path) + pickle.dumps((reader, what, memory, bounds, arguments)),
        capture_output=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONIOENCODING": "utf-8"},
    )
    said = done.stderr.decode(errors="replace")
    outcome = InputError(f"it cannot be read as {what}, since it is damaged; save it again")
    if done.returncode == 0:
        outcome = pickle.loads(done.stdout)
    if isinstance(outcome, InputError):
        if any(sign in f"{said}{outcome}" for sign in _NO_MEMORY):
            raise _too_many_cells() if reader is sheet else _too_large()
        raise outcome
    sys.stderr.writelines(line for line in said.splitlines(True) if line.startswith("note: "))
    return outcome


def serve() -> None:
    reader, what, memory, bounds, arguments = pickle.load(sys.stdin.buffer)
    vars(limits).update(bounds)
    with contextlib.suppress(ImportError, ValueError, OSError):  # not on every system
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    channel, sys.stdout = os.fdopen(os.dup(1), "wb"), sys.stderr
    os.dup2(2, 1)  # whatever a library prints must not get into the answer
    try:
        with as_format(what):
            outcome = reader(*arguments)
    except InputError as error:
        outcome = error
    with channel:
        pickle.dump(outcome, channel)


def _too_many_cells() -> InputError:
    return InputError(
        f"the sheet spans over {limits.WORKBOOK_CELLS:,} cells, which is the limit; "
        "delete stray cells far from the table, or save it as CSV"
    )


def _too_large() -> InputError:
    return InputError("it claims far more data than a file of its size holds; save it again as CSV")


def sheet(raw: bytes, request: Request) -> tuple[str, list[int], list[int], list[tuple[Any, ...]]]:
    """A sheet's name, the numbers of its rows and columns that are not empty, and those columns."""
    import python_calamine as calamine

    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
    except calamine.PasswordError:
        raise InputError("the workbook has a password; save it without one") from None
    except calamine.CalamineError as error:  # which hides the cause when it has to guess the format
        raise ValueError("it is damaged, or a sheet is past the limit on cells") from error
    sheets = [each for each in book.sheets_metadata if each.typ == calamine.SheetTypeEnum.WorkSheet]
    names = [each.name for each in sheets]
    if request.given.sheet not in (None, *names):
        raise unknown("sheet", request.given.sheet, names)

    def load(name: str) -> Any:
        found = book.get_sheet_by_name(name)
        if found.height * found.width > limits.WORKBOOK_CELLS:
            raise _too_many_cells()
        return found

    name = request.given.sheet or (request.usual.sheet if request.usual.sheet in names else None)
    visible = (each.name for each in sheets if each.visible == calamine.SheetVisibleEnum.Visible)
    chosen = load(name) if name else next(filter(_has_table, map(load, visible)), None)
    chosen = chosen or load(names[0])
    if len(names) > 1 and request.given.sheet is None:
        note(f"read sheet {show(chosen.name)} of {listing(names)} (else set sheet)")

    top, left = chosen.start or (0, 0)
    rows = {at: row for at, row in enumerate(chosen.to_python(), top + 1) if _filled(row)}
    columns = enumerate(zip(*rows.values(), strict=True), left + 1)
    kept = {at: tuple(map(_cell, column)) for at, column in columns if _filled(column)}
    return chosen.name, list(rows), list(kept), list(kept.values())


def _filled(cells: Any) -> int:
    return len(cells) - cells.count("")


def _has_table(found: Any) -> bool:
    return sum(_filled(row) > 2 for row in found.to_python(nrows=SAMPLE_ROWS)) > 1


def _cell(value: Any) -> Any:
    if type(value) is datetime.date:
        return datetime.datetime.combine(value, datetime.time())
    return None if value == "" else value


def data_set(kind: str, raw: bytes, encoding: str | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """The columns of an SPSS, Stata or SAS file as arrays, and what it declares about them."""
    import numpy as np
    import pyreadstat

    def read(**options: Any) -> Any:
        options |= {"user_missing": True} if kind == "sav" else {}
        return getattr(pyreadstat, f"read_{kind}")(
            io.BytesIO(raw),
            output_format="dict",
            encoding=encoding,
            disable_datetime_conversion=True,
            **options,
        )

    about = read(metadataonly=True)[1]
    check_size(about.number_rows or 0, about.number_columns)
    columns, about = read(row_limit=limits.TABLE_CELLS // max(about.number_columns, 1) + 1)
    check_size(about.number_rows, about.number_columns)
    types = {"string": object, "float": np.float32}
    for name, values in columns.items():
        columns[name] = np.array(values, types.get(about.readstat_variable_types[name], float))
    return columns, {"labels": about.variable_value_labels, "missing": about.missing_ranges}
