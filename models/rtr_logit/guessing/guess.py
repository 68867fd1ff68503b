"""Combines the guesses at a survey's layout, its joins and a first formula."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from adaptive_rtr.errors import InputError, note

from ..source import task_columns, with_design, with_people
from .formula import SAME_FOR_ALL, suggest_formula
from .joins import guess_design, guess_people
from .long import guess_long
from .names import UNKNOWN, usual_column
from .wide import guess_wide

#: The first rows, from which the layout and the formula are guessed: speed against missing a rare
#: alternative or level.
_ROWS_EXAMINED = 50_000
#: The reason for leaving a column out, when the settings were too incomplete to read the data.
_NOT_EXAMINED = f"not examined, until each {UNKNOWN} is filled in"


@dataclass(frozen=True)
class Guess:
    """All that `rtr-logit init` writes into a model file."""

    #: The settings of the [data] section. None means to omit one, and `UNKNOWN` to ask the user.
    settings: dict[str, Any]
    #: The terms of the formula.
    terms: list[str]
    #: The columns that neither of those uses, grouped by the reason.
    left_out: dict[str, list[str]]
    #: The table that the guess is about, after any joins.
    frame: pd.DataFrame
    #: For some settings that are `UNKNOWN`, what was seen and what the user must decide.
    questions: dict[str, str]

    @property
    def unknown_keys(self) -> list[str]:
        """The keys of the model file that the user must fill in."""
        keys = [key for key, value in self.settings.items() if is_unknown(value)]
        return keys if self.terms else [*keys, "formula"]

    @property
    def unused_attributes(self) -> list[str]:
        """The columns that are left out although they vary between alternatives."""
        return [
            name
            for reason, names in self.left_out.items()
            if reason not in (SAME_FOR_ALL, _NOT_EXAMINED)
            for name in names
        ]


def is_unknown(value: Any) -> bool:
    """Return whether a setting is `UNKNOWN`, or is a mapping with an unknown value."""
    return UNKNOWN in (value.values() if isinstance(value, dict) else [value])


def guess(tables: dict[str, pd.DataFrame]) -> Guess:
    """Guess a model file from the tables under the keys "file" and, if any, "design", "people"."""
    tables = {key: frame.loc[:, ~frame.columns.duplicated()] for key, frame in tables.items()}
    frame = tables["file"]
    if "design" in tables:
        settings = guess_design(frame, tables["design"])
        frame = _try_join(with_design, frame, tables["design"], settings)
        is_joined = frame is not tables["file"]
        if settings["alt"] is None and is_joined:  # the design has a row for each task
            settings = (guess_wide(frame, settings["choice"]) or {}) | settings
        else:
            settings = {"layout": "long", "available": usual_column(frame, "available")} | settings
    else:
        sample = frame.head(_ROWS_EXAMINED)
        unknown = {"layout": "long", "choice": UNKNOWN, "situation": UNKNOWN}
        settings = guess_long(sample) or guess_wide(sample) or unknown
    if "people" in tables:
        settings["person"] = (
            settings.get("person")
            or usual_column(frame, "person")
            or settings.get("situation")
            or UNKNOWN
        )
        settings |= guess_people(tables["people"], settings["person"])
        frame = _try_join(with_people, frame, tables["people"], settings)

    suggestion = suggest_formula(frame.head(_ROWS_EXAMINED), settings, "design" in tables)
    derived = settings.get("derive", {}) | suggestion.settings.get("derive", {})
    settings |= suggestion.settings | ({"derive": derived} if derived else {})
    used = [*settings.values(), *task_columns(settings)]
    left_out: dict[str, list[str]] = {}
    for name in dict.fromkeys(name for table in tables.values() for name in table.columns):
        if name not in used and (reason := suggestion.reasons.get(name, _NOT_EXAMINED)):
            left_out.setdefault(reason, []).append(name)
    return Guess(settings, suggestion.terms, left_out, frame, suggestion.questions)


def _try_join(
    join: Callable[..., pd.DataFrame],
    frame: pd.DataFrame,
    other: pd.DataFrame,
    settings: dict[str, Any],
) -> pd.DataFrame:
    """Return the joined table, or `frame` itself if a setting is unknown or the join fails.

    A failure gets only a note, so that the model file is still written.
    """
    needed = [value for key, value in settings.items() if key not in ("alternatives", "optout")]
    if any(map(is_unknown, needed)):
        return frame
    try:
        return join(frame, other, settings)
    except InputError as error:
        note(f"the files cannot be joined yet: {error}")
        return frame
