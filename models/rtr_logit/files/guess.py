"""Guesses a table's structure and a first formula, for `rtr-logit init`."""

import re
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from ..data import wide
from ..data.table import Table, as_flags, factorize
from ..errors import InputError, fold, label
from .source import choice_data

#: Stands in a guess, and in the model file that is written from it, where the data gave no answer.
UNKNOWN = "?"
MOST_ALTERNATIVES = 50
SAMPLE_ROWS = 50_000
_USUAL_NAMES = {
    "choice": r"choice|chosen|choose|selected|picked|depvar|mode|y",
    "alt": r"alt|alt_?id|alternative|option|mode|brand|product",
    "situation": r"(situation|obs|task|case|choice|set|trip|question)_?(id|num|no)?|chid|idcase",
    "person": r"(person|respondent|resp|individual|household|hh|subject|customer)_?(id)?|id|pid",
    "available": r"av|avail|available|availability",
    "weight": r"weights?|wt|wgt",
}


def guess(frame: pd.DataFrame) -> tuple[dict[str, Any], list[str]]:
    """Settings for a [data] section, and terms for a formula."""
    frame = frame.loc[:, ~frame.columns.duplicated()].head(SAMPLE_ROWS)
    settings = _long(frame) or _wide_by_labels(frame) or _wide_by_codes(frame)
    settings = settings or {"layout": "long", "choice": UNKNOWN, "situation": UNKNOWN}
    return settings, _terms(frame, settings)


def usual_column(columns: Any, role: str) -> Any:
    """The first column with a name that people commonly give to a role, or None."""
    return next((name for name in columns if _is_named(name, role)), None)


def _is_named(name: str, role: str) -> bool:
    return bool(re.fullmatch(_USUAL_NAMES[role], fold(name).replace(" ", "_")))


def _likeliest_first(columns: Any, role: str) -> list[str]:
    return sorted(columns, key=lambda name: not _is_named(name, role))


def _levels(column: pd.Series) -> list[Any]:
    """The distinct values, if they are few enough to be alternatives."""
    values = factorize(column)[1]
    return [label(value) for value in values] if 2 <= len(values) <= MOST_ALTERNATIVES else []


def _attributes(frame: pd.DataFrame, alternatives: list[Any]) -> list[str]:
    try:
        origins = wide.find_attributes(Table(frame), alternatives, None, None, set())
    except InputError:
        return []
    return [name for name, columns in origins.items() if len(columns) > 1]


def _wide(frame: pd.DataFrame, choice: str, alternatives: Any) -> dict[str, Any]:
    person = usual_column(frame.columns, "person")
    return {
        "layout": "wide",
        "choice": choice,
        "alternatives": alternatives,
        "person": person if person and not frame[person].is_unique else None,
        "available": usual_column(_attributes(frame, list(alternatives)), "available"),
    }


def _wide_by_labels(frame: pd.DataFrame) -> dict[str, Any] | None:
    """Some column's values are the ends of other columns' names."""
    for name in _likeliest_first(frame.columns, "choice")[:MOST_ALTERNATIVES]:
        if (levels := _levels(frame[name])) and _attributes(frame, levels):
            return _wide(frame, name, levels)
    return None


def _wide_by_codes(frame: pd.DataFrame) -> dict[str, Any] | None:
    """Columns come in families, but only the user knows which code means which alternative."""
    choice = usual_column(frame.columns, "choice")
    labels: list[str] = []
    for pattern in (r"(?P<alt>[^._]+)[._](?P<what>.+)", r"(?P<what>.+)[._](?P<alt>[^._]+)"):
        families = defaultdict(list)
        for match in filter(None, (re.fullmatch(pattern, name) for name in frame.columns)):
            families[match["what"]].append(match["alt"])
        # An attribute for availability shows which end of the names is the alternative.
        if len(labels) < 2 or usual_column(families, "available"):
            labels = max(families.values(), key=len, default=[])
    if choice is None or len(labels) < 2:
        return None
    return _wide(frame, choice, dict.fromkeys(labels, UNKNOWN))


def _long(frame: pd.DataFrame) -> dict[str, Any] | None:
    """Some column of flags adds up to one in each group that another column makes."""
    person = usual_column(frame.columns, "person")
    usual = [name for name in frame.columns if _is_named(name, "choice")]
    for choice in usual or frame.columns[:MOST_ALTERNATIVES]:
        codes, values = factorize(frame[choice])
        if len(values) != 2 or np.isnan(flags := as_flags(values)).any():
            continue
        chosen = pd.Series(flags[codes], index=frame.index)
        for situation in _likeliest_first(frame.columns.drop(choice), "situation")[:20]:
            keys = [frame[name] for name in dict.fromkeys([person or situation, situation])]
            sums = chosen.groupby(keys, observed=True, sort=False).sum()
            if len(sums) < len(frame) and (sums == 1).mean() > 0.9:
                alt = _alt_column(frame.drop(columns=choice), keys)
                return {
                    "layout": "long",
                    "choice": choice,
                    "alt": alt,
                    "situation": situation,
                    "person": None if person == situation else person,
                    "available": usual_column(frame.columns, "available"),
                }
    return None


def _alt_column(frame: pd.DataFrame, situations: list[pd.Series]) -> str | None:
    """A column that never repeats within a situation: text if there is one."""
    texts = [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]
    usual = [name for name in frame.columns if _is_named(name, "alt")]
    for name in _likeliest_first(texts, "alt") + usual:
        if (
            _levels(frame[name])
            and not pd.concat([*situations, frame[name]], axis=1).duplicated().any()
        ):
            return name
    return None


def _terms(frame: pd.DataFrame, settings: dict[str, Any]) -> list[str]:
    """Numeric columns that differ between alternatives and add something to those before them."""
    trial = settings | {"choice": None}
    if "alternatives" in settings:
        trial["alternatives"] = list(settings["alternatives"])
    try:
        grouping = choice_data(frame, trial)._grouping
    except InputError:
        return []
    table, roles = grouping.table, grouping.roles
    candidates = {
        _quoted(name): table.column(name).to_numpy(dtype=float, na_value=np.nan)[:, None]
        for name, dtype in table.frame.dtypes.items()
        if dtype.kind in "biuf"
        and name not in (settings["choice"], *vars(roles).values())
        and not _is_named(name, "alt")
    }
    if roles.alt is not None and _levels(table.column(roles.alt)):
        codes, labels = factorize(table.column(roles.alt))
        if labels.dtype.kind == "O":
            candidates[f"C({_quoted(str(roles.alt))})"] = np.eye(len(labels))[codes, 1:]

    first = grouping.first_row[grouping.situation_of_row]
    terms: list[str] = []
    kept = np.zeros((len(table), 0))
    for term, columns in list(candidates.items())[:MOST_ALTERNATIVES]:
        differences = (
            columns - columns[first] if (np.abs(columns) < 1e100).all() else np.zeros_like(columns)
        )
        sizes = np.linalg.norm(differences, axis=0)
        wider = np.hstack([kept, differences / np.where(sizes > 0, sizes, 1)])
        if np.linalg.matrix_rank(wider.T @ wider, tol=1e-9) == wider.shape[1]:
            terms, kept = [*terms, term], wider
    return terms


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"
