"""Values that can be used as they stand, but probably do not mean what they say.

Each function gives a sentence for each thing that it finds, and changes nothing.
"""

import difflib
import re
from collections.abc import Hashable, Iterator
from decimal import Decimal

import numpy as np
import pandas as pd

from adaptive_rtr.errors import fold, label, listing, show

from .labels import GAPS
from .table import Table, factorize_labels

#: What surveys write for no answer: 9, 99, 998, -77, 8888, -1 and the like.
_CODE = re.compile(r"-1|-?(9*[6-9]|88+|77+|66+)")
#: A code lies this many times farther out than any two neighbours among the real values.
APART = 5
#: A misspelling is at most this share as common as the label that it stands for.
RARE = 0.2
_LONG_NUMBER = re.compile(r"[0-9]{12,40}|[0-9]([.,][0-9]{1,20})?e\+?[0-9]{2}")
IDS_SAMPLED = 1000


def missing_codes(table: Table, name: Hashable) -> Iterator[str]:
    values = table.to_numbers(table.column(name))
    ends = np.fmin.reduce(values), np.fmax.reduce(values)
    if not any(_CODE.fullmatch(label(end)) for end in ends):
        return
    real = pd.Series(pd.unique(values)).dropna().sort_values().to_numpy()
    for code in _codes_apart(real) + _codes_apart(real[::-1]):
        rows = np.flatnonzero(values == code)
        yield (
            f"column {show(table.origin(name, rows[0]))} has {show(code)} in {table.place(rows)}, "
            "apart from its other values, and it is used as a number; if it means missing, "
            "correct it, or filter those choice situations out"
        )


def _codes_apart(values: np.ndarray) -> list[float]:
    """The codes at the start of some distinct values, which are in order."""
    for count in range(1, min(len(values) - 1, 5)):
        code, rest = values[count - 1], values[count:]
        if not _CODE.fullmatch(label(code)) or (code > 0) != (code > rest[0]):
            break
        gap, steps = abs(code - rest[0]), np.abs(np.diff(rest))
        by_sign = (
            code < 0 <= rest[0] and gap != steps[0] and (code < -9 or rest[0] % 1 == 0 < rest[0])
        )
        if by_sign or gap > APART * steps.max():
            return values[:count].tolist()
    return []


def odd_levels(table: Table, name: Hashable, levels: list[str]) -> Iterator[str]:
    """Levels of a category that look like a gap, or like a misspelling of another."""
    codes, counts = _tally(table, name)
    for place, text in enumerate(counts):
        if text in levels and text.strip() in GAPS and fold(text) != "none":
            yield (
                f"column {show(name)} has {show(text)} in "
                f"{table.place(np.flatnonzero(codes == place))}, which counts as a level of its "
                f"own; if it is a gap, fill it in{table.optout_hint(codes == place)}"
            )
    yield from _lookalikes(name, counts, list(counts))


def unmatched_label(table: Table, name: Hashable, wanted: str, where: str) -> Iterator[str]:
    """A label that a column is compared with should be in it, under one spelling."""
    counts = _tally(table, name)[1]
    labels = list(counts)
    if places := table.find_all(name, wanted, labels):
        yield from _lookalikes(name, counts, [labels[places[0]]])
    else:
        nearest = difflib.get_close_matches(wanted, labels[:IDS_SAMPLED], n=1)
        advice = f"did you mean {show(nearest[0])}" if nearest else f"it has {listing(labels)}"
        yield f"{show(wanted)} {where} matches nothing in column {show(name)} ({advice})"


def _tally(table: Table, name: Hashable) -> tuple[np.ndarray, dict[str, int]]:
    codes, labels = factorize_labels(table.column(name))
    counts = np.bincount(codes[codes >= 0], minlength=len(labels))
    return codes, dict(zip(labels, counts.tolist(), strict=True))


def _lookalikes(name: Hashable, counts: dict[str, int], among: list[str]) -> Iterator[str]:
    bare = {text: fold(text).strip(" .,;:'\"").replace(" ", "") for text in counts}
    pairs = {
        tuple(sorted((one, other), key=lambda text: (counts[text], text)))
        for one in among
        for other in counts
        if one != other
        and (bare[one] == bare[other] or _is_slip(one, other, counts[one] / counts[other]))
    }
    for rare, usual in sorted(pairs)[:5]:
        yield (
            f"column {show(name)} has {show(rare)} in {counts[rare]:,} row(s) beside "
            f"{show(usual)} in {counts[usual]:,}, and they count as different labels; "
            "if they are one, correct the spelling"
        )


def _is_slip(one: str, other: str, ratio: float) -> bool:
    """Whether one is rare, and differs by a letter or a swap within a word of some length."""
    if RARE < ratio < 1 / RARE or abs(len(one) - len(other)) > 1:
        return False
    words = set(fold(one).split()) ^ set(fold(other).split())
    if len(words) != 2 or not all(word.isalpha() and len(word) > 2 for word in words):
        return False
    first, second = sorted(words)
    blocks = difflib.SequenceMatcher(None, first, second).get_matching_blocks()
    same = sum(block.size for block in blocks)
    return same == max(map(len, words)) - 1 > 2


def rounded_ids(column: pd.Series) -> Iterator[str]:
    """Spreadsheets keep 15 digits, and show six of a long number. A float32 keeps seven."""
    sample = column.iloc[:: 1 + len(column) // IDS_SAMPLED].dropna()
    texts = {fold(each) for each in sample}
    long = [Decimal(text.replace(",", ".")) for text in texts if _LONG_NUMBER.fullmatch(text)]
    kept = max((len(each.normalize().as_tuple().digits) for each in long), default=0)
    lost = bool(long) and min(long) >= (10**11 if kept <= 6 else 10**15 if kept <= 15 else np.inf)
    if column.dtype.kind == "f" and len(sample):
        lost |= sample.abs().max() > (2**24 if column.dtype.itemsize == 4 else 2**53)
    if lost:
        yield (
            f"the ids in column {show(column.name)}, such as {show(sample.iloc[-1])}, seem to "
            "have been rounded, so different ones may have become one; export them again as text"
        )
