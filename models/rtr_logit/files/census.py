"""One quick pass over a text file's bytes, for what its first rows cannot tell."""

from typing import NamedTuple

import numpy as np

#: Small enough to stay in the processor's cache.
_CHUNK = 2**18
_LINE_END, _QUOTE, _SPACE, _ZERO = b'\n" 0'


class Census(NamedTuple):
    lines: int
    delimiters: int
    #: The columns in which some cell starts like 007, whose zeros a parser of numbers would lose.
    padded: set[int]


def take_census(raw: bytes, start: int, delimiter: str) -> Census:
    """Of the rows from `start`, which must follow a line end."""
    mark, lines, delimiters, padded, quoted = ord(delimiter), 1, 0, set[int](), False
    while start < len(raw):
        stop = raw.find(b"\n", start + _CHUNK) + 1 or len(raw)
        part = np.frombuffer(raw, np.uint8, stop - start + 1, start - 1)  # with that line end
        ends, marks = part == _LINE_END, part == mark
        lines += int(np.count_nonzero(ends)) - 1
        delimiters += int(np.count_nonzero(marks))
        opens = ends | marks | (part == _SPACE)
        if has_quotes := raw.find(b'"', start, stop) >= 0:
            opens |= (quotes := part == _QUOTE)
        zeros = opens[:-2] & (part[1:-1] == _ZERO) & (part[2:] - _ZERO < 10)
        if zeros.any():
            if has_quotes:
                outside = np.logical_xor.accumulate(quotes) == quoted
                ends, marks = ends & outside, marks & outside
            padded |= _columns(np.flatnonzero(zeros) + 1, np.flatnonzero(ends), marks)
        quoted ^= has_quotes and bool(np.count_nonzero(quotes) % 2)
        start = stop
    return Census(lines, delimiters, padded)


def _columns(cells: np.ndarray, ends: np.ndarray, marks: np.ndarray) -> set[int]:
    starts, places = np.append(0, ends)[np.searchsorted(ends, cells)], np.flatnonzero(marks)
    columns = np.searchsorted(places, cells) - np.searchsorted(places, starts)
    return set(np.flatnonzero(np.bincount(columns)).tolist())
