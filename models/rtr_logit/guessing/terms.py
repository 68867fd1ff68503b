"""A first formula, and the reason for each column that it leaves out."""

import contextlib
import io
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, note, show

from ..data import wide
from ..data.grouping import Grouping
from ..data.table import OPTOUT
from ..source import choice_data
from ..spec.formula import Formula
from .attributes import blank_alternative, has_faults, products, quoted, term_for, unfit, varies
from .names import UNKNOWN, named

MOST_COLUMNS = 100
SAME = "the same for all alternatives; to use one, write a term like x:C(alt) or x:price"


@dataclass
class Suggestion:
    terms: list[str] = field(default_factory=list)
    #: For each of the table's columns that was looked at, why it is left out, or "" if it is not.
    reasons: dict[str, str] = field(default_factory=dict)
    #: Settings that the attributes show to be needed.
    settings: dict[str, Any] = field(default_factory=dict)


def suggest(frame: pd.DataFrame, settings: dict[str, Any], has_design: bool) -> Suggestion:
    """Each column that differs between alternatives, and adds something to those before it."""
    found = Suggestion()
    if (grouping := _trial(frame, settings)) is None:
        return found
    roles = {*vars(grouping.roles).values(), settings["choice"], OPTOUT, wide.ROW}
    reasons = {name: SAME for name in grouping.table.frame.columns if name not in roles}
    varying = [name for name in reasons if varies(grouping, name)]
    optout = None if grouping.table.has_optout else blank_alternative(grouping.table, varying)
    if optout is not None and (with_optout := _trial(frame, settings | {"optout": optout})):
        found.settings["optout"], grouping = optout, with_optout
        varying = [name for name in varying if varies(grouping, name)]

    table, basis, terms = grouping.table, _Basis(grouping), dict[str, str]()
    for name in varying:
        term = term_for(table, name, has_design or bool(named([table.alt], "concept")))
        family = {name: dict(table.origins.get(name, {}))}
        reasons[name] = unfit(table, name)
        if family[name] and wide.strangers(frame.columns, family, settings.get("sep")):
            reasons[name] = "named like attributes, but among others that no alternative has"
        if not reasons[name] and has_faults(table, name):  # better refused than fitted without it
            note(f"{show(name)} has a few gaps, or text among its numbers; the fit will say where")
        elif not reasons[name]:
            reasons[name] = basis.add(term)
        terms |= {} if reasons[name] else {name: term}
    found.terms = [*terms.values(), *_constants(grouping, basis, terms, found.settings)]

    for name, reason in (reasons | {str(grouping.roles.available): ""}).items():
        found.reasons |= dict.fromkeys(table.origins.get(name, {0: name}).values(), reason)
    return found


def _constants(
    grouping: Grouping, basis: "_Basis", terms: dict[str, str], settings: dict[str, Any]
) -> list[str]:
    """For alternatives that have names, and for a None concept whose number varies by task."""
    table, constants = grouping.table, []
    is_labelled = len({re.sub("[0-9]+", "", each) for each in products(table)}) > 1
    if is_labelled and not basis.add(term := f"C({quoted(str(table.alt))})"):
        constants.append(term)
    if table.has_optout:
        basis.add(OPTOUT)
    if len(terms) > 1 and all("absent=0" in term for term in terms.values()):
        none = " and ".join(f"{quoted(name)} == 0" for name in terms)
        if not basis.add(f"I({none})"):
            settings["derive"] = {"none": none}
            constants.append("none")
    return constants


def _trial(frame: pd.DataFrame, settings: dict[str, Any]) -> Grouping | None:
    """The data with their choices if these can be read yet, and else without."""
    if UNKNOWN in (settings.get("alternatives"), settings.get("situation")):
        return None
    known = {key: None if value == UNKNOWN else value for key, value in settings.items()}
    blind = known | dict.fromkeys(["choice", "rank", "worst"])
    if isinstance(known.get("alternatives"), dict):
        blind["alternatives"] = list(settings["alternatives"])
    try:
        with contextlib.redirect_stderr(io.StringIO()):  # the fit will make these notes
            with contextlib.suppress(InputError):
                return choice_data(frame, known)._grouping
            return choice_data(frame, blind)._grouping
    except InputError as error:
        note(f"no formula can be suggested yet: {error}")
        return None


class _Basis:
    """The columns of the terms so far, as differences within situations."""

    def __init__(self, grouping: Grouping) -> None:
        self._grouping = grouping
        references = grouping.first_row[:-1] if grouping.chosen is None else grouping.chosen
        self._reference = references[grouping.situation_of_row]
        self._columns: list[np.ndarray] = []

    def add(self, term: str) -> str:
        """Take a term in, or say why not."""
        table, new = self._grouping.table, []
        with contextlib.suppress(InputError):
            formula = Formula.learn(term, "the formula", table, self._grouping.first_row)
            new = list(formula.columns(table))
        if not new or not all((np.abs(each) < 1e100).all() for each in new):
            return "not usable as numbers or as a category"
        if len(self._columns) + len(new) > MOST_COLUMNS:
            return f"beyond the first {MOST_COLUMNS} columns"
        new = [each - each[self._reference] for each in new]
        wider = np.array([each / (np.linalg.norm(each) or 1) for each in [*self._columns, *new]])
        if np.linalg.matrix_rank(wider @ wider.T, tol=1e-9) < len(wider):
            return "adding nothing to the terms before them"
        # In a category, that is more often a slip in one label, which the fit will name.
        if self._grouping.chosen is not None and len(new) == 1 and new[0].min() * new[0].max() >= 0:
            return "telling the choice perfectly, in all situations or in some"
        self._columns += new
        return ""
