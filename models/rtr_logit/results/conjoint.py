"""Part-worths and the importance of attributes, as conjoint analysis reports them."""

from typing import Any

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, label, listing, note
from adaptive_rtr.results.inference import delta_method, intervals, share_intervals

from ..data.choices import ChoiceData
from ..data.grouping import Grouping, varies_within
from ..data.table import OPTOUT, factorize
from ..protocols.model import Model
from ..protocols.tastes import Tastes
from .columns import ColumnKind, column_kind
from .record import Record
from .sample_summary import attributes_in, numeric_inputs

#: A numeric attribute with more values than this is shown at its ends and quartiles. Designed
#: experiments seldom have more levels, and a longer table is hard to read.
MAX_NUMERIC_LEVELS = 9
#: A part-worth below this share of the largest is zero, as that of a linear term's middle level is.
ROUND_OFF = 1e-13


def part_worths(
    model: Model, tastes: Tastes, record: Record, data: ChoiceData, alpha: float
) -> pd.DataFrame:
    """Return the table of `TasteAnalyses.part_worths`."""
    grouping = data._grouping
    rows = _level_rows(model, tastes, grouping)
    levels = [
        (name, _level_label(value))
        for name, positions in rows.items()
        for value in grouping.table.column(name).iloc[positions]
    ]
    index = pd.MultiIndex.from_tuples(levels, names=["attribute", "level"])
    means = tastes.part_worths(grouping, data._weights, rows).means
    found = np.array(delta_method(means, record.params, record.covariance))
    found[np.abs(found) < ROUND_OFF * np.nanmax(np.abs(found), initial=0)] = 0
    return intervals(found[0], found[1], alpha, index)


def importance(
    model: Model, tastes: Tastes, record: Record, data: ChoiceData, alpha: float
) -> pd.DataFrame:
    """Return the table of `TasteAnalyses.importance`."""
    rows = _level_rows(model, tastes, data._grouping)
    draws = tastes.part_worths(data._grouping, data._weights, rows).draws

    def mean_importance(params: np.ndarray) -> np.ndarray:
        class_shares, utilities_by_class = draws(params)
        by_class = []
        for utilities in utilities_by_class:
            ranges = [np.ptp(of_attribute, axis=0) for of_attribute in utilities]
            inverse = 1 / np.maximum(sum(sorted(ranges, key=len)), 1e-300)
            mean = np.mean(inverse)
            by_class.append([np.mean(x * inverse) if len(x) > 1 else x[0] * mean for x in ranges])
        return class_shares @ by_class

    value, error = delta_method(mean_importance, record.params, record.covariance)
    columns = {"importance": value} | share_intervals(value, error, alpha)
    return pd.DataFrame(columns, pd.Index(rows, name="attribute"))


def _level_rows(model: Model, tastes: Tastes, grouping: Grouping) -> dict[str, np.ndarray]:
    """Return for each attribute with several levels a row of the data at each level."""
    rows = {name: _rows_at_levels(model, grouping, name) for name in tastes.attributes}
    rows = {name: found for name, found in rows.items() if len(found) > 1}
    if not rows:
        raise InputError("the model has no attribute with a term of its own, so no part-worths")
    table = grouping.table
    numbers = {name for name, _ in numeric_inputs(model, table)} - {OPTOUT, table.alt, *rows}
    if left_out := [name for name in attributes_in(model, grouping) if name in numbers]:
        note(f"part-worths and importance leave out {listing(left_out)}, with no term of its own")
    return rows


def _rows_at_levels(model: Model, grouping: Grouping, name: str) -> np.ndarray:
    """Return a row for each level to show, or none if the column is equal across alternatives."""
    table = grouping.table
    codes = factorize(table.column(name))[0]
    if not varies_within(codes, grouping.first_row):
        return np.zeros(0, dtype=int)
    candidates = np.flatnonzero((codes >= 0) & ~table.optout_rows)
    rows = candidates[np.unique(codes[candidates], return_index=True)[1]]
    if len(rows) <= MAX_NUMERIC_LEVELS or column_kind(model, table, name) is ColumnKind.CATEGORY:
        return rows
    ordered = candidates[np.argsort(table.numbers(name)[candidates])]
    quartiles = ordered[np.linspace(0, len(ordered) - 1, 5).astype(int)]
    return quartiles[np.sort(np.unique(codes[quartiles], return_index=True)[1])]


def _level_label(value: Any) -> str:
    """Return a level as text, with a fraction rounded to seven digits."""
    return label(float(f"{value:.7g}") if isinstance(value, float) and value % 1 else value)
