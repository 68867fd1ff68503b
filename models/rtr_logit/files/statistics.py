"""SPSS, Stata and SAS files, and the value labels that they and R's files may have."""

import re
from typing import Any

import pandas as pd

from adaptive_rtr.errors import fold, label, listing, note, show

from ..data.labels import ValueLabels
from . import native
from .header import tidy
from .request import Parsed, Request

_FORMATS = {
    "sav": "an SPSS file",
    "dta": "a Stata file",
    "sas7bdat": "a SAS file",
    "xport": "a SAS file",
}
_NEGATION = re.compile(r"(no|not|non|n|false|0|unavailable|unchosen)\b", re.IGNORECASE)


def read_data_set(kind: str, raw: bytes, request: Request) -> Parsed:
    memory = 2**31 + 400 * len(raw)  # a compressed cell may take a fraction of a byte
    encoding = request.given.encoding
    columns, declared = native.isolated(
        native.data_set, _FORMATS[kind], memory, kind, raw, encoding
    )
    frame = pd.DataFrame(columns)
    for name, spans in declared["missing"].items():
        frame[name] = without_codes(frame[name], [(each["lo"], each["hi"]) for each in spans])
    return labelled(frame, declared["labels"])


def without_codes(column: pd.Series, spans: list[tuple[Any, Any]]) -> pd.Series:
    """Gaps for the values that the file declares to mean missing."""
    codes = [each for each in column.dropna().unique() if any(a <= each <= b for a, b in spans)]
    if (missing := column.isin(codes)).any():
        note(
            f"in column {show(column.name)}, the file declares {listing(sorted(codes))} missing: "
            f"{missing.sum():,} gap(s)"
        )
    return column.mask(missing)


def labelled(frame: pd.DataFrame, declared: dict[str, dict[Any, str]]) -> Parsed:
    """Labels replace the codes where each has its own, unless they mean no and yes."""
    labels, replaced = ValueLabels(), []
    for name, texts in declared.items():
        spelled = {label(code): tidy(text) for code, text in texts.items()}
        labels[tidy(name)] = spelled
        codes, values = pd.factorize(frame[name], sort=True)
        levels = [spelled.get(label(value), "") for value in values]
        complete = all(levels) and 0 < len(set(map(fold, levels))) == len(levels)
        if complete and not (set(values) <= {0, 1} and _NEGATION.match(levels[0])):
            frame[name] = pd.Categorical.from_codes(codes, levels, ordered=True)
            replaced.append(name)
    if replaced:
        note(f"read by their value labels, for which the codes may stand too: {listing(replaced)}")
    return numbered(frame, labels)


def numbered(frame: pd.DataFrame, labels: ValueLabels | None = None) -> Parsed:
    frame = frame.set_axis([tidy(name) for name in frame.columns], axis=1)
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    return Parsed((labels or ValueLabels()).attach(frame))
