"""Finds the columns on which a design, or a table of people, joins the answers."""

import re
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, fold

from ..data.labels import ValueLabels, meaning
from ..data.table import factorize
from .names import FEW, UNKNOWN, named, sounds_like_optout, usual_column

_FIXED = re.compile(r"fix|holdout", re.IGNORECASE)


def guess_design(answers: pd.DataFrame, design: pd.DataFrame) -> dict[str, Any]:
    version, situation, alt = _design_keys(design)
    if situation == UNKNOWN and _design_keys(answers)[2] is not None:
        raise InputError(
            "the files seem to be swapped; give the answers, and the design with --design"
        )
    person = usual_column(answers.columns, "person") or answers.columns[0]
    own_version = None if version is None else _version(answers, person, _values(design, version))
    settings = {"person": person, "situation": situation, "alt": alt, "version": own_version}
    settings["design_version"] = None if version == own_version else version
    if situation == UNKNOWN:
        return settings | {"choice": "choice", "tasks": UNKNOWN}

    offered = set(range(1, 10)) if alt is None else _values(design, alt)
    if situation in answers:  # a row for each answer
        settings["choice"] = usual_column(answers.columns, "choice") or UNKNOWN
        columns = [settings["choice"]]
    else:
        settings["choice"] = next(
            name for name in ("choice", "chosen", "(choice)") if name not in [*answers, *design]
        )
        rest = [name for name in answers if name not in (person, own_version)]
        fitting = [name for name in rest if _is_answer(answers, name, offered)]
        settings |= _tasks(fitting, *_task_counts(design, version, situation))
        columns = [name for key in ("tasks", "fixed_tasks") for name in settings.get(key) or ()]
    extra = set().union(*(_values(answers, name) for name in columns if name in answers)) - offered
    if alt is not None and len(nones := [each for each in extra if _is_none(each, offered)]) == 1:
        settings["optout"] = nones[0]
    return settings


def guess_people(people: pd.DataFrame, person: Any) -> dict[str, Any]:
    alike = [name for name in people.columns if fold(name) == fold(person)]
    unique = [
        name
        for name in [*alike, *named(people.columns, "person"), people.columns[0]]
        if people[name].is_unique
    ]
    return {"people_id": None if unique[:1] == [person] else next(iter(unique), UNKNOWN)}


def _design_keys(design: pd.DataFrame) -> tuple[Any, Any, Any]:
    """The version, task and concept: by name, or as the first three columns."""
    version, situation, alt = (
        usual_column(design.columns, role) for role in ("version", "situation", "alt")
    )
    if situation is not None:
        keys = [name for name in (version, situation) if name is not None]
        return version, situation, (alt or UNKNOWN) if design.duplicated(keys).any() else None
    first = list(design.columns[:3])
    if (
        design.shape[1] > 3
        and design.duplicated(first[:2]).any()
        and not design.duplicated(first).any()
    ):
        return first[0], first[1], first[2]
    return version, UNKNOWN, None


def _version(answers: pd.DataFrame, person: str, versions: set[Any]) -> str:
    usual = named(answers.columns, "version")
    candidates = usual or answers.columns.drop(person)[:1]
    fitting = [name for name in candidates if _values(answers, name) <= versions] or usual
    return fitting[0] if len(fitting) == 1 else UNKNOWN


def _values(frame: pd.DataFrame, name: str) -> set[Any]:
    if name not in frame:
        return set()
    return set(map(meaning, ValueLabels.of(frame).as_codes(name, factorize(frame[name])[1])))


def _is_answer(answers: pd.DataFrame, name: str, offered: set[Any]) -> bool:
    """Whether a column holds concepts, and perhaps a None that the design does not list."""
    codes, values = factorize(answers[name])
    values = ValueLabels.of(answers).as_codes(name, values)
    fits = np.array(
        [meaning(each) in {0, *offered} or _is_none(meaning(each), offered) for each in values]
    )
    return bool(len(values)) and fits[codes[codes >= 0]].mean() > 1 - FEW


def _is_none(answer: Any, offered: set[Any]) -> bool:
    last = max((each for each in offered if isinstance(each, int)), default=0)
    return answer == last + 1 or sounds_like_optout(answer)


def _task_counts(design: pd.DataFrame, version: Any, situation: str) -> tuple[int, int, bool]:
    """The tasks of a version, those of version 0, and whether they have numbers in common."""
    if version is None:
        return design[situation].nunique(), 0, False
    is_fixed = design[version].astype(object).map(meaning).eq(0)
    own, fixed = design[~is_fixed], design[situation][is_fixed]
    count = own.groupby(version, observed=True)[situation].nunique().max() if len(own) else 0
    return int(count), fixed.nunique(), bool(own[situation].isin(fixed).any())


def _tasks(columns: list[str], own: int, fixed: int, overlap: bool) -> dict[str, Any]:
    """The columns that are numbered alike, or else all, if there are as many as tasks."""
    families = defaultdict(list)
    for name in sorted(columns, key=lambda name: [int(n) for n in re.findall("[0-9]{1,9}", name)]):
        families[re.sub("[0-9]+", "#", name)].append(name)
    marked = [each for stem, each in families.items() if _FIXED.search(stem) and fixed]
    held = marked[0] if len(marked) == 1 else []
    sizes = {own} if held or overlap else {own, own + fixed}
    found = [each for each in families.values() if len(each) in sizes and each != held]
    if not found and len(rest := [name for name in columns if name not in held]) in sizes:
        found = [rest]
    if len(found) != 1 or len(held) not in (0, fixed):
        return {"tasks": UNKNOWN, "fixed_tasks": UNKNOWN if fixed else None}
    return {"tasks": found[0], "fixed_tasks": held or None}
