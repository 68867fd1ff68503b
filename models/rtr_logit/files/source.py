"""From a data file and the settings of a [data] section to `ChoiceData`."""

import contextlib
import inspect
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

from ..data.choices import ChoiceData, from_layout
from ..data.table import Table
from ..errors import InputError, check_choice, check_table, note, show
from ..spec.expressions import Evaluator, columns_in, parse
from .paths import PathLike
from .reader import read_table

READING = ("encoding", "delimiter", "decimal", "header_row", "sheet")
PREPARING = ("derive", "filter")
ROLES = ("choice", "alt", "situation", "person", "available", "weight")
WIDE_ONLY = ("alternatives", "sep", "attributes")


def keywords(function: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]


def read_source(path: PathLike, settings: dict[str, Any], names: Iterable[str]) -> pd.DataFrame:
    """The file's table, filtered and with its derived columns. `names` are the model's columns."""
    for role in ROLES:
        if not isinstance(settings.get(role), str | None):
            raise InputError(
                f"{role} must be a column's name in quotes, not {show(settings[role])}"
            )
    derived = check_table("derive", settings.get("derive"), '{ cost = "price / 100" }')
    trees = {name: parse(text) for name, text in derived.items()}
    condition = None if settings.get("filter") is None else parse(settings["filter"])
    tested = [] if condition is None else columns_in(condition)

    wanted = [*names, *tested, *(name for tree in trees.values() for name in columns_in(tree))]
    wanted += [settings[role] for role in ROLES if settings.get(role)]
    with contextlib.suppress(AttributeError):  # from_wide explains a mapping of the wrong shape
        mappings = (settings.get("attributes") or {}).values()
        wanted += [str(name) for mapping in mappings for name in mapping.values()]
    frame = read_table(
        path,
        ids=[settings[role] for role in ("person", "situation") if settings.get(role)],
        names=dict.fromkeys(wanted),
        **{key: settings[key] for key in READING if key in settings},
    )

    # Rows are filtered as early as can be, so that faults in the others do not matter.
    filter_last = bool(set(tested) & set(trees))
    if condition is not None and not filter_last:
        frame = _filtered(frame, condition)
    for name, tree in trees.items():
        evaluator = Evaluator(Table(frame), f"in derived column {show(name)}")
        frame = frame.assign(**{name: evaluator.value(tree)})
    return _filtered(frame, condition) if filter_last else frame


def _filtered(frame: pd.DataFrame, condition: Any) -> pd.DataFrame:
    kept = Evaluator(Table(frame), "in the filter").finite(condition) != 0
    if not kept.any():
        raise InputError("the filter keeps no rows; check its columns and values")
    note(f"the filter keeps {kept.sum():,} of {len(frame):,} rows")
    return frame[kept]


def layout_of(settings: dict[str, Any]) -> str:
    is_wide = any(key in settings for key in WIDE_ONLY)
    return check_choice(
        "layout", settings.get("layout", "wide" if is_wide else "long"), ("long", "wide")
    )


def choice_data(frame: pd.DataFrame, settings: dict[str, Any]) -> ChoiceData:
    layout = layout_of(settings)
    allowed = keywords(ChoiceData.from_long if layout == "long" else ChoiceData.from_wide)
    options = {key: settings[key] for key in (*ROLES, *WIDE_ONLY) if settings.get(key) is not None}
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
