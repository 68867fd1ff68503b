"""Frames and columns of any make, in the plain form that the rest of the code reads."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, label


def as_pandas(frame: Any, what: str = "the table") -> pd.DataFrame:
    """A pandas frame as it is, and one from polars or Arrow converted."""
    if isinstance(frame, pd.DataFrame):
        return frame
    import narwhals

    try:
        foreign = narwhals.from_native(frame)
    except TypeError:
        raise InputError(
            f"{what} must be a pandas DataFrame or a polars one, not a {type(frame).__name__}"
        ) from None
    eager = foreign.collect() if isinstance(foreign, narwhals.LazyFrame) else foreign
    return from_arrow(eager.to_arrow())


def from_arrow(table: Any) -> Any:
    """Integers beside a gap stay integers: as floats, long ids would merge."""
    return table.to_pandas(integer_object_nulls=True)


def own_copy(frame: Any) -> pd.DataFrame:
    copies_on_write = not pd.__version__.startswith("2.")
    return as_pandas(frame).copy(deep=not copies_on_write)


def plain(column: pd.Series) -> pd.Series:
    """A column that is not Arrow's, with a float32 such as 0.1 as the number that was typed."""
    if isinstance(column.dtype, pd.ArrowDtype):
        import pyarrow

        values = from_arrow(pyarrow.array(column.array)).array
        column = pd.Series(values, index=column.index, name=column.name)
    if column.dtype.kind == "f" and column.dtype.itemsize == 4:
        values = _as_typed(column.to_numpy(np.float32, na_value=np.nan))
        column = pd.Series(values, index=column.index, name=column.name)
    return column


def labels(values: Any) -> np.ndarray:
    """The `label` of each value. Whole numbers and text, which may be millions, need no loop."""
    array = np.asarray(values)
    if array.dtype.kind == "f" and (np.abs(array) < 2**53).all() and not (array % 1).any():
        array = array.astype(np.int64)
    if array.dtype.kind in "iu":
        return array.astype(str).astype(object)
    if pd.api.types.infer_dtype(array, skipna=False) == "string":
        return array.astype(object)
    return np.array([label(each) for each in values.tolist()], dtype=object)


def _as_typed(singles: np.ndarray) -> np.ndarray:
    """Each as the shortest decimal that rounds to it. Whole numbers are exact as they are."""
    values = singles.astype(float)
    places = np.flatnonzero(np.isfinite(values) & (values != np.round(values)))
    for digits in range(6, 10):
        scale = 10 ** (digits - 1 - np.floor(np.log10(np.abs(values[places]))))
        decimal = np.round(values[places] * scale) / scale
        fits = decimal.astype(np.float32) == singles[places]
        values[places[fits]] = decimal[fits]
        places = places[~fits]
    return values
