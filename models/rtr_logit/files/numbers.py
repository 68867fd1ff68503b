"""Numbers as people write them: decimal commas, grouped thousands and currency signs."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

MARKS = (".", ",")

_CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[¢£¤¥฿\u20a0-\u20bf元円]|kr\.?|Fr\.|zł|Kč"
    r"|USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|INR|BRL|MXN|ZAR)"
)
_WRITTEN = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{_CURRENCY})? ?(?P<late_sign>[-+]?)"
    rf"(?P<digits>[0-9.,][0-9.,' ]*?)(?P<power>[eE][-+]?[0-9]+)? ?(?P<after>{_CURRENCY})?"
)
#: As accounting programs write it. "12,-" is a round price instead.
_LATE_MINUS = re.compile(rf"(.*[0-9](?: ?{_CURRENCY})?) ?-((?: ?{_CURRENCY})?)")
_DIGITS = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?P<group>[{other}' ])(?:[0-9]{{2,3}}(?P=group))*[0-9]{{3}})"
        rf"(?:[{mark}][0-9]*)?"
    )
    for mark, other in (MARKS, MARKS[::-1])
}
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_LONGEST = 60


class Reading(NamedTuple):
    #: The value under each decimal mark that makes sense of the text.
    values: dict[str, float]
    currency: str = ""

    @property
    def is_ambiguous(self) -> bool:
        return len(set(self.values.values())) > 1


def read_number(text: str) -> Reading:
    text = unicodedata.normalize("NFKC", text[: _LONGEST + 1]).translate(_PLAIN).strip()
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text = f"-{text[1:-1]}"
    elif late := _LATE_MINUS.fullmatch(text):
        text = f"-{late[1]}{late[2]}"
    match = _WRITTEN.fullmatch(text) if len(text) <= _LONGEST else None
    if not match or (match["sign"] and match["late_sign"]) or not match["digits"].strip(".,' "):
        return Reading({})
    values = {}
    for mark, pattern in _DIGITS.items():
        if pattern.fullmatch(match["digits"]):
            digits = re.sub(rf"[^0-9{mark}]", "", match["digits"]).replace(",", ".")
            values[mark] = float(
                match["sign"] + match["late_sign"] + digits + (match["power"] or "")
            )
    return Reading(values, match["before"] or match["after"] or "")


def proven_marks(readings: Iterable[Reading]) -> set[str]:
    """The decimal marks that some number cannot be read without."""
    return {mark for each in readings if len(each.values) == 1 for mark in each.values}


def agreed_mark(readings: Iterable[Reading]) -> str | None:
    proven = proven_marks(readings)
    return proven.pop() if len(proven) == 1 else None
