"""Recognizes a column's role from the name that people and survey tools usually give it."""

import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from adaptive_rtr.errors import fold, label

from ..data.table import factorize

#: The value of a setting that the data do not settle, in a guess and in the model file.
UNKNOWN = "?"
#: A column with more distinct values is not taken to name alternatives. A higher limit would
#: admit ids and measurements.
MAX_ALTERNATIVES = 50
#: Values that do not fit a guess are taken for data errors, which the fit will report, in up to
#: this share of the rows. In more, they count against the guess.
MAX_ERROR_SHARE = 0.05
#: An unnamed column is taken for people's ids only if it has this many. Fewer may be versions.
_MIN_PEOPLE = 10

_ID_SUFFIX = "(id|num|no|nr|number)?"
_PERSON = "(person|respondent|resp|individual|household|hh|subject|customer|participant)"
_ALT_NUMBER = f"(alt|alternative|concept|option|profile){_ID_SUFFIX}"
#: For each role, patterns for its names in lower case and without punctuation, the surest first.
_USUAL_NAMES = {
    "choice": ["choice|chosen|chose|choose|selected|picked|depvar", "response|answer|mode|y"],
    "alt": [_ALT_NUMBER, "mode|brand|product"],
    "alt_number": [_ALT_NUMBER],
    "situation": [
        f"(situation|obs|task|choice|(choice)?(set|task|situation)|question|card){_ID_SUFFIX}|chid",
        f"(case|trip){_ID_SUFFIX}|idcase",
    ],
    "person": [f"(sys)?{_PERSON}{_ID_SUFFIX}|id{_PERSON}?|pid|responseid", "caseid|v1"],
    "version": [f"(version|block){_ID_SUFFIX}|sys.*cbcversion(?!id).*"],
    "available": ["av|avail|available|availability"],
    "rank": ["rank|ranking"],
    "counts": ["n|counts?|freq(uency)?|(n|times)chosen", "units|quantity|volume|sales"],
    "allocation": ["allocat(ion|ed)|chips|constantsum", "points|shares?|percent(age)?"],
    "would_buy": ["(would|will|really)?(buys?|purchase)|dual(response)?"],
    "none": ["(dual(response)?)?none(answer|response|option)?"],
    "best": ["best|most"],
    "worst": ["worst|least"],
    "weight": ["weights?|wt|wgt"],
    "concept": [f"concept{_ID_SUFFIX}"],  # what conjoint tools call an alternative
}


def named(columns: Iterable[Any], role: str) -> list[str]:
    """Return the columns whose names are usual for a role, the surest first."""
    stripped = {name: re.sub(r"[\W_]", "", fold(name)) for name in columns}
    return [
        name
        for pattern in _USUAL_NAMES[role]
        for name in stripped
        if re.fullmatch(pattern, stripped[name])
    ]


def has_usual_name(name: Any, role: str) -> bool:
    return bool(named([name], role))


def usual_column(columns: Iterable[Any], role: str) -> Any:
    """Return the column whose name is the surest for a role, or None."""
    return next(iter(named(columns, role)), None)


def usual_names_first(columns: Iterable[Any], role: str) -> list[str]:
    """Return all the columns, starting with those whose names are usual for a role."""
    columns = list(columns)
    return list(dict.fromkeys([*named(columns, role), *columns]))


def levels(column: pd.Series) -> list[Any]:
    """Return a column's distinct values if they could be alternatives, or else an empty list."""
    _, values = factorize(column)
    if not 2 <= len(values) <= MAX_ALTERNATIVES:
        return []
    return [
        int(each) if label(each).isdecimal() and values.dtype.kind in "iuf" else label(each)
        for each in values
    ]


def is_optout_label(value: Any) -> bool:
    """Return whether a value is a usual label for an opt-out or a status quo."""
    return bool(re.match(r"none|neither|no\b|opt.?out|status.?quo|sq$", fold(value)))


def person_column(frame: pd.DataFrame) -> str | None:
    """Return the column of people's ids, or None.

    It has a usual name, or else it is the first column and has each value in one run of rows.
    """
    if (name := usual_column(frame.columns, "person")) is not None:
        return name
    codes, values = factorize(frame.iloc[:, 0], sort=False)
    n_runs = 1 + (codes[1:] != codes[:-1]).sum()
    is_id = n_runs == len(values) and _MIN_PEOPLE <= n_runs < len(frame) and codes.min() >= 0
    first = frame.columns[0]
    return first if is_id and not has_usual_name(first, "version") else None
