"""Adds a row for each category's base level, which has no parameter, to the report's tables."""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ..protocols.tastes import Tastes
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
        for prefix, kind in product(["", *prefixes], ["", "sd."]):
            siblings = {prefix + kind + each for each in others}
            # A level that the classes share is derived for each of them, with one value.
            names = (each + kind + base for each in [prefix, *prefixes])
            row = next((derived.loc[name] for name in names if name in derived.index), None)
            first = next((name for name in table.index if name in siblings), None)
            if first is not None and (row is not None or not kind):
                before[first] = prefix + kind + base, cells(prefix + kind + base, row)
    rows: list[tuple[str, dict[str, Any]]] = []
    for name, row in zip(table.index, table.to_dict("records"), strict=True):
        rows += [before.pop(name), (name, row)] if name in before else [(name, row)]
    filled = [[row.get(column, blank) for column in table] for _, row in rows]
    return pd.DataFrame(filled, [name for name, _ in rows], table.columns)


class NormalBase(NamedTuple):
    """A base level in effects coding whose other levels are normal, so that it is normal too."""

    #: Those levels. Its coefficient is minus their sum.
    others: list[str]
    #: Its mean and standard deviation in each class.
    moments: list[tuple[float, float]]

    def quantiles(self, class_number: int, levels: np.ndarray) -> np.ndarray:
        mean, deviation = self.moments[class_number]
        return mean + deviation * ndtri(levels)

    def share_positive(self, class_number: int) -> float:
        mean, deviation = self.moments[class_number]
        return float(ndtr(mean / deviation) if deviation else mean > 0)


def normal_bases(fit: Fit, tastes: Tastes) -> dict[str, NormalBase]:
    """Return the base levels that have a normal distribution over people, by name."""
    derived, found = fit.table()["estimate"].iloc[len(fit.params) :], {}
    random = {name: each for name, each in tastes.coefficients.items() if each.is_random}
    normal = {name for name, each in random.items() if each.distribution == "normal"}
    for base, others in fit._description.base_levels.items():
        names = [(each.prefix + base, f"{each.prefix}sd.{base}") for each in tastes.classes]
        if normal.issuperset(others) and names[0][1] in derived and not tastes.characteristics:
            found[base] = NormalBase(others, [(derived[a], derived[b]) for a, b in names])
    return found
