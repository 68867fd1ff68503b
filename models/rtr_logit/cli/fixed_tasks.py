"""Finds a model file's fixed tasks, so that the report can score them."""

import contextlib
import io
from typing import Any

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, label, note, show

from ..data.choices import ChoiceData
from ..data.labels import find_label
from ..data.subsets import of_situations
from ..data.table import Table, factorize
from ..results.record import FixedTasks
from ..source import choice_data


def data_and_fixed_tasks(
    frame: pd.DataFrame, settings: dict[str, Any]
) -> tuple[ChoiceData, FixedTasks | None]:
    """Return the data to fit, and any tasks of the design's version 0."""
    hold_out, whole = settings.get("hold_out_fixed_tasks", False), choice_data(frame, settings)
    if not isinstance(hold_out, bool):
        raise InputError(f"hold_out_fixed_tasks must be true or false, not {show(hold_out)}")
    grouping = whole._grouping
    is_fixed = _in_version_zero(grouping.table, settings)[grouping.first_row[:-1]]
    starts = grouping.first_situation[:-1]
    # If those who saw version 0 saw no other, it is a version like any other.
    if not (
        np.logical_or.reduceat(is_fixed, starts) & np.logical_or.reduceat(~is_fixed, starts)
    ).any():
        if hold_out:
            raise InputError(
                "hold_out_fixed_tasks needs answers to version 0 of the design; name their columns "
                "in fixed_tasks"
            )
        return whole, None
    fixed = FixedTasks(of_situations(whole, is_fixed), of_situations(whole, ~is_fixed), hold_out)
    if not hold_out:
        return whole, fixed
    note(f"{is_fixed.sum():,} answers to the fixed tasks are held out of the fit")
    with contextlib.redirect_stderr(io.StringIO()):  # its notes were made for the whole
        return choice_data(frame[~_in_version_zero(Table(frame), settings)], settings), fixed


def _in_version_zero(table: Table, settings: dict[str, Any]) -> np.ndarray:
    """Return a mask of the rows that come from version 0 of a design."""
    name = settings.get("design_version") or settings.get("version")
    if name not in table.frame:
        return np.zeros(len(table), dtype=bool)
    codes, versions = factorize(table.column(name))
    return codes == find_label(0, [label(each) for each in versions])
