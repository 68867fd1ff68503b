"""Dual-response None: a forced choice, and then whether the person would really buy it.

The two answers are a partial ranking of the products and None (Brazell and others 2006). Whoever
would buy ranks their choice first. Whoever would not ranks None first, and their choice second.
"""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, note, show

from .grouping import Grouping, varies_within
from .labels import ValueLabels
from .table import OPTOUT, PLACE, factorize

#: The label of None, unless the user gives another as `optout`.
NONE_LABEL = "None"


def with_dual_response(grouping: Grouping, none_label: Any) -> Grouping:
    """Return forced choices as rankings with None. Without choices, just add None everywhere."""
    if grouping.chosen is None:
        is_asked = np.ones(len(grouping.first_row) - 1, dtype=bool)
        return _with_none(grouping, none_label, is_asked)
    if (is_none := grouping.table.optout_rows[grouping.chosen]).any():
        raise InputError(
            f"{show(none_label)} is chosen in {grouping.describe(int(is_none.argmax()))}; with "
            "would_buy, choice is the forced choice among the products"
        )
    buys = _read_second_answers(grouping)
    if (blanks := np.isnan(buys)).any():
        if blanks.all():
            raise InputError(f"column {show(grouping.roles.would_buy)} has no answer at all")
        note(
            f"{blanks.sum():,} of {len(buys):,} situations have no answer in column "
            f"{show(grouping.roles.would_buy)}, and count as forced choices alone; the first is "
            f"{grouping.describe(int(blanks.argmax()))}"
        )
    forced = grouping.table.positions[grouping.chosen]
    grouping = _with_none(grouping, none_label, ~blanks)
    table, declines = grouping.table, (buys == 0)[grouping.situation_of_row]
    ranks = np.isin(table.positions, forced) * np.where(declines, 2, 1)
    ranks[table.optout_rows & declines] = 1
    return replace(grouping, ranks=ranks, chosen=np.flatnonzero(ranks == 1))


def with_blank_none(grouping: Grouping, attributes: Iterable[str]) -> Grouping:
    """Return the grouping with these columns blank for None, even if all products agree in one."""
    table = grouping.table
    is_product = table.frame[OPTOUT].to_numpy() == 0
    rows = np.where(is_product, np.arange(len(is_product)), -1)
    blanked = {
        name: table.frame[name].array.take(rows, allow_fill=True)
        for name in attributes
        if name in table.frame and name not in (table.alt, OPTOUT)
    }
    return replace(grouping, table=replace(table, frame=table.frame.assign(**blanked)))


def _read_second_answers(grouping: Grouping) -> np.ndarray:
    """Return for each situation 1 if the person would buy, 0 if not, and NaN if it is blank.

    The answer is on every row of its situation, or else a yes is on the chosen row alone.
    """
    table, name, starts = grouping.table, grouping.roles.would_buy, grouping.first_row[:-1]
    is_blank = table.column(name, "given as would_buy").isna().to_numpy()
    advice = f'. If 1 is yes and 2 is no, as in Sawtooth\'s exports, derive "{name} == 1"'
    flags = np.where(is_blank, np.nan, table.flags(name, advice=advice, missing_is_no=True))
    highest, lowest = np.fmax.reduceat(flags, starts), np.fmin.reduceat(flags, starts)
    assert grouping.chosen is not None
    if (differs := highest > lowest).any() and np.nansum(np.delete(flags, grouping.chosen)):
        raise InputError(
            f"column {show(name)} has both yes and no in {grouping.describe(int(differs.argmax()))}"
            "; give a situation's one answer on all its rows, or on its chosen row alone"
        )
    return highest


def _with_none(grouping: Grouping, none_label: Any, is_asked: np.ndarray) -> Grouping:
    """Return the grouping with None in the situations that ask about it, and in no others."""
    table, situation = grouping.table, grouping.situation_of_row
    if table.optout_rows.any():  # the table has rows for None
        lacking = is_asked & ~np.logical_or.reduceat(table.optout_rows, grouping.first_row[:-1])
        if lacking.any():
            raise InputError(
                f"{grouping.describe(int(lacking.argmax()))} has no row for {show(none_label)}; "
                "give every situation one, or none"
            )
        kept = ~table.optout_rows | is_asked[situation]
        table, added = replace(table, rows=table.positions[kept]), -1 * ~is_asked
    else:
        ends = grouping.first_row[1:][is_asked]
        rows = np.insert(table.positions, ends, len(table.frame) + np.arange(len(ends)))
        frame, alt = _frame_with_none(grouping, none_label, ends - 1)
        table = replace(
            table, frame=frame, rows=rows, alt=alt, has_optout=True, optout_is_added=True
        )
        added = 1 * is_asked
    return replace(
        grouping,
        roles=replace(grouping.roles, alt=table.alt),
        table=table,
        first_row=grouping.first_row + np.r_[0, np.cumsum(added)],
    )


def _frame_with_none(
    grouping: Grouping, none_label: Any, neighbours: np.ndarray
) -> tuple[pd.DataFrame, Hashable]:
    """Return the frame with rows for None at its end, and the name of its column of alternatives.

    Each new row has the index of one of `neighbours`, and its values in the columns that describe
    a person or a situation. Those that vary within situations are attributes, and are blank.
    """
    table, (codes, labels) = grouping.table, grouping.alternatives
    frame, own = table.frame, np.arange(len(table.frame))
    if OPTOUT in frame and not table.has_optout:
        raise InputError(
            f"column {show(OPTOUT)} has the name that None's constant needs; rename it"
        )
    copied, blank = np.r_[own, table.positions[neighbours]], np.r_[own, -np.ones_like(neighbours)]
    columns = {}
    for position, (_, column) in enumerate(frame.items()):
        varies = varies_within(
            factorize(column, sort=False)[0][table.positions], grouping.first_row
        )
        columns[position] = column.array.take(blank if varies else copied, allow_fill=varies)
    longer = pd.DataFrame(columns, frame.index[copied]).set_axis(frame.columns, axis=1)

    alt, alt_codes = PLACE if table.alt is None else table.alt, np.full(len(longer), len(labels))
    alt_codes[table.positions] = codes
    longer[alt] = pd.Categorical.from_codes(
        alt_codes, pd.Index([*labels, none_label], dtype=object)
    )
    longer[OPTOUT] = (blank < 0).astype(np.int8)
    return ValueLabels.of(frame).attach(longer), alt
