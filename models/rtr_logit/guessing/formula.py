"""Suggests a first formula, and gives the reason for each column that it leaves out."""

import contextlib
import io
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, note, show
from adaptive_rtr.graph.syntax import parse

from ..data.choices import check_data
from ..data.grouping import MAIN_ANSWERS, SECOND_ANSWERS, Grouping
from ..data.table import OPTOUT, WIDE_ROW
from ..data.wide_columns import unlisted_alternatives
from ..source import choice_data, with_derived
from ..spec.formula import Formula
from .attribute_columns import (
    detect_optout,
    has_invalid_values,
    quoted,
    reason_to_exclude,
    regular_alternatives,
    term_for,
    varies_by_alternative,
)
from .availability import AVAILABLE, blank_alternatives
from .names import UNKNOWN, has_usual_name

#: Each reason for leaving a column out completes the sentence "Left out, as ...".
SAME_FOR_ALL = "the same for all alternatives; to use one, write a term like x:C(alt) or x:price"
#: The columns that a first formula may expand to. More would make it slow to check and to fit.
_MAX_DESIGN_COLUMNS = 100
#: Larger values are refused, since their sums of squares could overflow.
_MAX_MAGNITUDE = 1e100
#: Columns of unit length are collinear if their Gram matrix has an eigenvalue below this. A larger
#: tolerance would drop attributes that are only highly correlated.
_COLLINEARITY_TOLERANCE = 1e-9


@dataclass
class Suggestion:
    """A first formula, and what was learned about the columns on the way."""

    terms: list[str] = field(default_factory=list)
    #: For each column that was examined, why it is left out, or "" if it is used.
    reasons: dict[str, str] = field(default_factory=dict)
    #: Further [data] settings that the attributes call for: `optout`, `available` or `derive`.
    settings: dict[str, Any] = field(default_factory=dict)
    #: For each of those that is `UNKNOWN`, what was seen and what the user must decide.
    questions: dict[str, str] = field(default_factory=dict)


def suggest_formula(frame: pd.DataFrame, settings: dict[str, Any], has_design: bool) -> Suggestion:
    """Return a term for each column that varies between alternatives and can be identified."""
    # A dual response adds None, which has no attributes to learn of.
    suggestion, would_buy = Suggestion(), settings.get("would_buy")
    settings = settings | {"would_buy": None}
    grouping = _try_grouping(frame, settings)
    if grouping is None:
        return suggestion
    structural = {*vars(grouping.roles).values(), settings["choice"], would_buy, OPTOUT, WIDE_ROW}
    reasons = {name: SAME_FOR_ALL for name in grouping.table.frame if name not in structural}
    varying = [name for name in reasons if varies_by_alternative(grouping, name)]
    optout = None if grouping.table.has_optout else detect_optout(grouping.table, varying)
    if optout is not None and (with_optout := _try_grouping(frame, settings | {"optout": optout})):
        suggestion.settings["optout"] = optout
        grouping = with_optout
    if grouping.roles.available is None:
        grouping = _ask_about_blanks(frame, settings, grouping, varying, suggestion)
    varying = [name for name in varying if varies_by_alternative(grouping, name)]

    table, design, terms = grouping.table, _DesignMatrix(grouping), dict[str, str]()
    is_conjoint = has_design or has_usual_name(table.alt, "concept")
    for name in varying:
        term = term_for(table, name, is_conjoint)
        reason = reason_to_exclude(table, name)
        columns = dict(table.wide_columns.get(name, {}))
        if columns and unlisted_alternatives(frame.columns, {name: columns}, settings.get("sep")):
            reason = "named like attributes, but among others that no alternative has"
        if not reason and has_invalid_values(table, name):
            # The term stays: an error that names the rows is better than a fit without it.
            note(
                f"{show(name)} has a few missing values, or text among its numbers; "
                "the fit will say where"
            )
        elif not reason:
            reason = design.try_add(term)
        reasons[name] = reason
        if not reason:
            terms[name] = term
    suggestion.terms = [*terms.values(), *_constants(grouping, design, terms, suggestion.settings)]

    # Give the reasons by the user's own columns, of which a wide table has several per attribute.
    reasons[str(grouping.roles.available)] = ""
    for name, reason in reasons.items():
        sources = table.wide_columns[name].values() if name in table.wide_columns else [name]
        suggestion.reasons |= dict.fromkeys(sources, reason)
    return suggestion


def _ask_about_blanks(
    frame: pd.DataFrame,
    settings: dict[str, Any],
    grouping: Grouping,
    varying: list[str],
    suggestion: Suggestion,
) -> Grouping:
    """Add a question to the suggestion if alternatives are blank; return the rows without those."""
    blanks = blank_alternatives(grouping, varying, settings.get("sep"))
    if blanks is None:
        return grouping
    suggestion.questions["available"] = (
        f"{blanks.observation}. If it was unavailable there, write available = {show(AVAILABLE)}, "
        "which derive makes from the blanks. If not, remove that key, and fill in the blanks or "
        "filter those situations out"
    )
    settings = settings | suggestion.settings | {"available": AVAILABLE}
    suggestion.settings |= {"available": UNKNOWN, "derive": blanks.derive}
    return _try_grouping(frame, settings | {"derive": blanks.derive}) or grouping


def _constants(
    grouping: Grouping, design: _DesignMatrix, terms: dict[str, str], settings: dict[str, Any]
) -> list[str]:
    """Return the terms for alternative-specific constants, and add to `settings` what they need.

    Labelled alternatives get constants; those that differ only in a number do not. So does a
    "none" concept that has no fixed number, and shows only by being absent in every attribute.
    """
    table, constants = grouping.table, []
    are_labelled = len({re.sub("[0-9]+", "", each) for each in regular_alternatives(table)}) > 1
    by_alternative = f"C({quoted(str(table.alt))})"
    if are_labelled and design.try_add(by_alternative) == "":
        constants.append(by_alternative)
    if table.has_optout:
        design.try_add(OPTOUT)  # the model adds this constant by itself
    if len(terms) > 1 and all("absent=0" in term for term in terms.values()):
        all_absent = " and ".join(f"{quoted(name)} == 0" for name in terms)
        if design.try_add(f"I({all_absent})") == "":
            settings["derive"] = settings.get("derive", {}) | {"none": all_absent}
            constants.append("none")
    return constants


def _try_grouping(frame: pd.DataFrame, settings: dict[str, Any]) -> Grouping | None:
    """Return the grouped rows, with their answers if those can be read yet, or else None."""
    if UNKNOWN in (settings.get("alternatives"), settings.get("situation")):
        return None
    known = {key: None if value == UNKNOWN else value for key, value in settings.items()}
    without_answers = known | dict.fromkeys([*MAIN_ANSWERS, *SECOND_ANSWERS])
    if isinstance(known.get("alternatives"), dict):  # their codes may be unknown
        without_answers["alternatives"] = list(settings["alternatives"])
    try:
        with contextlib.redirect_stderr(io.StringIO()):  # the fit will make these notes
            derived = {name: parse(text) for name, text in settings.get("derive", {}).items()}
            frame = with_derived(frame, derived)
            with contextlib.suppress(InputError):
                return check_data(choice_data(frame, known))
            return check_data(choice_data(frame, without_answers))
    except InputError as error:
        note(f"no formula can be suggested yet: {error}")
        return None


class _DesignMatrix:
    """The columns of the terms so far, to which a term is added only if it can be identified.

    Only differences in utility matter (Train 2009, chapter 2), so each row is held as its
    difference from the chosen row of its situation or, without choices, from the first row.
    """

    def __init__(self, grouping: Grouping) -> None:
        self._grouping = grouping
        references = grouping.first_row[:-1] if grouping.chosen is None else grouping.chosen
        self._reference_of_row = references[grouping.situation_of_row]
        self._columns: list[np.ndarray] = []

    def try_add(self, term: str) -> str:
        """Add a term and return "", or return the reason why it cannot be added."""
        table, new = self._grouping.table, []
        with contextlib.suppress(InputError):
            formula = Formula.learn(term, "the formula", table, self._grouping.first_row)
            new = list(formula.columns(table))
        if not new or not all((np.abs(column) < _MAX_MAGNITUDE).all() for column in new):
            return "not usable as numbers or as a category"
        if len(self._columns) + len(new) > _MAX_DESIGN_COLUMNS:
            return f"beyond the first {_MAX_DESIGN_COLUMNS} columns"
        new = [column - column[self._reference_of_row] for column in new]
        unit = np.array([each / (np.linalg.norm(each) or 1) for each in [*self._columns, *new]])
        if np.linalg.matrix_rank(unit @ unit.T, tol=_COLLINEARITY_TOLERANCE) < len(unit):
            return "collinear with the terms before them"
        # Differences of one sign mean separation: the coefficient would run to infinity. A term
        # of several columns is kept, as the cause is more often a typo, which the fit will name.
        is_one_choice = self._grouping.chosen is not None and self._grouping.amounts is None
        if is_one_choice and len(new) == 1 and new[0].min() * new[0].max() >= 0:
            return "predicting the choice perfectly, in all situations or in some"
        self._columns += new
        return ""
