"""When two spellings name the same thing."""

import re
from collections.abc import Hashable
from typing import Any, Self

import numpy as np
import pandas as pd

from adaptive_rtr.errors import fold, label

#: These are gaps in a column of numbers. Among labels they are labels: "None" may be an opt-out.
GAPS = ("", "NA", "N/A", "n/a", "na", "NaN", "nan", "NULL", "null", "None", "#N/A", ".", "-")

_FLAGS: dict[Any, float] = dict.fromkeys([1, "true", "t", "yes", "y"], 1.0)
_FLAGS |= dict.fromkeys([0, "false", "f", "no", "n"], 0.0)
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,30}(\.[0-9]{1,30})?")
_KEY = "value labels"


def as_flags(values: Any) -> np.ndarray:
    """1 or 0 for each value that spells one of them, and NaN for the others."""
    return np.array([_FLAGS.get(meaning(value), np.nan) for value in values], dtype=float)


def find_label(wanted: Any, labels: list[str]) -> int | None:
    """The place of a label: spelled the same or, failing that, the only one that means the same."""
    if label(wanted) in labels:
        return labels.index(label(wanted))
    meant = meaning(wanted)
    alike = [place for place, each in enumerate(labels) if meaning(each) == meant]
    return alike[0] if len(alike) == 1 else None


def meaning(value: Any) -> str | float:
    """Case and spacing do not count, nor a number's padding, nor its having been a float32."""
    text = fold(value)
    if not (number := _PLAIN_NUMBER.fullmatch(text)):
        return text
    if not number[1]:
        return int(text)
    single = np.float32(text)
    return float(str(single)) if float(single) == float(text) else float(text)


class ValueLabels(dict[Hashable, dict[str, str]]):
    """The label of each code, by column, as Stata and SPSS declare them.

    They travel in a frame's `attrs`, so that either may be used whichever the column holds.
    """

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # pandas copies `attrs` at every step, and these never change

    @classmethod
    def of(cls, frame: pd.DataFrame) -> Self:
        found = frame.attrs.get(_KEY, {})
        return found if isinstance(found, cls) else cls(found)

    def attach(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame.attrs.pop(_KEY, None)
        if kept := {name: codes for name, codes in self.items() if name in frame.columns}:
            frame.attrs[_KEY] = ValueLabels(kept)
        return frame

    def others(self, column: Hashable, value: Any) -> list[str]:
        """The label of a code, or the codes that have a label."""
        codes = self.get(column, {})
        if label(value) in codes:
            return [codes[label(value)]]
        return [code for code, text in codes.items() if fold(text) == fold(value)]

    def as_codes(self, column: Hashable, values: pd.Index) -> pd.Index:
        codes = {text: code for code, text in self.get(column, {}).items()}
        return pd.Index([codes.get(each, each) for each in values], dtype=object)
