"""Finds the header among a file's first rows, and gives columns the names that a model uses."""

import itertools
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from adaptive_rtr.errors import InputError, fold, label, note, show

from ..data.labels import GAPS
from .numbers import read_number
from .request import Request

#: A header is looked for this far down.
TOP_ROWS = 50
#: Rows of units or questions that may follow it.
MOST_CAPTIONS = 3
UNNAMED = "column {}"
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))

Row = list[str]


class Head(NamedTuple):
    names: list[str]
    #: The number of the last row before the data.
    end: int


def tidy(cell: Any) -> str:
    """A cell as text, without stray spaces and invisible characters."""
    text = "" if cell is None else label(cell)
    return " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())


def is_number(text: str) -> bool:
    return bool(read_number(text).values)


def is_word(text: str) -> bool:
    return text not in GAPS and not is_number(text)


def count_words(row: Sequence[str]) -> int:
    return sum(bool(text.strip()) and not is_number(text) for text in row)


def find_head(
    top: Mapping[int, Sequence[Any]], request: Request, places: Sequence[int] | None = None
) -> Head:
    """The columns' names, from a file's first rows by number. `places` number the columns."""
    texts = {number: [tidy(cell) for cell in row] for number, row in top.items()}
    numbers = [number for number, row in texts.items() if any(row)]
    rows = [texts[number] for number in numbers]
    if (given := request.given.header_row) is None:
        first = _likeliest_header(rows, request)
    elif given in numbers:
        first = numbers.index(given)
    else:
        raise InputError(f"header_row is {given}, but no row with text is there, near the top")

    names, last = rows[first], first
    for upper in (first, first - 1):
        if 0 <= upper < len(rows) - 2 and (joined := _two_tiers(*rows[upper : upper + 3])):
            names, first, last = joined, upper, upper + 1
            example = next(name for name in names if name and name not in rows[first] + rows[last])
            note(f"rows {numbers[first]} and {numbers[last]} are one header, as in {show(example)}")
            break
    if first:
        note(
            f"the header is in row {numbers[first]}; what is above it was skipped "
            "(else set header_row)"
        )
    for at in range(last + 1, min(last + 1 + MOST_CAPTIONS, len(rows) - 1)):
        if not _is_caption(rows[at], rows[at + 1 :]):
            break
        example, last = next(text for text in rows[at] if is_word(text)), at
        note(f"row {numbers[at]} describes the columns ({show(example)}), and was set aside")
    numbered = zip(places or itertools.count(1), names, strict=False)
    return Head([name or UNNAMED.format(place) for place, name in numbered], numbers[last])


def _likeliest_header(rows: list[Row], request: Request) -> int:
    """The first row with as many of the model's names as any or, failing that, as many words."""
    known = [len({fold(text) for text in row} & request.wanted) for row in rows[:TOP_ROWS]]
    if max(known, default=0) > 1:
        return known.index(max(known))
    widest = max(map(len, rows[len(rows) // 2 :]), default=0)  # a title may have many commas
    words = [count_words(row) if len(row) <= widest else 0 for row in rows[:TOP_ROWS]]
    if not any(words):
        words = [count_words(row) for row in rows[:TOP_ROWS]]
    if not any(words):
        raise InputError("the file has no header; add a first row with the columns' names")
    return words.index(max(words))


def _two_tiers(upper: Row, lower: Row, below: Row) -> Row | None:
    """Names like price.bus, if cells of the upper row each span several of the lower."""
    pairs = list(itertools.zip_longest(upper, lower, fillvalue=""))
    if len(set(filter(None, lower))) == sum(map(any, pairs)):
        return None  # the lower row names every column by itself
    spans: list[list[int]] = []
    for at, (above, name) in enumerate(pairs):
        if name and spans and spans[-1][-1] == at - 1 and above in ("", pairs[spans[-1][0]][0]):
            spans[-1].append(at)
        elif name and is_word(above):
            spans.append([at])
    spans = [span for span in spans if len(span) > 1]
    for span in spans if len(spans) > 1 else ():  # a span may have run on into plain columns
        while len(span) > 2 and not pairs[span[-1]][0] and lower.count(lower[span[-1]]) == 1:
            span.pop()

    joined = {at: f"{upper[span[0]]}.{lower[at]}" for span in spans for at in span}
    others = [pair for at, pair in enumerate(pairs) if at not in joined]
    repeats = len({lower[at] for at in joined}) < len(joined)
    all_words = all(is_word(lower[at]) and lower[at] not in below for at in joined)
    if (
        len(set(joined.values())) < max(len(joined), 1)
        or any(above and name and above != name for above, name in others)
        or not (repeats or (all_words and sum(bool(above) for above, _ in others) > 1))
    ):
        return None
    return [joined.get(at, above or name) for at, (above, name) in enumerate(pairs)]


def _is_caption(row: Row, below: list[Row]) -> bool:
    """Whether a row has words over columns of numbers, and little that the rows below have."""
    columns = zip(row, itertools.zip_longest(*below, fillvalue=""), strict=False)
    filled = [(text, column) for text, column in columns if text not in GAPS]
    new = [column for text, column in filled if is_word(text) and text not in column]
    words = sum(map(holds_numbers, new))
    return words > 2 * (len(filled) - len(new)) and (words > 1 or len(filled) < len(below[-1]) - 1)


def holds_numbers(column: Iterable[str]) -> bool:
    cells = [text for text in column if text not in GAPS][:20]
    return sum(map(is_number, cells)) > len(cells) / 2


def is_wanted(header: str, request: Request) -> bool:
    return any(_with_spelling(header, name) for name in (*request.ids, *request.names))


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
