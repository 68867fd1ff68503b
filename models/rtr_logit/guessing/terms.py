"""A first formula, and the reason for each column that it leaves out."""

import contextlib
import keyword
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..data import wide
from ..data.grouping import Grouping, varies_within
from ..data.labels import GAPS, meaning
from ..data.table import OPTOUT, Table, factorize
from ..errors import InputError, label
from ..files.header import UNNAMED, is_number
from ..source import choice_data
from ..spec.formula import Formula
from .names import UNKNOWN, named

MOST_COLUMNS = 100
MOST_LEVELS = 30
SAME = "the same for all alternatives; to use one, write a term like x:C(alt) or x:price"


@dataclass
class Suggestion:
    terms: list[str] = field(default_factory=list)
    #: The table's columns that the terms read, and why each of the others is left out.
    used: set[str] = field(default_factory=set)
    left_out: dict[str, str] = field(default_factory=dict)
    #: Settings that the attributes show to be needed.
    settings: dict[str, Any] = field(default_factory=dict)


def suggest(frame: pd.DataFrame, settings: dict[str, Any], has_design: bool) -> Suggestion:
    """Each column that differs between alternatives, and adds something to those before it."""
    found = Suggestion()
    if (grouping := _trial(frame, settings)) is None:
        return found
    roles = {*vars(grouping.roles).values(), settings["choice"], OPTOUT, wide.ROW}
    names = [name for name in grouping.table.frame.columns if name not in roles]
    varying = [name for name in names if _varies(grouping, name)]
    if (
        not grouping.table.has_optout
        and (optout := _blank_alternative(grouping, varying)) is not None
    ):
        found.settings["optout"] = optout
        grouping = _trial(frame, settings | found.settings) or grouping

    table, basis = grouping.table, _Basis(grouping)
    in_levels = has_design or bool(named([table.alt], "concept"))
    reasons, terms = dict.fromkeys(names, SAME), dict[str, str]()
    for name in varying:
        term = _term(table, name, in_levels)
        reasons[name] = _unfit(frame, settings, table, name) or basis.add(term)
        terms |= {} if reasons[name] else {name: term}
    found.terms = list(terms.values())
    absences = [f"{_quoted(name)} == 0" for name, term in terms.items() if "absent=0" in term]
    none = " and ".join(absences)  # a None concept whose number differs from task to task
    if len(absences) == len(terms) > 1 and not table.has_optout and not basis.add(f"I({none})"):
        found.settings["derive"] = {"none": none}
        found.terms.append("none")
    if _are_labelled(table) and not basis.add(constants := f"C({_quoted(str(table.alt))})"):
        found.terms.append(constants)

    for name in [*names, str(grouping.roles.available)]:
        columns = list(table.origins[name].values()) if name in table.origins else [name]
        if reasons.get(name):
            found.left_out |= dict.fromkeys(columns, reasons[name])
        else:
            found.used |= set(columns)
    return found


def _quoted(name: str) -> str:
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def _trial(frame: pd.DataFrame, settings: dict[str, Any]) -> Grouping | None:
    """The data with their choices if these can be read yet, and else without."""
    if settings.get("alternatives") == UNKNOWN:
        return None
    known = {key: None if value == UNKNOWN else value for key, value in settings.items()}
    blind = known | {"choice": None}
    if isinstance(known.get("alternatives"), dict):
        blind["alternatives"] = list(settings["alternatives"])
    for trial in (known, blind):
        with contextlib.suppress(InputError):
            return choice_data(frame, trial)._grouping
    return None


def _varies(grouping: Grouping, name: str) -> bool:
    return varies_within(factorize(grouping.table.column(name))[0], grouping.first_row)


def _blank_alternative(grouping: Grouping, attributes: list[str]) -> Any:
    """The one alternative that is blank or zero in whatever varies among the others."""
    table = grouping.table
    if table.alt is None:
        return None
    alternative, labels = table.codes(table.alt)
    columns = [
        factorize(table.column(name)) for name in attributes if not _numbers_rows(table, name)
    ]
    blank = []
    for place, each in enumerate(labels):
        rows = alternative == place
        held = (
            [
                values[np.unique(codes[rows & (codes >= 0)])]
                for codes, values in columns
                if np.ptp(codes[~rows]) > 0
            ]
            if len(labels) > 1
            else []
        )
        if held and all(
            label(value) in GAPS or meaning(value) == 0 for values in held for value in values
        ):
            blank.append(each if isinstance(each, str) else meaning(each))
    return blank[0] if len(blank) == 1 else None


def _numbers_rows(table: Table, name: str) -> bool:
    column = table.frame[name]
    counts = (
        column.dtype.kind == "i"
        and len(column) > MOST_LEVELS
        and column.is_unique
        and column.is_monotonic_increasing
    )
    return counts or bool(re.fullmatch(UNNAMED.format("[0-9]+"), name) or named([name], "position"))


def _unfit(frame: pd.DataFrame, settings: dict[str, Any], table: Table, name: str) -> str:
    """Why a column that varies is no attribute to start with, if it is not."""
    column = table.column(name)[~table.optout_rows]
    if name in table.origins:
        family = dict(table.origins[name])
        if len(family) < table.column(table.alt)[~table.optout_rows].nunique():
            return (
                "not given for every alternative; to count the others as zero, write fillna(x, 0)"
            )
        if wide.strangers(frame.columns, {name: family}, settings.get("sep")):
            return "named like attributes, but among others that no alternative has"
    if _numbers_rows(table, name):
        return "unnamed, or only numbering rows or alternatives"
    if column.isna().any():
        return "with gaps; fill them in, or write fillna(x, 0)"
    if column.dtype.kind == "O":
        numbers = [is_number(label(each)) for each in factorize(column)[1]]
        if len(numbers) / 2 < sum(numbers) < len(numbers):
            return "numbers mixed with text; correct them, or write C(x)"
        if not all(numbers) and len(numbers) > MOST_LEVELS:
            return "text with many different values"
    return ""


def _term(table: Table, name: str, in_levels: bool) -> str:
    """Conjoint tools number each attribute's levels from 1, and write 0 where it is absent."""
    column, text = table.column(name)[~table.optout_rows], _quoted(name)
    values = {meaning(each) for each in factorize(column)[1]}
    count = len(values - {0})
    if in_levels and 1 < count <= MOST_LEVELS and values - {0} == set(range(1, count + 1)):
        return f"C({text}, coding='effects'{', absent=0' * (0 in values)})"
    if column.dtype.kind == "O" and any(isinstance(each, str) for each in values):
        return f"C({text}, coding='effects')" if in_levels else f"C({text})"
    return f"I({text})" if isinstance(column.dtype, pd.CategoricalDtype) else text


def _are_labelled(table: Table) -> bool:
    """Whether the alternatives have names, and are not just the first, second and third."""
    if table.alt is None:
        return False
    labels = factorize(table.column(table.alt)[~table.optout_rows])[1]
    return len({re.sub("[0-9]+", "", label(each)) for each in labels}) > 1


class _Basis:
    """The columns of the terms so far, as differences within situations."""

    def __init__(self, grouping: Grouping) -> None:
        self._grouping = grouping
        references = grouping.first_row[:-1] if grouping.chosen is None else grouping.chosen
        self._reference = references[grouping.situation_of_row]
        self._columns: list[np.ndarray] = []

    def add(self, term: str) -> str:
        """Take a term in, or say why not."""
        table = self._grouping.table
        try:
            formula = Formula.learn(term, "the formula", table, self._grouping.first_row)
            columns = list(formula.columns(table))
        except InputError:
            return "not usable as numbers or as a category"
        if len(self._columns) + len(columns) > MOST_COLUMNS:
            return f"beyond the first {MOST_COLUMNS} columns"
        if not all((np.abs(each) < 1e100).all() for each in columns):
            return "not usable as numbers or as a category"
        new = [each - each[self._reference] for each in columns]
        wider = np.array([each / (np.linalg.norm(each) or 1) for each in [*self._columns, *new]])
        if np.linalg.matrix_rank(wider @ wider.T, tol=1e-9) < len(wider):
            return "adding nothing to the terms before them"
        if self._grouping.chosen is not None and any(
            each.min() >= 0 or each.max() <= 0 for each in new
        ):
            return "telling the choice perfectly, in all situations or in some"
        self._columns += new
        return ""
