"""Recognizes a table in long format, which has a row for each alternative of each situation."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from adaptive_rtr.errors import label, listing, note, show

from ..data.table import Table, factorize
from .answers import amount_settings, guess_would_buy, kind_of_amounts
from .names import (
    MAX_ALTERNATIVES,
    MAX_ERROR_SHARE,
    UNKNOWN,
    has_usual_name,
    levels,
    named,
    person_column,
    usual_column,
    usual_names_first,
)

#: Of the situations with any choice, this share must have exactly one. The rest are taken for data
#: errors, which the fit will report. A lower share would accept dummy variables as the choice.
_MIN_SINGLE_CHOICE_SHARE = 0.9
#: The rows that situations must exceed on average. Row numbers would give 1, and binary choices 2.
_MIN_ROWS_PER_SITUATION = 1.5
#: A column with a usual name for the choice may have this share of values that are not flags. A
#: higher share would admit the codes 0, 1 and 2 of a wide table.
_MAX_INVALID_MARK_SHARE = 0.25
#: The first columns that are tried as the choice if none has a usual name. More are slower.
_CHOICE_COLUMNS_TRIED = 50
#: The columns that are tried as the situation, for each of those. Each try groups the table.
_SITUATION_COLUMNS_TRIED = 20


class _Candidate(NamedTuple):
    """A column that selects one row in each situation, and the columns that define those."""

    choice: str
    situation: str
    #: The columns to group by: the person's, if there is one, and the situation's.
    keys: list[pd.Series]
    has_unanswered: bool
    #: The share of the situations in which exactly one row is selected.
    single_share: float
    #: The column's cells that are neither a mark nor the absence of one.
    invalid: pd.Series


def guess_long(frame: pd.DataFrame) -> dict[str, Any] | None:
    """Return the [data] settings for a table in long format, or None if it does not seem to be.

    Rankings and best-worst data are recognized by their columns' names. The first rank, or the
    best, then stands in for the choice.
    """
    rank, best, worst = (usual_column(frame.columns, role) for role in ("rank", "best", "worst"))
    has_choice_column = bool(named(frame.columns, "choice"))
    if not has_choice_column and rank is not None:
        is_first = frame[rank].eq(1)
        settings = _guess_from_choice(frame.drop(columns=rank).assign(choice=is_first))
        settings = settings or _guess_from_amounts(frame, ["rank"])  # with many ties for first
        answer_settings = {"choice": None, "rank": rank}
    elif not has_choice_column and best is not None and worst is not None:
        settings = _guess_from_choice(frame.drop(columns=worst).rename(columns={best: "choice"}))
        answer_settings = {"choice": best, "worst": worst, "best_worst": "maxdiff"}
    else:
        settings = _guess_from_choice(frame)
        if settings is None or settings["choice"] == UNKNOWN:
            return _guess_from_amounts(frame, ["allocation", "counts", "choice"]) or settings
        return settings | guess_would_buy(frame, settings)
    return None if settings is None else settings | answer_settings


def _guess_from_amounts(frame: pd.DataFrame, roles: list[str]) -> dict[str, Any] | None:
    """Return the settings, if a column of numbers has a usual name for one of these roles."""
    person = person_column(frame)
    for role in roles:
        for name in named(frame.columns, role):
            situation = usual_column(frame.columns.drop(name), "situation") or person
            if situation is None or frame[name].dtype.kind not in "iuf":
                continue
            keys = [frame[each] for each in dict.fromkeys([person or situation, situation])]
            groups = frame[name].groupby(keys, observed=True, sort=False)
            codes = groups.ngroup().to_numpy()
            kind = kind_of_amounts(frame[name], codes) if role == "choice" else role
            if kind is not None and (groups.nunique() > 1).mean() > 0.5:
                return {
                    "layout": "long",
                    "alt": _alt_column(frame.drop(columns=[name, situation]), keys),
                    "situation": situation,
                    "person": None if person == situation else person,
                    "available": usual_column(frame.columns, "available"),
                } | amount_settings(kind, name, frame[name], codes)
    return None


def _guess_from_choice(frame: pd.DataFrame) -> dict[str, Any] | None:
    """Return the settings, if some column selects one row in each group that others define."""
    person = person_column(frame)
    names = named(frame.columns, "choice") or frame.columns[:_CHOICE_COLUMNS_TRIED]
    candidates = [found for name in names if (found := _try_as_choice(frame, name, person))]
    if not candidates:
        return None

    first = candidates[0]
    is_named_choice = has_usual_name(first.choice, "choice")
    alt = _alt_column(frame.drop(columns=[first.choice, first.situation]), first.keys)
    if alt is not None and not is_named_choice:
        # An alternative's dummy variable also selects one row, but always that of one alternative.
        candidates = [
            each
            for each in candidates
            if frame[each.choice].groupby(frame[alt], observed=True).nunique().max() > 1
        ]
    is_sure = len(candidates) == 1 or is_named_choice
    if is_sure and len(invalid := candidates[0].invalid):
        note(
            f"column {show(invalid.name)} has {listing(invalid.unique())} in {len(invalid):,} "
            f"row(s), from row {invalid.index[0]}, where 1/0, true/false or yes/no is needed; "
            "correct those situations, or filter them out"
        )
    return {
        "layout": "long",
        "choice": candidates[0].choice if is_sure else UNKNOWN,
        "alt": alt,
        "situation": first.situation,
        "person": None if person == first.situation else person,
        "available": usual_column(frame.columns, "available"),
        "skip_unanswered": True if is_sure and candidates[0].has_unanswered else None,
    }


def _try_as_choice(frame: pd.DataFrame, choice: str, person: str | None) -> _Candidate | None:
    """Return a column with the situation column under which it is a choice, or None.

    That is the first with a usual name, or else the one that fits best. Among equals the person's
    column comes first: if each person has one situation, any column that describes them would fit.
    """
    others = frame.columns.drop(choice)
    surest = [name for name in named(others, "situation") if not has_usual_name(name, "choice")]
    in_order = [*surest, *others.intersection([person]), *usual_names_first(others, "situation")]
    situations = list(dict.fromkeys(in_order))[:_SITUATION_COLUMNS_TRIED]
    for is_chosen, is_invalid in _selections(frame, choice):
        found = []
        for situation in situations:
            keys = [frame[name] for name in dict.fromkeys([person or situation, situation])]
            counts = is_chosen.groupby(keys, observed=True, sort=False).sum()
            n_answered, n_single = (counts > 0).sum(), (counts == 1).sum()
            if not (
                len(frame) > _MIN_ROWS_PER_SITUATION * len(counts)
                and n_single > _MIN_SINGLE_CHOICE_SHARE * n_answered
                and n_single > len(counts) / 2
            ):
                continue
            n_marks = (is_chosen | is_invalid).groupby(keys, observed=True, sort=False).sum()
            # The frame may be only the first rows, so its last situation may be cut short.
            has_unanswered = bool((n_marks.iloc[:-1] == 0).any())
            share, invalid = n_single / len(counts), frame[choice][is_invalid]
            found.append(_Candidate(choice, situation, keys, has_unanswered, share, invalid))
            if n_single == n_answered or has_usual_name(situation, "situation"):
                break
        if found:
            return max(found, key=lambda candidate: candidate.single_share)
    return None


def _selections(frame: pd.DataFrame, choice: str) -> Iterator[tuple[pd.Series, np.ndarray]]:
    """Yield masks of the rows that a column selects and of its invalid cells, for each reading.

    It may hold flags, with a few other values such as -99 among them, or the chosen labels.
    """
    codes, values = factorize(frame[choice])
    if len(values) > MAX_ALTERNATIVES:
        return
    is_named = has_usual_name(choice, "choice")
    flags = np.append(Table(frame).flags_of(choice, values), 0)[codes]
    is_invalid = np.isnan(flags)
    max_share = _MAX_INVALID_MARK_SHARE if is_named else MAX_ERROR_SHARE
    if is_invalid.mean() <= max_share:
        yield pd.Series(flags == 1, index=frame.index), is_invalid
    if is_named and (alt := usual_column(frame.columns.drop(choice), "alt")) is not None:
        chosen, offered = (frame[name].astype(object).map(label) for name in (choice, alt))
        yield chosen == offered, np.zeros(len(frame), dtype=bool)


def _alt_column(frame: pd.DataFrame, keys: list[pd.Series]) -> str | None:
    """Return the column of alternatives, which never repeats a value within a situation.

    Columns with a usual name are tried first, then text, then any that run 1, 2, 3 in a situation.
    """
    number_in_situation = keys[0].groupby(keys, observed=True).cumcount() + 1
    texts = [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]
    counters = [
        name
        for name, dtype in frame.dtypes.items()
        if dtype.kind == "i" and frame[name].eq(number_in_situation).all()
    ]
    for name in dict.fromkeys(named(frame.columns, "alt") + texts + counters):
        if levels(frame[name]) and not pd.concat([*keys, frame[name]], axis=1).duplicated().any():
            return name
    return None
