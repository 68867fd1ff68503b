"""Finds the header among a file's first rows, and gives columns the names that a model uses."""

import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

from ..errors import InputError, fold, label
from .numbers import read_number

#: A header is looked for this far down.
TOP_ROWS = 50
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))


def tidy(cell: Any) -> str:
    """A cell as text, without stray spaces and invisible characters."""
    text = "" if cell is None else label(cell)
    return " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())


def count_words(row: Sequence[Any]) -> int:
    return sum(isinstance(c, str) and bool(c.strip()) and not read_number(c).values for c in row)


def find_header(rows: Sequence[Sequence[Any]], header_row: int | None) -> int:
    """The place of the header: the first row with as many words as any near the top."""
    if header_row is not None:
        if header_row > len(rows):
            raise InputError(f"header_row is {header_row}, but no such row is near the file's top")
        return header_row - 1
    widest = max(map(len, rows[len(rows) // 2 :]), default=0)  # a title may have many commas
    words = [count_words(row) if len(row) <= widest else 0 for row in rows[:TOP_ROWS]]
    if not any(words):
        words = [count_words(row) for row in rows[:TOP_ROWS]]
    if not any(words):
        raise InputError("the file has no header; add a first row with the columns' names")
    return words.index(max(words))


def respell(headers: Sequence[str], names: Iterable[str]) -> list[str]:
    """Spell headers as the model does where only case differs, in `price.bus` and the like too."""
    headers = list(headers)
    for name in names:
        found = {at: new for at, old in enumerate(headers) if (new := _with_spelling(old, name))}
        for at, new in found.items():
            exact_use = new != name and name in headers
            if new not in headers and not exact_use and list(found.values()).count(new) == 1:
                headers[at] = new
    return headers


def _with_spelling(header: str, name: str) -> str | None:
    size = len(name)
    if fold(header) == fold(name):
        return name
    if len(header) > size + 1 and header[size] in "._" and fold(header[:size]) == fold(name):
        return name + header[size:]
    if len(header) > size + 1 and header[-size - 1] in "._" and fold(header[-size:]) == fold(name):
        return header[:-size] + name
    return None
