"""Unpacks a file in memory, and tells its format from its first bytes."""

import io
import re
import zipfile
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from pathlib import PurePath
from typing import IO

from adaptive_rtr.errors import InputError, listing, note, show, unknown

from .. import limits
from .request import Request, as_format

_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9]1AY",
    "lzma": rb"\xfd7zXZ",
    "zip": rb"PK\x03\x04",
    "xls": rb"\xd0\xcf\x11\xe0",
    "sav": rb"\$FL[23]",
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "r": rb"RD[XAB][23]\r?\n|[XB]\n\0{0,3}[\x02\x03]|A\r?\n[23]\r?\n",
    "parquet": rb"PAR1",
}
_REFUSED = {
    rb"%PDF": "a PDF; give the table itself",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "packed in an unusual way; unpack it first",
    rb"(?s).{257}ustar[ \0]": "a tar archive; unpack it first",
    rb"\x80[\x02-\x05][\x95c}\]]": "a pickle, which can run code; save the table as Parquet",
}
_WORKBOOKS = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsx", "content.xml": "ods"}
_NOT_DATA = re.compile(
    r"(^|/)(\.[^./]|__MACOSX|readme|licen[cs]e)|/$|\.(pdf|docx?|md|html?|png)$", re.I
)
DEEPEST = 3
#: More than this is counted before any of it is kept.
_KEPT_UNCOUNTED = 2**27
_CHUNK = 2**22


def unpack(raw: bytes, name: str, request: Request) -> tuple[str, bytes, Request]:
    """The format, its bytes, and what is left of a request that may have named a zip's member."""
    for _ in range(DEEPEST + 1):
        kind = _kind(raw, name)
        if kind in ("gzip", "bz2", "lzma"):
            with as_format("a compressed file"):
                raw = _within_limit(import_module(kind).open, io.BytesIO(raw))
        elif kind == "zip":
            with as_format("an xlsx, ods or zip file"):
                archive = zipfile.ZipFile(io.BytesIO(raw))
                if workbook := _workbook_kind(archive.namelist(), raw):
                    return workbook, raw, request
                name, request = _member(archive, request)
                raw = _within_limit(archive.open, name)
        else:
            return kind, raw, request
        if not raw:
            raise InputError("it unpacks to nothing; check that it was saved")
    raise InputError(f"it is packed more than {DEEPEST} times over; unpack it first")


def unpacked_size(raw: bytes) -> int:
    return sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist())


def _kind(raw: bytes, name: str) -> str:
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, raw):
            return kind
    for signature, what in _REFUSED.items():
        if re.match(signature, raw):
            raise InputError(f"the file is {what}")
    return "dta" if PurePath(name).suffix.lower() == ".dta" else "text"


def _workbook_kind(names: list[str], raw: bytes) -> str | None:
    kind = next((_WORKBOOKS[name] for name in names if name in _WORKBOOKS), None)
    if kind is None and not any(name.startswith("xl/") for name in names):
        return None
    if (unpacked := unpacked_size(raw)) > limits.UNPACKED_WORKBOOK_BYTES:
        raise InputError(
            f"the workbook unpacks to {unpacked / 2**20:,.0f} MB, over the limit of "
            f"{limits.UNPACKED_WORKBOOK_BYTES / 2**20:,.0f} MB; save the table as CSV"
        )
    return kind or "xlsx"


def _member(archive: zipfile.ZipFile, request: Request) -> tuple[str, Request]:
    names = [name for name in archive.namelist() if not _NOT_DATA.search(name)]
    name = request.given.sheet
    if name in archive.namelist():
        request = replace(request, given=replace(request.given, sheet=None))
    else:
        name = names[0] if len(names) == 1 else choose("file", names, request)
    if archive.getinfo(name).flag_bits & 1:
        raise InputError("it has a password; unpack it first")
    note(f"read {show(name)} from the archive")
    return name, request


def choose(what: str, names: list[str], request: Request) -> str:
    """One of several tables in a file, which `sheet` must name."""
    if not names:
        raise InputError(f"it holds no {what} with data; check that it is the right one")
    if request.given.sheet is not None:
        if request.given.sheet not in names:
            raise unknown(what, request.given.sheet, names, "given as sheet")
        return request.given.sheet
    if request.usual.sheet in names:
        return request.usual.sheet
    if len(names) > 1:
        raise InputError(f"it holds several {what}s; set sheet to one of {listing(names)}")
    return names[0]


def _within_limit(opener: Callable[..., IO[bytes]], source: io.BytesIO | str) -> bytes:
    limit = min(limits.UNPACKED_BYTES, limits.FILE_BYTES)
    with opener(source) as stream:
        start = stream.read(min(_KEPT_UNCOUNTED, limit + 1))
        size = len(start)
        while size <= limit and (chunk := stream.read(_CHUNK)):
            size += len(chunk)
        if size > limit:
            raise InputError(
                f"it unpacks to more than the limit of {limit / 2**20:,.0f} MB; "
                "save the table as plain CSV or Parquet"
            )
        if size == len(start):
            return start
        stream.seek(0)
        return stream.read()
