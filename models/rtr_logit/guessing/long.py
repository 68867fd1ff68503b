"""Recognizes a table with a row for each alternative."""

from typing import Any

import pandas as pd

from adaptive_rtr.errors import InputError, label

from ..data.table import Table, factorize
from .names import (
    MOST_ALTERNATIVES,
    UNKNOWN,
    levels,
    likeliest_first,
    named,
    person_column,
    usual_column,
)

#: Of the situations with any choice, this share must have just one. The fit names the others.
SINGLE = 0.9
SITUATIONS_TRIED = 20


def guess_long(frame: pd.DataFrame) -> dict[str, Any] | None:
    """A ranking, or best and worst, shows in the columns' names, and has a choice within it."""
    rank, best, worst = (usual_column(frame.columns, role) for role in ("rank", "best", "worst"))
    is_unnamed = not named(frame.columns, "choice")
    if is_unnamed and rank is not None:
        found = _by_choice(frame.drop(columns=rank).assign(choice=frame[rank].eq(1)))
        return found and found | {"choice": None, "rank": rank}
    if is_unnamed and best is not None and worst is not None:
        found = _by_choice(frame.drop(columns=worst).rename(columns={best: "choice"}))
        return found and found | {"choice": best, "worst": worst, "best_worst": "maxdiff"}
    return _by_choice(frame)


def _by_choice(frame: pd.DataFrame) -> dict[str, Any] | None:
    """Some column marks one row in each group that other columns make."""
    person, found = person_column(frame), []
    for choice in named(frame.columns, "choice") or frame.columns[:MOST_ALTERNATIVES]:
        if (chosen := _marks(frame, choice)) is None:
            continue
        for situation in likeliest_first(frame.columns.drop(choice), "situation")[
            :SITUATIONS_TRIED
        ]:
            keys = [frame[name] for name in dict.fromkeys([person or situation, situation])]
            counts = chosen.groupby(keys, observed=True, sort=False).sum()
            single = (counts == 1).sum()
            if len(frame) > 1.5 * len(counts) and single > max(
                SINGLE * (counts > 0).sum(), len(counts) / 2
            ):
                found.append((choice, situation, keys, bool((counts.iloc[:-1] == 0).any())))
                break
    if not found:
        return None

    choice, situation, keys, _ = found[0]
    alt = _alt_column(frame.drop(columns=[choice, situation]), keys)
    if alt is not None and not named([choice], "choice"):  # an alternative's dummy is no choice
        found = [
            each
            for each in found
            if frame[each[0]].groupby(frame[alt], observed=True).nunique().max() > 1
        ]
    is_sure = len(found) == 1 or bool(named([choice], "choice"))
    return {
        "layout": "long",
        "choice": found[0][0] if is_sure else UNKNOWN,
        "alt": alt,
        "situation": situation,
        "person": None if person == situation else person,
        "available": usual_column(frame.columns, "available"),
        "skip_unanswered": (is_sure and found[0][3]) or None,
    }


def _marks(frame: pd.DataFrame, choice: str) -> pd.Series | None:
    """The rows that a column marks: with flags, or by naming the alternative on each row."""
    if len(factorize(frame[choice])[1]) > MOST_ALTERNATIVES:
        return None
    try:
        return pd.Series(Table(frame).flags(choice, blank_is_no=True), index=frame.index)
    except InputError:
        alt = usual_column(frame.columns.drop(choice), "alt")
    if alt is None or not named([choice], "choice"):
        return None
    return frame[choice].astype(object).map(label) == frame[alt].astype(object).map(label)


def _alt_column(frame: pd.DataFrame, situations: list[pd.Series]) -> str | None:
    """A column that never repeats within a situation: by name, or text, or one that counts."""
    place = situations[0].groupby(situations, observed=True).cumcount()
    texts = [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]
    counting = [
        name
        for name, dtype in frame.dtypes.items()
        if dtype.kind == "i" and frame[name].eq(place + 1).all()
    ]
    for name in dict.fromkeys(named(frame.columns, "alt") + texts + counting):
        if (
            levels(frame[name])
            and not pd.concat([*situations, frame[name]], axis=1).duplicated().any()
        ):
            return name
    return None
