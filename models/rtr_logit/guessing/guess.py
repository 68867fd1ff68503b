"""Puts the guesses together."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from adaptive_rtr.errors import InputError, note

from ..source import with_design, with_people
from .joins import guess_design, guess_people
from .long import guess_long
from .names import UNKNOWN, usual_column
from .terms import SAME, suggest
from .wide import guess_wide

SAMPLE_ROWS = 50_000
UNEXAMINED = "not examined, until the open keys are filled in"


@dataclass(frozen=True)
class Guess:
    #: For a [data] section.
    settings: dict[str, Any]
    terms: list[str]
    #: The columns that neither uses, by the reason.
    left_out: dict[str, list[str]]
    #: The table that they are about.
    frame: pd.DataFrame

    @property
    def open_keys(self) -> list[str]:
        keys = [key for key, value in self.settings.items() if is_open(value)]
        return keys + ["formula"] * (not self.terms)

    @property
    def unused_attributes(self) -> list[str]:
        others = (SAME, UNEXAMINED)
        return [name for why, names in self.left_out.items() if why not in others for name in names]


def is_open(value: Any) -> bool:
    return UNKNOWN in (value.values() if isinstance(value, dict) else [value])


def guess(tables: dict[str, pd.DataFrame]) -> Guess:
    """From the table of "file", and any of "design" and "people"."""
    tables = {key: frame.loc[:, ~frame.columns.duplicated()] for key, frame in tables.items()}
    frame, settings = tables["file"], dict[str, Any]()
    if "design" in tables:
        settings = guess_design(frame, tables["design"])
        frame = _joined(with_design, frame, tables["design"], settings)
        if settings["alt"] is None and frame is not tables["file"]:
            settings = (guess_wide(frame, settings["choice"]) or {}) | settings
        else:
            settings = {"layout": "long", "available": usual_column(frame, "available")} | settings
    else:
        sample = frame.head(SAMPLE_ROWS)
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
        frame = _joined(with_people, frame, tables["people"], settings)

    suggestion = suggest(frame.head(SAMPLE_ROWS), settings, "design" in tables)
    settings |= suggestion.settings
    used = [
        *settings.values(),
        *(settings.get("tasks") or ()),
        *(settings.get("fixed_tasks") or ()),
    ]
    left_out: dict[str, list[str]] = {}
    for name in dict.fromkeys(name for table in tables.values() for name in table.columns):
        if name not in used and (reason := suggestion.reasons.get(name, UNEXAMINED)):
            left_out.setdefault(reason, []).append(name)
    return Guess(settings, suggestion.terms, left_out, frame)


def _joined(
    join: Any, frame: pd.DataFrame, other: pd.DataFrame, settings: dict[str, Any]
) -> pd.DataFrame:
    """A fault in the files is told now, but need not keep the model file from being written."""
    if not any(
        is_open(value) for key, value in settings.items() if key not in ("alternatives", "optout")
    ):
        try:
            return join(frame, other, settings)
        except InputError as error:
            note(f"the files cannot be joined yet: {error}")
    return frame
