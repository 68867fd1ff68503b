"""What a fit remembers of its data, to check scenarios and other fits against."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from adaptive_rtr.errors import label
from adaptive_rtr.likelihood.checkpoint import fingerprint

from ..data.choices import ChoiceData
from ..data.grouping import Grouping, varies_within
from ..data.labels import canonical
from ..data.table import OPTOUT, Table, factorize, factorize_labels
from ..data.wide_columns import unlisted_alternatives
from ..protocols.model import Model
from .columns import ColumnKind, column_kind

#: Text with more values than this is not summarized, since it would list the data.
MAX_LABELS = 50
#: A level has a range of its own if that stops short of an end of the whole range by this share of
#: it, as when each brand is shown at its own prices. A smaller gap may be chance.
NARROWER_BY = 0.2
#: That is judged from this many of the first rows, for the levels that have the second number.
ROWS_FOR_LEVEL_RANGES, FEWEST_ROWS_OF_LEVEL = 50_000, 30


@dataclass(frozen=True)
class SampleSummary:
    """A summary of the training data, which holds none of its rows."""

    #: The alternatives' labels, if the data name them.
    alternatives: list[str]
    #: The model's inputs that differ between the alternatives of a situation.
    attributes: list[str]
    #: In a wide table, the labels of the columns like `price_tram` that were no alternative's.
    unlisted: list[str]
    #: The values of each input that is text but no category, as in `I(sex == "f")`.
    labels: dict[str, list[str]]
    #: The least and the greatest value of each numeric input.
    ranges: dict[str, tuple[float, float]]
    #: By numeric attribute, category and level: the range at that level, where it is much narrower.
    level_ranges: dict[str, dict[str, dict[str, list[float]]]]
    #: The opt-out's value in each attribute that it does not leave blank; None if it varies.
    optout: dict[str, float | str | None]
    #: Checksums that do not depend on the order of the rows: of how often the alternatives were
    #: chosen, if they have labels, and of each input together with the answers.
    answers: str
    columns: Mapping[str, str]

    def differs_from(self, other: SampleSummary) -> bool:
        """Return whether the answers differ, or any input that both summaries have."""
        if self.alternatives and other.alternatives and self.answers != other.answers:
            return True
        return any(other.columns.get(name, own) != own for name, own in self.columns.items())


def summarize_sample(model: Model, data: ChoiceData) -> SampleSummary:
    """Return the summary of data that have answers."""
    grouping = data._grouping
    table, ranges = grouping.table, {}
    for name, values in numeric_inputs(model, grouping.table):
        if (kept := np.isfinite(values) & ~grouping.table.optout_rows).any():
            ends = values.min(where=kept, initial=np.inf), values.max(where=kept, initial=-np.inf)
            ranges[name] = float(ends[0]), float(ends[1])
    is_chosen = _answers(grouping) == 1
    codes, labels = grouping.alternatives
    times_chosen = np.bincount(codes[is_chosen], minlength=codes.max() + 1).astype(float)
    attributes = attributes_in(model, grouping)
    return SampleSummary(
        alternatives=[] if grouping.roles.alt is None else [label(each) for each in labels],
        attributes=attributes,
        unlisted=unlisted_in(model, data),
        labels={name: own for name, own in text_inputs(model, table) if len(own) <= MAX_LABELS},
        ranges=ranges,
        level_ranges=_level_ranges(table, attributes, ranges),
        optout=dict(_optout_values(table, attributes)) if table.has_optout else {},
        answers=fingerprint(np.sort(times_chosen)),
        columns=_Checksums(
            grouping, [x for x in model.inputs if x in table.frame and x != table.alt]
        ),
    )


def _level_ranges(
    table: Table, attributes: list[str], ranges: dict[str, tuple[float, float]]
) -> dict[str, dict[str, dict[str, list[float]]]]:
    """Return `SampleSummary.level_ranges`."""
    found: dict[str, dict[str, dict[str, list[float]]]] = {}
    numbers = [name for name in attributes if name in ranges and name not in (table.alt, OPTOUT)]
    categories = [name for name in attributes if name in table.frame and name not in numbers]
    if not (numbers and categories):
        return found
    table = replace(table, rows=table.positions[:ROWS_FOR_LEVEL_RANGES])
    values = pd.DataFrame({name: table.numbers(name) for name in numbers})[~table.optout_rows]
    for category in categories:
        codes, labels = factorize_labels(table.column(category))
        if len(labels) > MAX_LABELS:
            continue
        groups = values.groupby(codes[~table.optout_rows])
        counts, lows, highs = groups.count(), groups.min(), groups.max()
        for name in numbers:
            low, high = ranges[name]
            gaps = np.maximum(lows[name] - low, high - highs[name])
            is_narrower = (gaps > NARROWER_BY * (high - low)) & (
                counts[name] >= FEWEST_ROWS_OF_LEVEL
            )
            for code in gaps.index[is_narrower & (gaps.index >= 0)]:
                own = [float(lows[name][code]), float(highs[name][code])]
                found.setdefault(name, {}).setdefault(category, {})[labels[code]] = own
    return found


def _optout_values(table: Table, attributes: list[str]) -> Iterator[tuple[str, float | str | None]]:
    """Yield the entries of `SampleSummary.optout`."""
    for name in attributes:
        if name in table.frame and name not in (table.alt, OPTOUT):
            codes, values = factorize(table.column(name)[table.optout_rows])
            if len(values) > 1 or (len(values) and (codes < 0).any()):
                yield name, None
            elif len(values):
                yield name, float(values[0]) if values.dtype.kind in "biuf" else label(values[0])


class _Checksums(Mapping[str, str]):
    """Each column's checksum, found when it is first asked for, since it takes a sort."""

    def __init__(self, grouping: Grouping, names: list[str]) -> None:
        self._grouping, self._found = grouping, dict.fromkeys(names, "")

    def __getitem__(self, name: str) -> str:
        if not self._found[name]:
            self._found[name] = _checksum(self._grouping, name)
        return self._found[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._found)

    def __len__(self) -> int:
        return len(self._found)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def attributes_in(model: Model, grouping: Grouping) -> list[str]:
    """Return the model's inputs that differ between the alternatives of a situation.

    A blank differs from any value. An input that the table spells otherwise is taken to differ.
    """
    table = grouping.table
    return [
        name
        for name in model.inputs
        if name not in table.frame or varies_within(_codes(table.column(name)), grouping.first_row)
    ]


def _codes(column: pd.Series) -> np.ndarray:
    """Return numbers that are equal where the column's values are."""
    if column.dtype == float and not np.isnan(values := column.to_numpy()).any():
        return values
    return factorize(column, sort=False)[0]


def numeric_inputs(model: Model, table: Table) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the name and values of each input that is a number, and not a category."""
    for name in model.inputs:
        if name in table.frame and column_kind(model, table, name) is ColumnKind.NUMBER:
            yield name, table.numbers(name)


def text_inputs(model: Model, table: Table) -> Iterator[tuple[str, list[str]]]:
    """Yield the name and labels of each input that is text, and no category or number."""
    for name in model.inputs:
        if name in table.frame and name != table.alt:
            if column_kind(model, table, name) is not ColumnKind.TEXT:
                continue
            labels = map(label, factorize(table.column(name)[~table.optout_rows])[1])
            yield name, [each for each in labels if isinstance(canonical(each), str)]


def unlisted_in(model: Model, data: ChoiceData) -> list[str]:
    """Return the alternatives that a wide table has columns of inputs for, but does not list."""
    table = data._grouping.table
    read = {name: dict(own) for name, own in table.wide_columns.items() if name in model.inputs}
    unused = [name for name in table.frame.columns if name not in model.inputs]
    return list(dict.fromkeys(unlisted_alternatives(unused, read, data._layout.get("sep"))))


def _answers(grouping: Grouping) -> np.ndarray:
    """Return for each row its rank, or else 1 if it was chosen; and −1 if it was the worst.

    Amounts count by their order among all the amounts.
    """
    if grouping.amounts is not None:
        return np.unique(grouping.first_choices, return_inverse=True)[1]
    answers = np.zeros(len(grouping.table), dtype=np.int64)
    answers[grouping.chosen] = 1
    if grouping.ranks is not None:
        answers = grouping.ranks.astype(np.int64)
    if grouping.worst is not None:
        answers[grouping.worst] = -1
    return answers


def _checksum(grouping: Grouping, name: str) -> str:
    """Return a checksum of which values had which answers in each situation.

    Numbers count by their rank, so that a change of units leaves it the same.
    """
    table, answers = grouping.table, _answers(grouping)
    column, holds_numbers = table.column(name), table.holds_numbers(name)
    if holds_numbers and column.dtype.kind == "O":
        column = pd.Series(table.numbers(name))
    codes, values = factorize(column)
    if not holds_numbers:
        codes = np.append(np.argsort(np.argsort([label(each) for each in values])), -1)[codes]
    by_row = pd.util.hash_array(codes.astype(np.int64) * (answers.max() + 2) + answers + 1)
    by_situation = pd.util.hash_array(np.add.reduceat(by_row, grouping.first_row[:-1]))
    return f"{by_situation.sum():016x}"
