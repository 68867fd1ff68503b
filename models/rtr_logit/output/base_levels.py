"""Adds a row for each category's base level, which has no parameter, to the report's tables."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from ..results.estimates import class_labels
from ..results.fit import Fit

#: From a base level's name, and its row of `fit.table()` if it is in effects coding, to the cells
#: of its row by column. Cells that are left out are blank.
type BaseRow = Callable[[str, pd.Series | None], dict[str, Any]]


def with_base_levels(
    fit: Fit, table: pd.DataFrame, cells: BaseRow, blank: Any = ""
) -> pd.DataFrame:
    """Return a table with each base level above the first of its category's other levels."""
    derived = fit.table().iloc[len(fit.params) :]
    prefixes = [f"{each}." for each in class_labels(fit)]
    before = {}
    for base, others in fit._description.base_levels.items():
        for prefix in ["", *prefixes]:
            if present := [name for name in table.index if name in {prefix + x for x in others}]:
                # A level that the classes share is derived for each of them, with one value.
                names = (each + base for each in [prefix, *prefixes])
                row = next((derived.loc[name] for name in names if name in derived.index), None)
                before[present[0]] = prefix + base, cells(prefix + base, row)
    rows: list[tuple[str, dict[str, Any]]] = []
    for name, row in zip(table.index, table.to_dict("records"), strict=True):
        rows += [before.pop(name), (name, row)] if name in before else [(name, row)]
    filled = [[row.get(column, blank) for column in table] for _, row in rows]
    return pd.DataFrame(filled, [name for name, _ in rows], table.columns)
