"""How long each format takes to read, and how that and its memory grow."""

import resource
import sys
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

import rtr_logit

from ..choice_models import in_new_process, simulated_panel, timed

#: 500 people, with ten choices among four alternatives.
USUAL_ROWS = 20_000
XLS_ROWS = 65_000
ROLES = {"choice": "choice", "alt": "alt", "situation": "task", "person": "id"}


def write_xls(frame: pd.DataFrame, path: Path) -> None:
    import xlwt

    sheet = (book := xlwt.Workbook()).add_sheet("survey")
    for row, cells in enumerate([list(frame), *frame.to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(path)


def write_ods(frame: pd.DataFrame, path: Path) -> None:
    """By hand, since odfpy takes many minutes at this size."""

    def cell(value: Any) -> str:
        kind = "string" if isinstance(value, str) else "float"
        text = f'office:{"string-" * (kind == "string")}value="{value}"'
        return f'<table:table-cell office:value-type="{kind}" {text}/>'

    rows = [list(frame), *frame.to_numpy().tolist()]
    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    frame.head(1).to_excel(path.with_stem("shell"), index=False, engine="odf")
    with (
        zipfile.ZipFile(path.with_stem("shell")) as shell,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as book,
    ):
        for name in shell.namelist():
            text = shell.read(name).decode()
            if name == "content.xml":
                text = text[: text.index("<table:table-row")] + body
                text += (
                    "</table:table></office:spreadsheet></office:body></office:document-content>"
                )
            book.writestr(name, text)


def formats() -> dict[str, tuple[Callable[..., Any], Callable[..., Any]]]:
    """How to write each, and how its library alone reads it."""
    import pyreadstat
    import rdata

    def sheet(path: Path) -> Any:
        return pd.read_excel(path, engine="calamine")

    return {
        "csv": (lambda frame, path: frame.to_csv(path, index=False), pd.read_csv),
        "csv.gz": (lambda frame, path: frame.to_csv(path, index=False), pd.read_csv),
        "csv.zip": (lambda frame, path: frame.to_csv(path, index=False), pd.read_csv),
        "xlsx": (lambda frame, path: frame.to_excel(path, index=False), sheet),
        "xls": (write_xls, sheet),
        "ods": (write_ods, sheet),
        "sav": (pyreadstat.write_sav, pyreadstat.read_sav),
        "dta": (pyreadstat.write_dta, pyreadstat.read_dta),
        "xpt": (pyreadstat.write_xport, pyreadstat.read_xport),
        "rds": (lambda frame, path: rdata.write_rds(path, frame), rdata.read_rds),
    }


def write(ending: str, path: Path, rows: int) -> None:
    frame = simulated_panel(rows // 40, 10)[0].frame.round(2).astype({"choice": int})
    labels = dict(enumerate(["air", "bus", "car", "train"]))
    formats()[ending][0](frame.assign(alt=frame["alt"].map(labels).astype(object)), path)


def read_with_peer(ending: str, path: Path) -> float:
    read = formats()[ending][1]
    return timed(lambda: bool(read(path) is None), 3)[0]


def read_and_check(path: Path) -> tuple[float, float]:
    """The time, and the peak memory in MB of any process that the reader started."""
    read, check = rtr_logit.read_table, rtr_logit.ChoiceData.from_long
    seconds = timed(lambda: check(read(path, ids=["id", "task"]), **ROLES).n_people, 3)[0]
    return seconds, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e6


def main() -> None:
    for ending in sys.argv[1:] or formats():
        largest = {"csv": 5_000_000, "xls": XLS_ROWS}.get(ending, 10 * USUAL_ROWS)
        for rows in (largest // 10, largest):
            with tempfile.TemporaryDirectory() as folder:
                in_new_process(write, ending, path := Path(folder, f"survey.{ending}"), rows)
                peer, peer_memory = in_new_process(read_with_peer, ending, path)
                (seconds, child), memory = in_new_process(read_and_check, path)
            print(
                f"{ending}, {rows:,} rows: peer {peer:.2f} s, {peer_memory:.0f} MB; ours "
                f"{seconds:.2f} s ({seconds / peer:.1f} times), {max(memory, child):.0f} MB"
            )


if __name__ == "__main__":
    main()
