"""Reads the columns in which a survey's export holds the answers to its tasks."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, label, note, show

from .labels import ValueLabels, canonical
from .table import Table, factorize


@dataclass(frozen=True)
class AnswerColumns:
    """The answers of a table that has a column for each task, or for each concept of each task."""

    #: For each task, its columns.
    names: list[list[Hashable]]
    #: Rows × tasks × a task's columns, with None for no answer.
    cells: np.ndarray
    is_by_concept: bool

    @classmethod
    def of(cls, answers: Table, tasks: list[Any]) -> Self:
        """Read these tasks, each a column's name or a list of them. "" stands for no column."""
        are_lists = [isinstance(each, list) for each in tasks]
        if any(are_lists) and not all(are_lists):
            raise InputError("give every task one column, or every task a list of columns")
        names = [each if isinstance(each, list) else [each] * (each != "") for each in tasks]
        cells = np.full((len(answers), len(names), max(1, *map(len, names))), None)
        for task, own in enumerate(names):
            for place, name in enumerate(own):
                cells[:, task, place] = _answer_codes(answers, name)
        return cls(names, cells, any(are_lists))

    @property
    def all_names(self) -> list[Hashable]:
        return [name for own in self.names for name in own]

    @property
    def is_answered(self) -> np.ndarray:
        """Rows × tasks."""
        return pd.notna(self.cells).any(axis=2)

    def check_sizes(self, tasks: np.ndarray, concepts: np.ndarray) -> None:
        """Raise unless these tasks, with these numbers of concepts, have a column for each."""
        widths = np.array([len(own) for own in self.names])[tasks]
        if self.is_by_concept and (wrong := widths != concepts).any():
            first = int(wrong.argmax())
            raise InputError(
                f"task {tasks[first] + 1} lists {widths[first]} column(s), and has "
                f"{concepts[first]} concept(s) in the design; list one for each. For a None that "
                "the design lacks, set alt and optout"
            )

    def column(self, rows: np.ndarray, tasks: np.ndarray, places: np.ndarray) -> Any:
        """Return the answers for some rows of a design, which have these places in their tasks."""
        found = self.cells[rows, tasks, places * self.is_by_concept]
        return pd.Series(found).infer_objects().array

    def value_labels(self, declared: ValueLabels) -> dict[str, str]:
        """Return the label of each code, and note one that has different codes in two columns."""
        _note_different_codes(declared, self.all_names)
        return {
            code: text for name in self.all_names for code, text in declared.get(name, {}).items()
        }


def column_list(option: str, names: Any) -> list[Any]:
    """Return an option that lists columns, as a list."""
    if isinstance(names, str | dict) or not isinstance(names, Iterable):
        raise InputError(f'{option} must list columns, like ["task1", "task2"], not {show(names)}')
    return list(names)


def _answer_codes(answers: Table, name: Hashable) -> np.ndarray:
    """Return a column of answers with codes for value labels, 2 for "2", and None for no answer."""
    codes, values = factorize(answers.column(name, "in the answers"), sort=False)
    converted = []
    for value in ValueLabels.of(answers.frame).as_codes(name, values):
        if label(canonical(value)) == label(value):  # so "02" and "Bus" keep their spelling
            value = canonical(value)
        converted.append(value if value != "" else None)
    return np.array([*converted, None])[codes]


def _note_different_codes(declared: ValueLabels, names: list[Hashable]) -> None:
    """Note a value label that has different codes in two columns of answers."""
    first_use: dict[str, tuple[Hashable, str]] = {}
    for name in names:
        for code, text in declared.get(name, {}).items():
            other, other_code = first_use.setdefault(text, (name, code))
            if declared[other].get(code) != text:
                note(
                    f"{show(text)} has the code {other_code} in column {show(other)} and {code} in "
                    f"{show(name)}; the codes are taken as the answers, so check that they number "
                    "the design's alternatives"
                )
                return
