"""Turns a model file's [data] section into `ChoiceData`.

`Source` reads and joins the files, derives columns and filters rows. `choice_data` then gives the
table its structure. In both, `settings` is that section as a dict.
"""

import ast
import contextlib
import inspect
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

from adaptive_rtr import checks
from adaptive_rtr.errors import InputError, note, show
from adaptive_rtr.graph.syntax import parse

from .data.choices import ChoiceData, from_layout
from .data.grouping import MAIN_ANSWERS, Roles
from .data.joins import join_design, join_people
from .data.labels import ValueLabels
from .data.table import Table
from .files.options import ReadOptions, ReadRequest
from .files.reader import read_file
from .spec.expressions import Evaluator, columns_in

#: The keys of [data] that say how to parse a file.
READING = tuple(each.name for each in fields(ReadOptions))
#: The keys that add columns and drop rows.
PREPARING = ("derive", "filter")
#: The keys that name a column with a role in the choice data.
ROLES = tuple(each.name for each in fields(Roles))
#: The keys that say how to interpret the answers.
ANSWERS = ("optout", "skip_unanswered", "best_worst")
#: The keys that apply only to wide format, and so imply it.
WIDE_ONLY = ("alternatives", "sep", "attributes")
#: The keys that list the columns with each task's answers.
TASK_LISTS = ("tasks", "fixed_tasks", "would_buy_tasks")
#: The key of each file that can be joined, with the keys that only its join uses.
JOINED = {
    "design": ("version", "design_version", *TASK_LISTS, "hold_out_fixed_tasks"),
    "people": ("people_id",),
}
#: All the keys that concern joins.
JOINING = (*JOINED, *(key for keys in JOINED.values() for key in keys))


def keywords(function: Callable[..., Any]) -> list[str]:
    """Return the names of a function's keyword-only parameters."""
    parameters = inspect.signature(function).parameters.values()
    return [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]


def task_columns(settings: dict[str, Any]) -> list[Any]:
    """Return all the columns that the settings name under `TASK_LISTS`."""
    tasks = (each for key in TASK_LISTS for each in settings.get(key) or ())
    return [name for each in tasks for name in (each if isinstance(each, list) else [each])]


def _read_options(settings: Any) -> ReadOptions:
    """Return the options among a file's settings. A joined file may have only a name, and none."""
    table = settings if isinstance(settings, dict) else {}
    return ReadOptions(**{key: table[key] for key in READING if key in table})


@dataclass
class Source:
    """The data files of a model, with the settings that make one table of them."""

    #: The paths, under the keys "file" and, if there are such files, "design" and "people".
    paths: dict[str, Path]
    #: The [data] section.
    settings: dict[str, Any]
    #: The columns that the model reads.
    names: Iterable[str] = ()
    #: The [data] section of a saved fit. Its options for parsing apply only where these files are
    #: ambiguous, since they may have been saved differently.
    earlier: dict[str, Any] = field(default_factory=dict)
    #: The derived columns that are left out if the files lack what they need, as a forecast's
    #: indicators are.
    optional: Collection[str] = ()
    #: Warnings about suspect values in the filter. `table` fills them in.
    data_warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for key in (*ROLES, "version", "design_version", "people_id"):
            if not isinstance(value := self.settings.get(key), str | None):
                raise InputError(f"{key} must be a column's name in quotes, not {show(value)}")
        derived = checks.mapping("derive", self.settings.get("derive"), '{ cost = "price / 100" }')
        self._derived = {name: parse(text) for name, text in derived.items()}
        condition = self.settings.get("filter")
        self._condition = None if condition is None else parse(condition)

    def table(self) -> pd.DataFrame:
        """Return the files joined and filtered, with the derived columns."""
        frame = self.read("file")
        if "design" in self.paths:
            frame = with_design(frame, self.read("design"), self.settings)
        if "people" in self.paths:
            frame = with_people(frame, self.read("people"), self.settings)

        # Filter first, so that errors in the dropped rows do not matter, unless the filter needs a
        # derived column.
        filter_last = self._condition and set(columns_in(self._condition)) & set(self._derived)
        frame = frame if filter_last else self._apply_filter(frame)
        frame = with_derived(frame, self._derived, self.optional)
        return self._apply_filter(frame) if filter_last else frame

    def read(self, which: str) -> pd.DataFrame:
        """Return the table in one of the files: "file", "design" or "people"."""
        settings, fallback = self.settings, _read_options(self.earlier)
        options = _read_options(settings if which == "file" else settings.get(which))
        if which != "file":  # it was probably saved the same way as the main file
            fallback = replace(_read_options(self.earlier.get(which) or settings), header_row=None)
        ids = [settings.get(key) for key in ("person", "people_id")]
        if "design" not in self.paths:  # a design's task numbers must be sorted as numbers
            ids.append(settings.get("situation"))
        return read_file(
            self.paths[which],
            ReadRequest(options, fallback, tuple(filter(None, ids)), self._expected_names()),
        )

    def _expected_names(self) -> tuple[str, ...]:
        """Return every column name that the model or the settings mention."""
        trees = [self._condition, *self._derived.values()]
        names: list[Any] = [
            *self.names,
            *(name for tree in trees if tree for name in columns_in(tree)),
        ]
        names += [self.settings.get(key) for key in (*ROLES, "version", "design_version")]
        with contextlib.suppress(AttributeError, TypeError):  # a wrong shape is explained later
            names += task_columns(self.settings)
            mappings = (self.settings.get("attributes") or {}).values()
            names += [name for mapping in mappings for name in mapping.values()]
        return tuple(dict.fromkeys(str(name) for name in names if name))

    def _apply_filter(self, frame: pd.DataFrame) -> pd.DataFrame:
        if self._condition is None:
            return frame
        evaluator = Evaluator(Table(frame), "in the filter")
        kept = evaluator.finite(self._condition) != 0
        self.data_warnings = list(evaluator.data_warnings(self._condition, as_number=False))
        for warning in self.data_warnings:
            note(warning)
        if not kept.any():
            raise InputError("the filter keeps no rows; check its columns and values")
        note(f"the filter keeps {kept.sum():,} of {len(frame):,} rows")
        return frame[kept]


def with_derived(
    frame: pd.DataFrame, derived: dict[str, ast.expr], optional: Collection[str] = ()
) -> pd.DataFrame:
    """Return the table with a new or replaced column for each expression, made in order."""
    for name, tree in derived.items():
        evaluator = Evaluator(Table(frame), f"in derived column {show(name)}")
        if name in optional and not all(map(evaluator.has, columns_in(tree))):
            continue
        values = evaluator.value(tree)
        # These are only notes, since the rows in question may be unavailable.
        for warning in evaluator.data_warnings(tree):
            note(warning)
        labels = ValueLabels(ValueLabels.of(frame))
        labels.pop(name, None)  # a column that is replaced loses its value labels
        frame = labels.attach(frame.assign(**{name: values}))
    return frame


def with_design(
    answers: pd.DataFrame, design: pd.DataFrame, settings: dict[str, Any]
) -> pd.DataFrame:
    """Return the answers joined to the design, as the settings say."""
    answer = next((settings[key] for key in MAIN_ANSWERS if settings.get(key) is not None), None)
    settings = settings | {"choice": answer}
    if settings.get("would_buy") is not None:  # which adds None by itself
        settings["optout"] = None
    return join_design(
        answers, design, **_join_options(join_design, settings, "design", "person", "situation")
    )


def with_people(
    table: pd.DataFrame, people: pd.DataFrame, settings: dict[str, Any]
) -> pd.DataFrame:
    """Return the table joined to people's characteristics, as the settings say."""
    person = settings.get("person") or settings.get("situation")
    return join_people(
        table,
        people,
        **_join_options(join_people, settings | {"person": person}, "people", "person"),
    )


def _join_options(
    function: Any, settings: dict[str, Any], what: str, *needed: str
) -> dict[str, Any]:
    """Return the settings that a join function takes, which must include the `needed` keys."""
    options = {key: settings[key] for key in keywords(function) if settings.get(key) is not None}
    if lacking := [key for key in needed if key not in options]:
        raise InputError(f"to join the {what} file, [data] must name the {lacking[0]} column")
    return options


def layout_of(settings: dict[str, Any]) -> str:
    """Return "long" or "wide": as set, or else wide if a setting applies only to that."""
    is_wide = any(key in settings for key in WIDE_ONLY)
    return checks.known_name(
        "layout", settings.get("layout", "wide" if is_wide else "long"), ("long", "wide")
    )


def choice_data(frame: pd.DataFrame, settings: dict[str, Any]) -> ChoiceData:
    """Return the choice data that the settings make of a table."""
    layout = layout_of(settings)
    allowed = keywords(ChoiceData.from_long if layout == "long" else ChoiceData.from_wide)
    keys = (*ROLES, *ANSWERS, *WIDE_ONLY)
    options = {key: settings[key] for key in keys if settings.get(key) is not None}
    if misplaced := [key for key in options if key not in allowed]:
        raise InputError(
            f"{misplaced[0]} does not apply to {layout} data; remove it, or set layout"
        )
    if layout == "long" and "situation" not in options:
        raise InputError(
            "[data] names no situation column; add one, or for a table with one row a choice "
            'write layout = "wide"'
        )
    return from_layout(frame, layout=layout, **options)
