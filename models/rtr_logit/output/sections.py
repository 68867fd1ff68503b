"""The tables of a report that follow from the estimates. Each cell is text, or a number."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, label
from adaptive_rtr.tables.formats import number

from ..data.choices import ChoiceData
from ..data.grouping import varies_within
from ..results.fit import Fit
from .comparison import with_errors
from .summary import Summary

#: A report's predictions take so many draws.
DRAWS = 256
#: Elasticities are given for so many columns, where there are no more alternatives than that.
MOST_COLUMNS, MOST_ALTERNATIVES = 4, 8
_MONEY = re.compile(r"(?i)(?<![a-z])(price|cost|fare|fee)(?![a-z])")


def estimates(fit: Fit, summary: Summary) -> dict[str, pd.DataFrame]:
    """The main ones, those of the Cholesky factor, and those that effects coding leaves out."""
    table, numbers = summary.tables[""].drop(columns="sim bias", errors="ignore"), fit.table()
    table["P>|z|"] = table["P>|z|"].replace("0.000", "<0.001")
    table.insert(2, "95% interval", _interval(numbers.iloc[: len(table)]).to_numpy())
    table = table.rename(columns={"P>|z|": "p"})
    in_factor = np.zeros(len(table), dtype=bool)
    in_factor[fit._specification.places[:, fit._specification.in_factor]] = True
    omitted = with_intervals(numbers.iloc[len(table) :])
    return {"main": table[~in_factor], "factor": table[in_factor], "omitted": omitted}


def with_intervals(table: pd.DataFrame, form: Any = number) -> pd.DataFrame:
    """From the estimate, which is in the column before `se`, to its interval."""
    name = table.columns[table.columns.get_loc("se") - 1]
    shown = {name: table[name].map(form), "std err": table["se"].map(form)}
    return pd.DataFrame(shown | {"95% interval": _interval(table, form)})


def _interval(table: pd.DataFrame, form: Any = number) -> pd.Series:
    texts = [
        f"{form(row.lower)} to {form(row.upper)}" * bool(row.se > 0) for row in table.itertuples()
    ]
    return pd.Series(texts, table.index, dtype=object)


def tastes(fit: Fit) -> pd.DataFrame:
    table = fit.distributions()
    shown = table[["distribution", "mean", "sd", "q05", "median", "q95"]]
    shown = shown.rename(columns={"q05": "5th pct", "q95": "95th pct"})
    shown["distribution"] = shown["distribution"].str.replace("_", " ")
    return shown.assign(positive=table["share_positive"].map("{:.0%}".format))


def correlations(fit: Fit) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """The standard deviations, and for each class a triangle. A star marks one clear of zero."""
    table, specification = fit.correlations(), fit._specification
    names, count = specification.correlated, len(specification.correlated)
    labels = specification.classes.labels if specification.classes else [""]
    size, spreads, triangles = len(table) // len(labels), [], {}
    for place, name in enumerate(labels):
        own = table.iloc[place * size :][:size]
        spreads.append(own.iloc[:count])
        cells = np.full((count, count), "", dtype=object)
        cells[np.tril_indices(count, -1)] = [
            f"{row.estimate:.2f}".replace("0.", ".") + "*" * bool(row.lower * row.upper > 0)
            for row in own.iloc[count:].itertuples()
        ]
        rows = [f"{k} {each}" for k, each in enumerate(names, start=1)]
        triangles[name] = pd.DataFrame(cells, rows, range(1, count + 1)).iloc[:, :-1]
    return with_intervals(pd.concat(spreads)), triangles if count > 1 else {}


def price_of(fit: Fit) -> str | None:
    """The price in willingness-to-pay space, or else the one coefficient that is named like one."""
    specification = fit._specification
    if specification.price is not None:
        return specification.price.text
    named = [name for name in specification.coefficients if _MONEY.search(name)]
    with suppress(InputError):
        if len(named) == 1 and "(" not in named[0].removeprefix("I("):
            specification.check_sole_use(specification.coefficients.index(named[0]))
            return named[0]
    return None


def willingness_to_pay(fit: Fit, price: str) -> pd.DataFrame:
    table = fit.wtp(price)
    shown = with_intervals(table)
    if fit._specification.mixed or fit._specification.shifts:
        shown.insert(0, "statistic", table["statistic"])
        shown[["5th pct", "95th pct"]] = table[["q05", "q95"]]
    return shown


def classes(fit: Fit) -> pd.DataFrame:
    """Side by side: each class's share, and its estimates with their standard errors."""
    specification = fit._specification
    cells = with_errors(fit).to_numpy()[specification.places].T
    shares = fit.class_shares()
    rows = [shares.map("{:.1%}".format).to_numpy(), *cells]
    return pd.DataFrame(rows, ["share of people", *specification.one_class.names], shares.index)


def nests(fit: Fit) -> pd.DataFrame:
    specification, table = fit._specification, fit.table()
    names = dict.fromkeys(specification.nests.lambdas.values())
    own = table.iloc[np.unique([specification.positions(name, "") for name in names])]
    z = (own["estimate"] - 1) / own["se"].where(own["se"] > 0)
    return with_intervals(own).assign(**{"z against 1": z.map(lambda z: f"{z:.2f}" * (z == z))})


def elasticities(fit: Fit, data: ChoiceData, price: str | None) -> dict[str, pd.DataFrame]:
    """For numbers that differ between alternatives and are no mere flags, the price first."""
    specification, grouping = fit._specification, data._grouping
    if len(grouping.alternatives[1]) > MOST_ALTERNATIVES:
        return {}
    categories = specification.categories
    found: dict[str, pd.DataFrame] = {}
    for name in sorted(specification.inputs, key=lambda name: name != price):
        column = grouping.table.column(name)
        if len(found) == MOST_COLUMNS or name in categories or column.dtype.kind not in "iuf":
            continue
        values = column.to_numpy(float, na_value=0)
        if len(np.unique(values)) > 2 and varies_within(values, grouping.first_row):
            with suppress(InputError):  # it is also used as a category
                table = fit.elasticities(name, data, draws=DRAWS).rename(index=label, columns=label)
                found[name] = table.map("{:.3f}".format)
    return found
