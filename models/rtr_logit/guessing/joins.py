"""Guesses the columns on which a design, or a table of people, is joined to the answers."""

import re
from collections import defaultdict
from itertools import batched
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, fold

from ..data.labels import ValueLabels, canonical
from ..data.table import factorize
from ..source import task_columns
from .answers import (
    amount_settings,
    distinct_values,
    guess_would_buy,
    kind_of_amounts,
    would_buy_settings,
)
from .names import MAX_ERROR_SHARE, UNKNOWN, is_optout_label, named, usual_column

#: What the columns of answers to fixed tasks have in their names.
_FIXED_TASK_NAME = re.compile(r"fix|holdout", re.IGNORECASE)
#: The name of a column for one concept of a task, like Q1_2 or CBC_Random1_c2.
_CONCEPT_OF_TASK = re.compile(r"(?P<task>.*[0-9])[^0-9]+[0-9]+")
#: The answers that are taken to be possible if the design is wide, and so does not list them.
_DEFAULT_ALTERNATIVES = range(1, 10)


class _TaskCounts(NamedTuple):
    """How many tasks a person sees."""

    #: The tasks of a version other than 0.
    per_version: int
    #: The tasks of version 0, which everyone sees.
    fixed: int
    #: Whether some fixed task has the number of one of the others.
    numbers_overlap: bool


def guess_design(answers: pd.DataFrame, design: pd.DataFrame) -> dict[str, Any]:
    """Return the settings for `join_design`."""
    design_version, situation, alt = _design_keys(design)
    if situation == UNKNOWN and _design_keys(answers)[2] is not None:  # the answers have an `alt`
        raise InputError(
            "the files seem to be swapped; give the answers, and the design with --design"
        )
    person = usual_column(answers.columns, "person") or answers.columns[0]
    version = None
    if design_version is not None:
        version = _version_column(answers, person, distinct_values(design, design_version))
    settings = {"person": person, "situation": situation, "alt": alt, "version": version}
    settings["design_version"] = None if design_version == version else design_version
    if situation == UNKNOWN:
        return settings | {"choice": "choice", "tasks": UNKNOWN}

    offered = set(_DEFAULT_ALTERNATIVES) if alt is None else distinct_values(design, alt)
    if situation in answers:  # a row for each answer
        settings["choice"] = usual_column(answers.columns, "choice") or UNKNOWN
        settings |= guess_would_buy(answers, settings)
        columns = [settings["choice"]]
    else:  # a row for each person, so the joined table needs a new name for the answer
        settings["choice"] = next(
            name for name in ("choice", "chosen", "(choice)") if name not in [*answers, *design]
        )
        others = [name for name in answers if name not in (person, version)]
        candidates = [name for name in others if _holds_answers(answers, name, offered)]
        candidates = _lighthouse_answers(candidates, version) or candidates
        counts = _count_tasks(design, design_version, situation)
        settings |= _task_columns(candidates, counts)
        if settings["tasks"] == UNKNOWN and (found := _amounts(answers, others, counts, offered)):
            return settings | found
        settings |= _dual_response(answers, others, counts, settings)
        columns = [name for key in ("tasks", "fixed_tasks") for name in settings.get(key) or ()]

    given = set().union(*(distinct_values(answers, name) for name in columns))
    optouts = [answer for answer in given - offered if _may_be_optout(answer, offered)]
    if alt is not None and len(optouts) == 1:
        settings["optout"] = optouts[0]
    return settings


def guess_people(people: pd.DataFrame, person: Any) -> dict[str, Any]:
    """Return the setting `people_id`: the likeliest column of `people` with unique values."""
    same_name = [name for name in people.columns if fold(name) == fold(person)]
    candidates = [*same_name, *named(people.columns, "person"), people.columns[0]]
    unique = [name for name in candidates if people[name].is_unique]
    if not unique:
        return {"people_id": UNKNOWN}
    return {"people_id": None if unique[0] == person else unique[0]}


def _design_keys(design: pd.DataFrame) -> tuple[Any, Any, Any]:
    """Return a design's columns for the version, the task and the alternative.

    They are found by name, or else are the first three if those identify a row. The last is None
    for a design in wide format.
    """
    version, situation, alt = (
        usual_column(design.columns, role) for role in ("version", "situation", "alt")
    )
    if situation is not None:
        keys = [name for name in (version, situation) if name is not None]
        is_long = design.duplicated(keys).any()
        return version, situation, (alt or UNKNOWN) if is_long else None
    first = list(design.columns[:3])
    if (
        design.shape[1] > 3
        and design.duplicated(first[:2]).any()
        and not design.duplicated(first).any()
    ):
        return first[0], first[1], first[2]
    return version, UNKNOWN, None


def _version_column(answers: pd.DataFrame, person: str, versions: set[Any]) -> str:
    """Return the answers' column of versions: by name, or else the first one besides the id."""
    by_name = named(answers.columns, "version")
    candidates = by_name or answers.columns.drop(person)[:1]
    fitting = [name for name in candidates if distinct_values(answers, name) <= versions]
    fitting = fitting or by_name
    return fitting[0] if len(fitting) == 1 else UNKNOWN


def _holds_answers(answers: pd.DataFrame, name: str, offered: set[Any]) -> bool:
    """Return whether nearly all of a column's values are offered alternatives, 0 or an opt-out."""
    codes, labels = factorize(answers[name])
    values = [canonical(each) for each in ValueLabels.of(answers).as_codes(name, labels)]
    is_answer = np.array(
        [value in {0, *offered} or _may_be_optout(value, offered) for value in values]
    )
    return bool(values) and is_answer[codes[codes >= 0]].mean() > 1 - MAX_ERROR_SHARE


def _may_be_optout(answer: Any, offered: set[Any]) -> bool:
    """Return whether an answer is the number after the last alternative, or a word like "none"."""
    last = max((each for each in offered if isinstance(each, int)), default=0)
    return answer == last + 1 or is_optout_label(answer)


def _count_tasks(design: pd.DataFrame, version: Any, situation: str) -> _TaskCounts:
    if version is None:
        return _TaskCounts(design[situation].nunique(), 0, False)
    is_fixed = design[version].astype(object).map(canonical).eq(0)
    others, fixed_numbers = design[~is_fixed], design[situation][is_fixed]
    per_version = 0
    if len(others):
        per_version = int(others.groupby(version, observed=True)[situation].nunique().max())
    overlap = bool(others[situation].isin(fixed_numbers).any())
    return _TaskCounts(per_version, fixed_numbers.nunique(), overlap)


def _lighthouse_answers(names: list[str], version: str | None) -> list[str]:
    """Return the columns that are named like an exercise's answers in Lighthouse Studio, if any.

    Those are like CBC_Random1 and CBC_Fixed1, beside the version in sys_CBCVersion_CBC.
    """
    named_in_version = re.fullmatch(r"sys_CBCVersion_(.+)", version or "", re.IGNORECASE)
    exercise = re.escape(named_in_version[1]) if named_in_version else ".+"
    pattern = re.compile(rf"{exercise}_(Random|Fixed)[0-9]+", re.IGNORECASE)
    answers = list(filter(pattern.fullmatch, names))
    return [] if all(map(_FIXED_TASK_NAME.search, answers)) else answers


def _task_columns(candidates: list[str], counts: _TaskCounts) -> dict[str, Any]:
    """Return the settings `tasks` and `fixed_tasks`, from the columns that could hold answers.

    The tasks are a numbered series, such as Q1, Q2 and Q3, with as many columns as the design has
    tasks. Failing that they are all the candidates, if there are as many of those.
    """
    series = defaultdict(list)
    for name in sorted(candidates, key=_numbers_in):
        series[re.sub("[0-9]+", "#", name)].append(name)
    named_fixed = [names for pattern, names in series.items() if _FIXED_TASK_NAME.search(pattern)]
    fixed = named_fixed[0] if counts.fixed and len(named_fixed) == 1 else []

    lengths = {counts.per_version}
    if not fixed and not counts.numbers_overlap:  # the fixed tasks may be in the same series
        lengths.add(counts.per_version + counts.fixed)
    fitting = [names for names in series.values() if len(names) in lengths and names != fixed]
    remaining = [name for name in candidates if name not in fixed]
    if not fitting and len(remaining) in lengths:
        fitting = [remaining]
    if len(fitting) != 1 or len(fixed) not in (0, counts.fixed):
        return {"tasks": UNKNOWN, "fixed_tasks": UNKNOWN if counts.fixed else None}
    return {"tasks": fitting[0], "fixed_tasks": fixed or None}


def _amounts(
    answers: pd.DataFrame, names: list[str], counts: _TaskCounts, offered: set[Any]
) -> dict[str, Any]:
    """Return the settings if each task has a column for each concept, and perhaps one for None.

    A task's columns are named alike, as CBC_Random1_1 and CBC_Random1_2 are, or else all the
    columns are answers, task after task.
    """
    names = [name for name in names if answers[name].dtype.kind in "iuf"]
    by_stem = defaultdict(list)
    for name in sorted(names, key=_numbers_in):
        if match := _CONCEPT_OF_TASK.fullmatch(name):
            by_stem[match["task"]].append(name)
    for width in (len(offered), len(offered) + 1):
        in_turn = {own[0]: own for own in map(list, batched(names, width, strict=False))}
        for groups in (by_stem, in_turn if len(names) % width == 0 else {}):
            tasks = _task_columns([key for key in groups if len(groups[key]) == width], counts)
            if tasks["tasks"] == UNKNOWN:
                continue
            lists = {key: own and [groups[each] for each in own] for key, own in tasks.items()}
            amounts = pd.Series(answers[task_columns(lists)].to_numpy(float).ravel())
            task = np.arange(len(amounts)) // width
            kind = kind_of_amounts(amounts, task) or "allocation"
            optout = {"optout": width} if width > len(offered) else {}
            return lists | optout | amount_settings(kind, kind, amounts, task)
    return {}


def _dual_response(
    answers: pd.DataFrame, names: list[str], counts: _TaskCounts, settings: dict[str, Any]
) -> dict[str, Any]:
    """Return the settings for a dual-response None, or none if there seems to be no such thing.

    The second answers are named like CBC_Random1_none, or else each follows its task's choice.
    """
    tasks = {key: settings[key] for key in ("tasks", "fixed_tasks")}
    if settings["tasks"] != UNKNOWN:
        by_name = {fold(name): name for name in names}
        following = {name: by_name.get(fold(f"{name}_none"), "") for name in task_columns(tasks)}
    else:
        following = {}
    if not any(following.values()) and len(names) % 2 == 0:
        following = dict(zip(names[::2], names[1::2], strict=True))
        in_pairs = _task_columns(list(following), counts)
        if tasks["tasks"] not in (UNKNOWN, in_pairs["tasks"]):  # the other columns are no answers
            return {}
        tasks = in_pairs
    if tasks["tasks"] == UNKNOWN or not any(following.values()):
        return {}
    second = [following[name] for name in task_columns(tasks)]
    codes = set().union(*(distinct_values(answers, name) for name in second))
    found = would_buy_settings("would_buy", codes)
    return found and tasks | found | {"would_buy_tasks": second}


def _numbers_in(name: str) -> list[int]:
    """Return the numbers in a name, as a key that sorts Q2 before Q10."""
    return [int(digits) for digits in re.findall("[0-9]{1,9}", name)]
