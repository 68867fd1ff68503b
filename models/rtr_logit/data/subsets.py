"""Choice data with only some of their situations, for forecasts and scores."""

import math
from dataclasses import replace

import numpy as np

from adaptive_rtr.tables.ranges import gather, offsets, owners

from .choices import ChoiceData


def of_situations(data: ChoiceData, is_kept: np.ndarray) -> ChoiceData:
    """Return the situations that a mask keeps, and their people. The data must have answers."""
    grouping, situations = data._grouping, np.flatnonzero(is_kept)
    people, counts = np.unique(owners(grouping.first_situation)[situations], return_counts=True)
    first_row, rows = gather(grouping.first_row, situations)
    shifts = first_row[:-1] - grouping.first_row[situations]  # of each situation's rows
    assert grouping.chosen is not None
    table = grouping.table
    part = replace(
        grouping,
        table=replace(table, frame=table.frame.take(table.positions[rows]), rows=None),
        first_row=first_row,
        first_situation=offsets(counts),
        people=grouping.people[people],
        input_order=grouping.input_order[people],
        chosen=grouping.chosen[situations] + shifts,
        ranks=None if grouping.ranks is None else grouping.ranks[rows],
        amounts=None if grouping.amounts is None else grouping.amounts[rows],
        worst=None if grouping.worst is None else grouping.worst[situations] + shifts,
    )
    return data._regrouped(part, data._weights[people])


def systematic_sample(data: ChoiceData, rows: int) -> ChoiceData:
    """Return evenly spaced people with about `rows` rows in all, or everybody if they fit."""
    if (step := math.ceil(len(data._grouping.table) / rows)) == 1:
        return data
    is_sampled = np.zeros(data.n_people, dtype=bool)
    is_sampled[np.flatnonzero(data._weights)[::step]] = True
    return of_situations(data, is_sampled[owners(data._grouping.first_situation)])
