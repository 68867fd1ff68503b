"""Recognizes a table with a row for each choice, and a column for each alternative's attribute."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from adaptive_rtr.errors import InputError, label

from ..data import wide
from ..data.labels import ValueLabels, meaning
from ..data.table import Table
from .names import (
    FEW,
    MOST_ALTERNATIVES,
    UNKNOWN,
    levels,
    named,
    person_column,
    sounds_like_optout,
    usual_column,
)

#: None stands for the default, a dot or an underscore.
SEPARATORS = (None, " ", "-", "")
_NUMBERED_PART = re.compile(r"^([^\W\d_]+)[0-9]+[._]|[._]([^\W\d_]+)[0-9]+$")
_FAMILIES = (
    (None, r"(?P<what>.+)[._](?P<alt>[^._]+)"),
    (None, r"(?P<alt>[^._]+)[._](?P<what>.+)"),
    ("", r"(?P<what>.*[^._0])(?P<alt>[1-9])"),
)


class Match(NamedTuple):
    """A way in which a column's values turn up in other columns' names."""

    choice: str
    #: Each label in the names, with its code in the choice column.
    alternatives: dict[Any, Any]
    sep: str | None
    #: The same for the values that no column is named after.
    bare: dict[Any, Any]
    columns: list[str]


def guess_wide(frame: pd.DataFrame, choice: str | None = None) -> dict[str, Any] | None:
    person = person_column(frame)
    person = person if person is not None and not frame[person].is_unique else None
    usual = [choice] if choice else named(frame.columns, "choice")
    others = (
        [] if choice else [name for name in frame if _may_be_choice(frame, name, person, usual)]
    )
    for candidates in ([name] for name in usual), [others[:MOST_ALTERNATIVES]]:
        for names in candidates:
            if settings := _by_labels(frame, names):
                return settings | _rest(frame, settings, person)
    if not (choice := next((name for name in usual if levels(frame[name])), None)):
        return None
    settings = _by_codes(frame, choice)
    return settings | _rest(frame, settings, person)


def _rest(frame: pd.DataFrame, settings: dict[str, Any], person: str | None) -> dict[str, Any]:
    choice, alternatives = settings["choice"], settings["alternatives"]
    attributes = (
        {} if alternatives == UNKNOWN else _attributes(frame, alternatives, settings["sep"])
    )
    return {
        "layout": "wide",
        "person": person,
        "available": usual_column(attributes, "available"),
        "skip_unanswered": (choice in frame and bool(frame[choice].isna().any())) or None,
    }


def _may_be_choice(frame: pd.DataFrame, name: str, person: str | None, usual: list[str]) -> bool:
    """Not what counts a person's tasks or describes them, nor numbers beside a likelier column."""
    column = frame[name]
    if (
        name in usual
        or not levels(column)
        or any(named([name], role) for role in ("situation", "version"))
    ):
        return False
    if usual and column.dtype.kind != "O":
        return False
    if person is None:
        return True
    groups = column.groupby(frame[person], observed=True)
    return groups.nunique().max() > 1 and (groups.nunique() < groups.count()).any()


def _by_labels(frame: pd.DataFrame, candidates: list[str]) -> dict[str, Any] | None:
    matches = [each for name in candidates for each in _matches(frame, name)]
    taken = {name for each in matches for name in each.columns}
    matches = [each for each in matches if each.choice not in taken]
    if not matches:
        return None

    def quality(match: Match) -> tuple[int, int]:
        return len(match.columns), -len(match.bare)

    best = max(matches, key=quality)
    rivals = {each.choice for each in matches if quality(each) == quality(best)}
    alternatives, optout = dict(best.alternatives), _optout(frame, best)
    if optout not in (None, UNKNOWN):
        alternatives |= best.bare
    return {
        "choice": best.choice if len(rivals) == 1 else UNKNOWN,
        "alternatives": alternatives
        if any(k != v for k, v in alternatives.items())
        else list(alternatives),
        "sep": best.sep,
        "optout": optout,
    }


def _matches(frame: pd.DataFrame, choice: str) -> Iterator[Match]:
    """As in price.bus or price1; or with a word before the number, as in alt1.price."""
    values = levels(frame[choice])
    codes = [meaning(each) for each in ValueLabels.of(frame).as_codes(choice, pd.Index(values))]
    parts = filter(None, map(_NUMBERED_PART.search, frame.columns))
    stems = Counter(each[1] or each[2] for each in parts).most_common(3)
    spellings = [(sep, dict(zip(values, values, strict=True))) for sep in SEPARATORS]
    if all(isinstance(code, int) for code in codes):
        spellings += [
            (sep, dict(zip(codes, codes, strict=True))) for sep in SEPARATORS if codes != values
        ]
        spellings += [(None, {f"{stem}{code}": code for code in codes}) for stem, _ in stems]
    for sep, labels in spellings:
        families = _attributes(frame.drop(columns=choice), labels, sep)
        described = max(map(list, families.values()), key=len, default=[])
        full = {name: family for name, family in families.items() if len(family) == len(described)}
        if len(described) < max(2, len(labels) / 2):
            continue
        unchosen = _unchosen(frame, full, sep)
        alternatives = {each: code for each, code in labels.items() if each in described}
        is_coded = all(isinstance(code, int) for code in labels.values())
        alternatives |= {each: _code_in(each) if is_coded else each for each in unchosen}
        numbers = sorted(code for code in alternatives.values() if isinstance(code, int))
        if sep != "" or not numbers or numbers[-1] - numbers[0] < len(numbers):
            bare = {each: code for each, code in labels.items() if each not in described}
            columns = [name for family in full.values() for name in family.values()]
            yield Match(choice, alternatives, sep, bare, columns)


def _attributes(frame: pd.DataFrame, alternatives: Any, sep: str | None) -> wide.Origins:
    try:
        origins = wide.find_attributes(Table(frame), list(alternatives), sep, None, set())
    except InputError:
        return {}
    return {name: columns for name, columns in origins.items() if len(columns) > 1}


def _unchosen(frame: pd.DataFrame, families: wide.Origins, sep: str | None) -> list[Any]:
    """The labels that nobody chose, although every attribute has a column for them."""
    found = [
        wide.strangers(frame.columns, {name: family}, sep) for name, family in families.items()
    ]
    labels = [each for each in found[0] if all(each in others for others in found)]
    return [int(each) if each.isdecimal() else each for each in labels]


def _code_in(text: Any) -> Any:
    number = re.search(r"[0-9]+$", label(text))
    return int(number[0]) if number else UNKNOWN


def _optout(frame: pd.DataFrame, match: Match) -> Any:
    """A value with no columns may be the opt-out, or a code for no answer, or a slip."""
    if len(match.bare) != 1:
        return None
    ((name, code),), codes = match.bare.items(), list(match.alternatives.values())
    follows = isinstance(code, int) and code > 0 and (code - 1 in codes or code + 1 in codes)
    if follows or sounds_like_optout(code):
        return name
    return UNKNOWN if frame[match.choice].eq(code).mean() > FEW else None


def _by_codes(frame: pd.DataFrame, choice: str) -> dict[str, Any]:
    """Columns come in families, but only the user knows which code means which alternative."""
    count, options = len(levels(frame[choice])), []
    for sep, pattern in _FAMILIES:
        families = defaultdict(list)
        for match in filter(None, (re.fullmatch(pattern, name) for name in frame.columns)):
            families[match["what"]].append(match["alt"])
        labels = max((v for k, v in families.items() if not k.isdecimal()), key=len, default=[])
        # An attribute for availability shows which end of the names is the alternative.
        has_availability = bool(named(families, "available"))
        if len(labels) > 1 and (has_availability or abs(len(labels) - count) <= 1):
            options.append(((has_availability, len(labels) == count), sep, labels))
    options.sort(key=lambda each: each[0], reverse=True)
    if not options or (len(options) > 1 and options[0][0] == options[1][0]):
        return {"choice": choice, "alternatives": UNKNOWN, "sep": None}
    _, sep, labels = options[0]
    return {"choice": choice, "alternatives": dict.fromkeys(labels, UNKNOWN), "sep": sep}
