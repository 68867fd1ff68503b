"""Writes other answers, such as simulated ones, into a user's table in its own layout."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .choices import ChoiceData, from_layout


def with_answers(
    data: ChoiceData,
    answers: np.ndarray,
    worst: np.ndarray | None,
    by_person: Mapping[str, np.ndarray],
) -> ChoiceData:
    """Return the same data with other answers of the same kind.

    `answers` has each row's count or allocation, or else its rank or 0, so that 1 marks a choice.
    `worst` has the worst rows, if any. `by_person` has further columns, with a value a person.
    """
    frame, layout, grouping = data.frame, dict(data._layout), data._grouping
    for column, values in by_person.items():
        frame[column] = _by_row(data, values, grouping.person_of_row)
    if grouping.amounts is not None:
        _set_attribute(frame, data, grouping.roles.best, answers)
    elif layout["rank"] is not None:
        _set_attribute(frame, data, layout["rank"], np.where(answers, answers, np.nan))
    else:
        is_chosen = answers == 1
        if layout["would_buy"] is not None:
            is_none, situation = grouping.table.optout_rows, grouping.situation_of_row
            buys = np.full(data.n_situations, np.nan)
            buys[situation[is_none]] = answers[is_none] == 0
            frame[layout["would_buy"]] = _by_row(data, buys, situation)
            is_chosen = (answers > 0) & ~is_none
        layout["choice"] = "choice" if layout["choice"] is None else layout["choice"]
        frame[layout["choice"]] = _selection(data, is_chosen)
        if worst is not None:
            frame[layout["worst"]] = _selection(data, np.isin(np.arange(len(answers)), worst))
    return from_layout(frame, **layout)


def _set_attribute(
    frame: pd.DataFrame, data: ChoiceData, name: Hashable, values: np.ndarray
) -> None:
    """Write a value for each row into one column or, in wide format, one for each alternative."""
    laid_out = data._in_original_layout(values, "answer")
    if data._layout["rank"] is not None:  # unavailable rows are unranked
        laid_out = laid_out.replace(0, np.nan)
    if columns := data._grouping.table.wide_columns.get(str(name)):
        for alternative, column in columns.items():
            frame[column] = laid_out[alternative].to_numpy()
    else:
        frame[name] = laid_out.to_numpy()


def _by_row(data: ChoiceData, values: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """Return in each row of the user's table its owner's value, and NaN in unused rows."""
    laid_out = data._in_original_layout(1 + owner, "owner")
    numbers = np.nan_to_num(laid_out.to_numpy().reshape(len(laid_out), -1).max(axis=1))
    return np.r_[np.nan, values][numbers.astype(int)]


def _selection(data: ChoiceData, flags: np.ndarray) -> Any:
    """Return the column that selects the flagged rows: 1/0 if long, and codes if wide."""
    laid_out = (data._in_original_layout(flags, "flag").to_numpy() == 1).astype(int)
    if data._layout["layout"] == "long":
        return laid_out
    codes = pd.Index(list(data._layout["alternatives"].values()))
    return codes[laid_out.argmax(1)].where(laid_out.any(1))
