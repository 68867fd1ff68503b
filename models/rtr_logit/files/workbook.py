"""Workbooks: xlsx, xls and ods."""

import io
import itertools
import re
import zipfile

import pandas as pd

from adaptive_rtr.errors import InputError, note, show

from .. import limits
from . import native
from .containers import unpacked_size
from .header import find_head, is_wanted
from .margins import without_footer
from .request import SAMPLE_ROWS, Parsed, Request, as_format, check_size

#: What follows a formula. XlsxWriter saves a zero for each, and asks for a calculation on opening.
_SAVED = re.compile(
    rb"</f>(?:(?P<nothing><v ?/>|<v></v>|</c>)|(?P<zero><v>0<)|(?P<value><v>[^<]{2}|<v>[^<]<))"
)
_CHUNK = 2**22


def read_workbook(kind: str, raw: bytes, request: Request) -> Parsed:
    what = f"an {kind} workbook"
    size = len(raw) if kind == "xls" else unpacked_size(raw)
    memory = 2**28 + native.CELL_BYTES * limits.WORKBOOK_CELLS + 16 * size
    name, numbers, places, columns = native.isolated(native.sheet, what, memory, raw, request)
    check_size(len(numbers), len(places))

    depth = (request.given.header_row or 0) + SAMPLE_ROWS
    top = zip(numbers[:depth], zip(*columns, strict=True), strict=False)
    head = find_head(dict(top), request, places)
    frame = pd.DataFrame(dict(enumerate(columns)), index=numbers, dtype=object).loc[head.end + 1 :]
    frame = without_footer(frame.set_axis(head.names, axis=1))
    if kind == "xlsx":
        with as_format(what):
            unsaved = _unsaved_formulas(raw, name)
        for at, place in enumerate(places):
            if len(rows := frame.index.intersection(unsaved.get(place, []))):
                _report_unsaved(head.names[at], rows, request)
                frame.isetitem(at, frame.iloc[:, at].mask(frame.index.isin(rows)))
    return Parsed(frame.infer_objects())


def _report_unsaved(name: str, rows: pd.Index, request: Request) -> None:
    text = (
        f"column {show(name)} has {len(rows):,} formula(s) with no saved value, from row "
        f"{rows.min()}; open the workbook in a spreadsheet, let it calculate, and save it"
    )
    if is_wanted(name, request):
        raise InputError(text)
    note(f"{text}. Until then they are gaps")


def _unsaved_formulas(raw: bytes, sheet: str) -> dict[int, list[int]]:
    """The rows of such formulas, by column. Programs other than spreadsheets write them."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    saved: set[str | None] = set()
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            with archive.open(name) as part:
                before = b""
                while chunk := part.read(_CHUNK):
                    saved |= {each.lastgroup for each in _SAVED.finditer(before + chunk)}
                    before = chunk[-20:]
    all_zero = saved == {"zero"} and b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    if "nothing" not in saved and not all_zero:
        return {}

    import openpyxl  # which, unlike calamine, shows formulas

    views = []
    for data_only in (False, True):
        view = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=data_only)[sheet]
        view.reset_dimensions()  # programs often record the wrong extent
        views.append(itertools.chain.from_iterable(view.iter_rows()))
    found: dict[int, list[int]] = {}
    for written, shown in zip(*views, strict=True):
        is_blank = shown.value is None and shown.data_type == "n"  # and not a saved empty text
        if written.data_type == "f" and (all_zero or is_blank):
            found.setdefault(written.column, []).append(written.row)
    return found
