"""Conversion of the values in a saved fit to and from JSON.

JSON has no NaN or infinity, so these are written as null. Reading checks each value's type, since
a file may be damaged.
"""

import math
from typing import Any, get_args, get_origin

import numpy as np
import pandas as pd

from ..errors import label


def to_json(value: Any) -> Any:
    """Return `value` as dicts, lists, text and finite numbers. Other objects become labels."""
    match value:
        case pd.DataFrame():
            rows = list(value.itertuples(index=False, name=None))
            return to_json(
                {"columns": list(value.columns), "index": list(value.index), "data": rows}
            )
        case np.ndarray() | np.generic():
            return to_json(value.tolist())
        case dict():
            return {label(key): to_json(item) for key, item in value.items()}
        case list() | tuple():
            return [to_json(item) for item in value]
        case float() if not math.isfinite(value):
            return None
        case str() | int() | float() | None:
            return value
    return label(value)


def from_json(value: Any, kind: Any) -> Any:
    """Return a JSON value as the type `kind`, like `list[str]`, or raise if it has another."""
    arguments, origin = get_args(kind), get_origin(kind)
    if type(None) in arguments:
        return None if value is None else from_json(value, arguments[0])
    if origin is list:
        return [from_json(item, arguments[0]) for item in from_json(value, list)]
    if origin is dict:
        return {key: from_json(item, arguments[1]) for key, item in from_json(value, dict).items()}
    if kind is pd.DataFrame:
        rows = [[math.nan if cell is None else cell for cell in row] for row in value["data"]]
        if any(len(row) != len(value["columns"]) for row in rows):
            raise ValueError("a table has rows of different lengths")
        columns = from_json(value["columns"], list[str])
        return pd.DataFrame(rows, index=value["index"], columns=columns)
    if kind is np.ndarray:
        array = np.array(from_json(value, list))
        return array if array.dtype == bool else array.astype(float)
    if kind is float and (value is None or type(value) is int):
        return math.nan if value is None else float(value)
    if kind is not Any and not isinstance(value, kind):
        raise TypeError(f"{str(value)[:40]!r} is not a {kind.__name__}")
    return value


def are_finite(*arrays: np.ndarray) -> bool:
    """Return whether the arrays hold floats that are small enough to compute with."""
    return all(each.dtype == float and (np.abs(each) < 1e300).all() for each in arrays)


def check_consistent(tests: dict[str, Any]) -> None:
    """Raise ValueError for the first part of a saved fit whose test is false."""
    for part, passed in tests.items():
        if not passed:
            raise ValueError(f"its {part} do not fit the model")
