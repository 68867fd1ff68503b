"""The names that people and their tools give to columns, and other marks of a column's role."""

import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from adaptive_rtr.errors import fold, label

from ..data.table import factorize

#: Stands in a guess, and in the model file that is written from it, where the data gave no answer.
UNKNOWN = "?"
MOST_ALTERNATIVES = 50
#: Up to this share of the rows, an odd value is taken for a fault, which the fit will name.
FEW = 0.05
_NUMBERED = "(id|num|no|nr|number)?"
_PERSON = "(person|respondent|resp|individual|household|hh|subject|customer|participant)"
_POSITION = f"(alt|alternative|concept|option|profile){_NUMBERED}"
#: For each role, its names without case, spaces and signs, the surest first.
_USUAL_NAMES = {
    "choice": ["choice|chosen|chose|choose|selected|picked|depvar", "response|answer|mode|y"],
    "alt": [_POSITION, "mode|brand|product"],
    "position": [_POSITION],
    "situation": [
        f"(situation|obs|task|choice|(choice)?(set|task|situation)|question|card){_NUMBERED}|chid",
        f"(case|trip){_NUMBERED}|idcase",
    ],
    "person": [f"(sys)?{_PERSON}{_NUMBERED}|id{_PERSON}?|pid|responseid", "caseid|v1"],
    "version": [f"(version|block){_NUMBERED}|sys.*cbcversion(?!id).*"],
    "available": ["av|avail|available|availability"],
    "rank": ["rank|ranking"],
    "best": ["best|most"],
    "worst": ["worst|least"],
    "weight": ["weights?|wt|wgt"],
    "concept": [f"concept{_NUMBERED}"],
}


def named(columns: Iterable[Any], role: str) -> list[str]:
    """The columns with a name that is usual for a role."""
    bare = {name: re.sub(r"[\W_]", "", fold(name)) for name in columns}
    return [
        name for usual in _USUAL_NAMES[role] for name in bare if re.fullmatch(usual, bare[name])
    ]


def usual_column(columns: Iterable[Any], role: str) -> Any:
    return next(iter(named(columns, role)), None)


def likeliest_first(columns: Iterable[Any], role: str) -> list[str]:
    return list(dict.fromkeys([*named(columns := list(columns), role), *columns]))


def levels(column: pd.Series) -> list[Any]:
    """The distinct values, if they are few enough to be alternatives."""
    values = factorize(column)[1]
    if not 2 <= len(values) <= MOST_ALTERNATIVES:
        return []
    return [
        int(each) if label(each).isdecimal() and values.dtype.kind in "iuf" else label(each)
        for each in values
    ]


def sounds_like_optout(value: Any) -> bool:
    return bool(re.match(r"none|neither|no\b|opt.?out|status.?quo|sq$", fold(value)))


def person_column(frame: pd.DataFrame) -> str | None:
    """By its name; or the first column, if it numbers runs of several rows and never returns."""
    if (name := usual_column(frame.columns, "person")) is not None:
        return name
    codes, values = factorize(frame.iloc[:, 0], sort=False)
    runs = 1 + (codes[1:] != codes[:-1]).sum()
    is_id = 10 <= len(values) == runs < len(frame) and codes.min() >= 0
    return frame.columns[0] if is_id and not named(frame.columns[:1], "version") else None
