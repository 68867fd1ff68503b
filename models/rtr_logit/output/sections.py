"""The report's tables that follow from the estimates. Each cell is text or a number."""

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from adaptive_rtr.errors import FitWarning, InputError, fold, label
from adaptive_rtr.results.comparison import with_standard_errors
from adaptive_rtr.results.summary import Summary
from adaptive_rtr.tables.formats import number

from ..data.choices import ChoiceData
from ..data.grouping import Grouping, varies_within
from ..data.table import PLACE
from ..protocols.description import ParameterSection
from ..protocols.tastes import Tastes
from ..results.columns import ColumnKind, column_kind
from ..results.fit import Fit
from ..results.record import FixedTasks
from ..results.taste_tables import standard_deviation_rows
from .base_levels import normal_bases, with_base_levels

#: Draws for each person behind the elasticities. Averaging over people removes most of the noise,
#: and each alternative takes two forecasts.
ELASTICITY_DRAWS = 256
#: Elasticities are shown for at most this many columns, to keep the report short and quick.
MAX_ELASTICITY_COLUMNS = 4
#: With more alternatives than this they are left out, since their table would not fit on a page.
MAX_ELASTICITY_ALTERNATIVES = 8
#: What tells places on a screen apart in their labels: "2", "Option B" or "left".
_PLACE_MARK = re.compile(r"[0-9]+|(?<![a-z])(?:[a-z]|left|middle|right)$")
#: Draws for each person behind the scores of the fixed tasks. More are more exact, and slower.
SCORE_DRAWS = 1024


def estimates(fit: Fit, summary: Summary) -> dict[str, pd.DataFrame]:
    """Return the "main" estimates, the entries of the "cholesky" factor, and the "derived" rows."""
    table, numbers = summary.tables[""].drop(columns="sim bias", errors="ignore"), fit.table()
    table["P>|z|"] = table["P>|z|"].replace("0.000", "<0.001")
    table.insert(2, "95% interval", _intervals(numbers.iloc[: len(table)]).to_numpy())
    table = table.rename(columns={"P>|z|": "p"})
    in_factor = np.isin(np.arange(len(table)), fit._description.cholesky_positions)
    derived = with_intervals(numbers.iloc[len(table) :])
    main = with_base_levels(fit, table[~in_factor], _derived_cells)
    derived = derived[~derived.index.isin(main.index)]
    return {"main": main, "cholesky": table[in_factor], "derived": derived}


def with_intervals(table: pd.DataFrame, as_text: Callable[[float], str] = number) -> pd.DataFrame:
    """Return as text an estimate, which is the column before `se`, its error and its interval."""
    name = table.columns[table.columns.get_loc("se") - 1]
    shown = {name: table[name].map(as_text), "std err": table["se"].map(as_text)}
    return pd.DataFrame(shown | {"95% interval": _intervals(table, as_text)})


def _derived_cells(name: str, row: pd.Series | None) -> dict[str, str]:
    """Return a base level's cells in a table from `with_intervals`."""
    if row is None:
        return {"estimate": "0", "95% interval": "base level"}
    return with_intervals(row.to_frame().T).iloc[0].to_dict()


def _intervals(table: pd.DataFrame, as_text: Callable[[float], str] = number) -> pd.Series:
    texts = [
        f"{as_text(row.lower)} to {as_text(row.upper)}" if row.se > 0 else ""
        for row in table.itertuples()
    ]
    return pd.Series(texts, table.index, dtype=object)


def tested_parameters(fit: Fit, section: ParameterSection) -> pd.DataFrame:
    """Return a section's parameters, with z statistics against its null value."""
    table = fit.table().iloc[section.positions]
    z = (table["estimate"] - section.null_value) / table["se"].where(table["se"] > 0)
    texts = z.map(lambda value: "" if np.isnan(value) else f"{value:.2f}")
    return with_intervals(table).assign(**{f"z against {section.null_value:g}": texts})


def distributions(fit: Fit, tastes: Tastes) -> pd.DataFrame:
    table = fit.distributions()
    shown = table[["distribution", "mean", "sd", "q05", "median", "q95"]]
    shown = shown.rename(columns={"q05": "5th pct", "q95": "95th pct"})
    shown["distribution"] = shown["distribution"].str.replace("_", " ")
    normal = {
        each.prefix + name: (base, number)
        for name, base in normal_bases(fit, tastes).items()
        for number, each in enumerate(tastes.classes)
    }

    def base_row(name: str, row: pd.Series | None) -> dict[str, Any]:
        cells: dict[str, Any] = {"distribution": "base level"}
        if row is None:
            return cells | {"mean": 0.0, "sd": 0.0}
        if name not in normal:  # a derived mean is before any shifts
            return cells | ({} if tastes.characteristics else {"mean": row["estimate"]})
        base, number = normal[name]
        figures = *base.moments[number], *base.quantiles(number, np.array([0.05, 0.5, 0.95]))
        cells |= dict(zip(shown.columns[1:6], figures, strict=True))
        return cells | {"positive": f"{base.share_positive(number):.0%}"}

    shown = shown.assign(positive=table["share_positive"].map("{:.0%}".format))
    return with_base_levels(fit, shown, base_row)


def correlations(fit: Fit, tastes: Tastes) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """Return the standard deviations, and by class the lower triangle of the correlations.

    A star marks a correlation whose interval excludes zero.
    """
    table, count = fit.correlations(), len(tastes.correlated)
    is_deviation = standard_deviation_rows(tastes, table)
    texts = [
        f"{row.estimate:.2f}".replace("0.", ".") + ("*" if row.lower * row.upper > 0 else "")
        for row in table[~is_deviation].itertuples()
    ]
    triangles = {}
    if count > 1:
        rows = [f"{k} {name}" for k, name in enumerate(tastes.correlated, start=1)]
        by_class = np.array(texts, dtype=object).reshape(len(tastes.classes), -1)
        for each, own in zip(tastes.classes, by_class, strict=True):
            cells = np.full((count, count), "", dtype=object)
            cells[np.tril_indices(count, -1)] = own
            triangles[each.label] = pd.DataFrame(cells, rows, range(1, count + 1)).iloc[:, :-1]
    return with_base_levels(fit, with_intervals(table[is_deviation]), _derived_cells), triangles


def willingness_to_pay(fit: Fit, price: str) -> dict[str, Any]:
    """Return the "table" or None, its "population", and "notes" on what it lacks.

    If people differ, the table has the kind of statistic and two percentiles.
    """
    fit._model.check_price(price)
    try:
        with warnings.catch_warnings(record=True, action="always", category=FitWarning) as caught:
            table = fit.wtp(price)
    except InputError as error:
        return {"table": None, "population": "", "notes": [str(error)]}
    shown = with_intervals(table)
    if "population" in table or (fit._tastes is not None and fit._tastes.coefficients):
        shown.insert(0, "statistic", table["statistic"])
        shown[["5th pct", "95th pct"]] = table[["q05", "q95"]]

    def base_row(name: str, row: pd.Series | None) -> dict[str, Any]:
        """In effects coding, the levels' means add up to zero. Their medians need not."""
        if row is None:
            return _derived_cells(name, row)
        others = table[table.index.str.startswith(name.partition("[")[0] + "[")]
        adds_up = (others.statistic == "mean").all() or "statistic" not in shown
        is_known = adds_up and "population" not in table
        estimate = number(-others.estimate.sum(skipna=False)) if is_known else ""
        return {"estimate": estimate, "95% interval": "base level"}

    return {
        "table": with_base_levels(fit, shown, base_row),
        "population": next(iter(table.get("population", [])), ""),
        "notes": [str(each.message) for each in caught or []],
    }


def classes(fit: Fit, tastes: Tastes) -> pd.DataFrame:
    """Return a column for each class: its share, and its estimates with their standard errors."""
    texts = with_standard_errors(fit).to_numpy()
    columns = {each.label: [f"{each.share:.1%}", *texts[each.positions]] for each in tastes.classes}
    table = pd.DataFrame(columns, ["share of people", *tastes.classes[0].parameter_names])
    derived = fit.table().iloc[len(fit.params) :]

    def base_row(name: str, row: pd.Series | None) -> dict[str, str]:
        if row is None:
            return dict.fromkeys(columns, "0")
        rows = {each.label: derived.loc[each.prefix + name] for each in tastes.classes}
        return {key: f"{number(own.estimate)} ({number(own.se)})" for key, own in rows.items()}

    return with_base_levels(fit, table, base_row)


def scores(fit: Fit, fixed: FixedTasks) -> pd.DataFrame:
    """Return the fixed tasks' scores with people's own tastes, the population's and chance."""
    fit = replace(fit, _training=None)  # the report itself says whether they were in the fit
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # of so few values
        overall = fit.score(fixed.tasks, conditional=False, draws=SCORE_DRAWS)
        chance = overall.filter(like="chance_").rename(lambda name: name.removeprefix("chance_"))
        rows = {"with the population's tastes": overall, "by chance": chance}
        if fit._model.individual_names:
            own = fit.score(fixed.tasks, past=fixed.others, draws=SCORE_DRAWS)
            rows = {"with each respondent's tastes": own} | rows
    texts = [[f"{x.hit_rate:.1%}", f"{x.rlh:.3f}", f"{x.llf:,.1f}"] for x in rows.values()]
    return pd.DataFrame(texts, list(rows), ["hit rate", "root likelihood", "log-likelihood"])


def elasticities(fit: Fit, data: ChoiceData, price: str | None) -> dict[str, pd.DataFrame]:
    """Return tables for the numbers that differ between alternatives, but not for dummies.

    The price comes first. Unlabelled alternatives get none, since a place has no market share.
    """
    grouping = data._grouping
    if len(grouping.alternatives[1]) > MAX_ELASTICITY_ALTERNATIVES or not _is_labelled(
        fit, grouping
    ):
        return {}
    found: dict[str, pd.DataFrame] = {}
    for name in sorted(fit._model.inputs, key=lambda name: name != price):
        if len(found) == MAX_ELASTICITY_COLUMNS:
            break
        if column_kind(fit._model, grouping.table, name) is not ColumnKind.NUMBER:
            continue
        values = np.nan_to_num(grouping.table.numbers(name))
        if len(np.unique(values)) > 2 and varies_within(values, grouping.first_row):
            with suppress(InputError):  # an expression makes a category of it
                table = fit.elasticities(name, data, draws=ELASTICITY_DRAWS)
                found[name] = table.rename(index=label, columns=label).map(_elasticity)
    return found


def _elasticity(value: float) -> str:
    return f"{value:z.3f}" if value else "0"


def _is_labelled(fit: Fit, grouping: Grouping) -> bool:
    """Return whether the alternatives are things, such as modes, and not places on a screen.

    Numbers and letters are places, unless the model goes by them and they are not concepts.
    """
    alt = grouping.table.alt
    if alt in (None, PLACE):
        return False
    labels = grouping.table.column(alt)[~grouping.table.optout_rows].unique()
    if len({_PLACE_MARK.sub("", fold(each)) for each in labels}) > 1:
        return True
    return fit._goes_by_label(alt) and not fold(alt).startswith("concept")
