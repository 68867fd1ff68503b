"""Splits a text file into rows and fields, and finds out what separates them."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from adaptive_rtr.errors import InputError, note, show

from .header import count_words
from .request import SAMPLE_ROWS, Request, check_size

#: In order of preference: a comma or a space can also be part of a number.
DELIMITERS = ("\t", ";", "|", ",", " ")
SAMPLE_CELLS = 20_000
#: With a delimiter that fits, this share of the rows have the same number of fields.
REGULAR = 0.6
_DECLARATION = re.compile(rb'"?sep=([^\r\n])"?[^\w\r\n]*[\r\n]', re.IGNORECASE)


def settle_dialect(raw: bytes, request: Request) -> tuple[bytes, str]:
    """The text in a form that pandas and the csv module split alike, and its delimiter."""
    delimiter = request.given.delimiter
    if b"\0" in raw:
        raise InputError("the file has zero bytes among its text, so it is damaged; save it again")
    if raw.count(b"\r", 0, 100_000) > raw.count(b"\r\n", 0, 100_000):
        raw = raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if declared := _DECLARATION.match(raw):
        delimiter = delimiter or declared[1].decode(errors="replace")
        raw = raw[declared.end() - 1 :]  # the line stays, empty, so that rows keep their numbers
    delimiter = delimiter or _find_delimiter(raw, request.usual.delimiter)
    if len(delimiter.encode()) != 1 or delimiter in '"\r\n':
        raise InputError(f'delimiter must be one character, like ";", not {show(delimiter)}')
    if delimiter == " ":
        raw = re.sub(rb"(?m)^[ \t]+|[ \t]+(?=\r?$)", b"", re.sub(rb"[ \t]+", b" ", raw))
    return raw, delimiter


def text_lines(raw: bytes) -> Iterator[str]:
    return (line.decode(errors="replace") for line in io.BytesIO(raw))


def records(lines: Iterator[str], delimiter: str) -> Iterator[list[str]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")
    try:
        yield from reader
    except csv.Error as error:
        cause = str(error).partition(" - ")[0]
        raise InputError(
            f"row {reader.line_num} cannot be split into fields ({cause}); "
            "look for a stray quote or line end"
        ) from None


def first_rows(raw: bytes, delimiter: str) -> list[list[str]]:
    rows: list[list[str]] = []
    for row in itertools.islice(records(text_lines(raw), delimiter), SAMPLE_ROWS):
        check_size(1, len(row))
        rows.append(row)
        if len(rows) > 20 and len(rows) * len(row) > SAMPLE_CELLS:
            break
    return rows


def after_records(raw: bytes, delimiter: str, count: int) -> io.BytesIO:
    stream = io.BytesIO(raw)
    lines = (line.decode(errors="replace") for line in stream)
    list(itertools.islice(records(lines, delimiter), count))
    return stream


def _find_delimiter(raw: bytes, usual: str | None) -> str:
    """The first that splits most rows, and a row of words among them, into equally many fields."""
    shares = {}
    for delimiter in (usual, *DELIMITERS) if usual and len(usual) == 1 else DELIMITERS:
        if delimiter.encode() not in raw[:100_000]:
            continue
        lines = list(itertools.islice(text_lines(raw[:4_000_000]), SAMPLE_ROWS))
        if delimiter == " ":
            lines = [" ".join(line.split()) for line in lines]
        rows = [row for row in records(iter(lines), delimiter) if any(map(str.strip, row))]
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        check_size(1, width)
        if width > 1 and any(count_words(row) > 1 for row in rows[:50]):
            shares[delimiter] = min(count / len(rows), REGULAR)
    if not shares:
        raise InputError(
            "the file has no header of two or more columns that commas, semicolons, tabs or "
            "spaces separate; add one, or set delimiter"
        )
    delimiter = max(shares, key=shares.__getitem__)
    if delimiter != ",":
        note(f"fields are separated by {'tabs' if delimiter == chr(9) else show(delimiter)}")
    return delimiter
