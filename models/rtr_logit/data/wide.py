"""Reshapes a table from wide format (a row per situation) to long (a row per alternative)."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, label, listing, show

from .. import limits
from .coded_columns import common_coding
from .grouping import SKIP_UNANSWERED_HINT, Roles
from .labels import ValueLabels
from .table import FLAG_COLUMNS, WIDE_ROW, Table, factorize
from .wide_columns import AttributeColumns, column_names

#: The long table's column of alternatives, which formulas use as `C(alt)`.
ALT = "alt"


def wide_to_long(
    table: Table,
    codes: dict[Any, Any],
    attributes: AttributeColumns,
    roles: Roles,
    skip_unanswered: bool,
) -> tuple[Table, Roles]:
    """Return the long table and the roles of its columns.

    It has all the rows of the first alternative, then all those of the second, and so on. `codes`
    maps each alternative's label to its code in the choice column.
    """
    frame, n_rows = table.frame, len(table)
    used = column_names(attributes)
    # These describe the person or the situation, and are repeated for each alternative.
    repeated = [
        name
        for name in frame.columns
        if name not in used and name not in (roles.choice, roles.worst)
    ]
    if clashes := [name for name in repeated if name in attributes or name == ALT]:
        raise InputError(
            f"column {show(clashes[0])} has the name that the table in long format needs for "
            f"{'the alternatives' if clashes[0] == ALT else 'an attribute'}; rename it"
        )
    if n_rows * len(codes) * (len(repeated) + len(attributes)) > limits.TABLE_CELLS:
        raise InputError(
            f"{n_rows:,} rows with {len(codes):,} alternatives exceed the limit of "
            f"{limits.TABLE_CELLS:,} cells; check choice and alternatives, or drop unused columns"
        )

    columns: dict[Hashable, Any] = {}
    labels = ValueLabels(ValueLabels.of(frame))
    for attribute, sources in attributes.items():
        coding = common_coding(
            [table.column(name) for name in sources.values()],
            [labels.get(name, {}) for name in sources.values()],
        )
        parts = dict(zip(sources, coding.columns, strict=True))
        columns[attribute] = _stack(parts, list(codes), n_rows, attribute == roles.available)
        if coding.labels:
            labels[attribute] = coding.labels
    rows = np.tile(np.arange(n_rows), len(codes))  # the wide row of each long row
    columns |= {name: table.column(name).array.take(rows) for name in repeated}
    columns[ALT] = pd.Index(list(codes)).repeat(n_rows).array
    index = frame.index
    columns[WIDE_ROW] = index.to_flat_index().array.take(rows) if index.is_unique else rows

    flags = {role: name for role, name in FLAG_COLUMNS.items() if getattr(roles, role) is not None}
    for role, flag_column in flags.items():
        answer_column = getattr(roles, role)
        selected = _selected_alternatives(table, answer_column, codes)
        if not skip_unanswered:
            table.refuse_missing(answer_column, selected < 0, SKIP_UNANSWERED_HINT)
        columns[flag_column] = selected[rows] == np.repeat(np.arange(len(codes)), n_rows)
    if roles.choice in labels:
        labels[ALT] = labels[roles.choice]

    situation = WIDE_ROW if roles.situation is None else roles.situation
    return (
        Table(labels.attach(pd.DataFrame(columns, index=index[rows])), wide_columns=attributes),
        replace(roles, alt=ALT, situation=situation, **flags),
    )


def _stack(
    parts: dict[Any, pd.Series], alternatives: list[Any], n_rows: int, is_availability: bool
) -> Any:
    """Return one attribute's columns end to end, as a pandas array.

    An alternative that has no column gets missing values or, for availability, ones.
    """
    if is_availability:
        filler = pd.Series(1, index=range(n_rows))
    else:
        example = next(iter(parts.values()), pd.Series()).array  # so that a category stays one
        filler = pd.Series(example.take(np.full(n_rows, -1), allow_fill=True))
    return pd.concat([parts.get(each, filler) for each in alternatives], ignore_index=True).array


def _selected_alternatives(table: Table, name: Hashable, codes: dict[Any, Any]) -> np.ndarray:
    """Return the position in `codes` of each row's answer, or −1 where it is missing."""
    value_of_row, values = factorize(table.column(name, "given as choice"))
    spellings = [label(code) for code in codes.values()]
    positions = []
    for number, value in enumerate(values):
        position = table.find(name, value, spellings)
        if position is None:
            raise InputError(
                f"column {show(name)} has {show(value)} in "
                f"{table.describe_rows(np.flatnonzero(value_of_row == number))}, which is none of "
                f"{listing(codes.values())}; correct it, filter those rows out, or map labels "
                'to codes, like alternatives = {"bus": 1, "car": 2}'
            )
        positions.append(position)
    return np.array([*positions, -1], dtype=int)[value_of_row]
