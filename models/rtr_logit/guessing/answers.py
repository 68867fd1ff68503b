"""Recognizes answers other than one choice: amounts for each concept, and a dual response."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.labels import ValueLabels, as_flags, canonical
from ..data.table import factorize
from .attribute_columns import quoted
from .names import MAX_ERROR_SHARE, named


def kind_of_amounts(amounts: pd.Series, situation: np.ndarray) -> str | None:
    """Return "rank" or "allocation" if some numbers look like those, by each row's situation."""
    given = pd.DataFrame({"amount": amounts.to_numpy(float), "situation": situation}).dropna()
    by_situation = given.amount.groupby(given.situation)
    totals = by_situation.sum().round(6)
    if (totals := totals[totals > 0]).empty:
        return None
    if (by_situation.rank() == given.amount).mean() > 1 - MAX_ERROR_SHARE:
        return "rank"
    is_usual = np.isclose(totals, totals.median(), rtol=MAX_ERROR_SHARE)  # shares may be rounded
    return "allocation" if is_usual.mean() > 1 - MAX_ERROR_SHARE else None


def amount_settings(
    role: str, name: str, amounts: pd.Series, situation: np.ndarray
) -> dict[str, Any]:
    """Return the settings for a column of amounts. Blanks in it need `skip_unanswered`."""
    has_blanks = role != "rank" and amounts.hasnans
    has_empty = not amounts.groupby(situation).sum().iloc[:-1].all()  # the last may be cut short
    return {
        "choice": None,
        role: name,
        "skip_unanswered": True if has_blanks or has_empty else None,
    }


def would_buy_settings(name: str, codes: set[Any]) -> dict[str, Any]:
    """Return the settings for second answers that have these codes, or none if they cannot be."""
    if codes and not np.isnan(as_flags(codes)).any():
        return {"would_buy": name}
    if codes == {1, 2}:  # Sawtooth's yes and no
        return {"would_buy": name, "derive": {name: f"{quoted(name)} == 1"}}
    return {}


def guess_would_buy(frame: pd.DataFrame, settings: dict[str, Any]) -> dict[str, Any]:
    """Return the settings for a column that is named like a second answer, and varies like one.

    A column called "none" counts only with Sawtooth's codes, since a 1 there could mean either.
    """
    keys = [frame[settings[key]] for key in ("person", "situation") if settings.get(key) in frame]
    others = frame.columns.drop(settings.get("choice"), errors="ignore")
    for name in [*named(others, "would_buy"), *named(others, "none")] if keys else ():
        found = would_buy_settings(name, distinct_values(frame, name))
        in_situation = frame[name].groupby(keys, observed=True).nunique().max()
        if settings.get("choice") in frame and in_situation > 1:  # a yes on the chosen row alone?
            is_yes, is_chosen = (frame[x].isin([1, True]) for x in (name, settings["choice"]))
            in_situation = 1 + (is_yes & ~is_chosen).any()
        in_person = frame[name].groupby(keys[0], observed=True).nunique().max()
        is_clear = "derive" in found or name in named(others, "would_buy")
        if found and is_clear and in_situation == 1 and (len(keys) == 1 or in_person > 1):
            return found
    return {}


def distinct_values(frame: pd.DataFrame, name: str) -> set[Any]:
    """Return a column's values in canonical form, with codes for value labels."""
    if name not in frame:
        return set()
    _, values = factorize(frame[name])
    return set(map(canonical, ValueLabels.of(frame).as_codes(name, values)))
