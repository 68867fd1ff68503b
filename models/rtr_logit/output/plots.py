"""Plots of a fit's estimates and tastes."""

from typing import Any

import numpy as np

from adaptive_rtr.errors import InputError
from adaptive_rtr.tables.formats import number

from ..data.choices import ChoiceData
from ..results.fit import Fit
from ..results.tastes import Population, each_class

PANELS_ACROSS = 3
#: Tails beyond these quantiles are left out: a lognormal's would flatten all the rest.
SHOWN, SHOWN_IF_SKEWED = (0.002, 0.998), (0.02, 0.98)
CURVE_POINTS = 200_000
PLOT_DRAWS = 512
LONGEST_LABEL = 40


def plot_estimates(fit: Fit, alpha: float, figure: Any) -> Any:
    """Parameters have different units, so each row is scaled to its own standard error."""
    table = fit.table(alpha=alpha)
    figure = _prepared(figure, 7, 1.0 + 0.28 * len(table))
    axes, rows = figure.subplots(), np.arange(len(table))
    reach = (table.upper - table.estimate) / table.se.where(table.se > 0)
    axes.axvline(0, color="0.6", linewidth=1)
    axes.errorbar(table.z, rows, xerr=reach, fmt="o", markersize=4)
    axes.set_yticks(rows, [_plain(name) for name in table.index])
    axes.set(
        ylim=(len(table) - 0.5, -0.5),
        xlabel=f"in standard errors, with {100 * (1 - alpha):g}% intervals",
    )
    texts = [
        f"{number(row.estimate)} "
        + (f"[{number(row.lower)}, {number(row.upper)}]" if row.se > 0 else "(held)")
        for row in table.itertuples()
    ]
    beside = axes.secondary_yaxis("right")
    beside.set_yticks(rows, texts)
    for each in (axes, beside):
        each.tick_params(axis="y", length=0)
        each.spines[["top", "left", "right"]].set_visible(False)
    axes.grid(axis="y", color="0.93")
    return figure


def plot_tastes(fit: Fit, data: ChoiceData | None, figure: Any) -> Any:
    specification, record = fit._specification, fit._record
    if not specification.mixed:
        raise InputError("the model has no random coefficients, so there are no tastes to plot")
    known = data is not None or fit._training is not None
    means = fit.conditional_means(data, draws=PLOT_DRAWS) if known else None
    classes = each_class(specification, record)
    populations = [Population.at(own, each.params, each.average_traits) for _, own, each in classes]
    across = min(len(specification.mixed), PANELS_ACROSS)
    down = -(-len(specification.mixed) // across)
    figure = _prepared(figure, max(2.6 * across, 5), 0.5 + 2.1 * down)

    for place, (name, distribution) in enumerate(specification.mixed.items(), start=1):
        axes = figure.add_subplot(down, across, place)
        k = specification.coefficients.index(name)
        shown = SHOWN_IF_SKEWED if distribution.logarithmic else SHOWN
        ends = np.array([each.quantiles(k, np.array(shown)) for each in populations])
        low, high = ends.min(), ends.max()
        if means is not None:
            bars = _density(means[name], low, high, bins=30)
            axes.stairs(*bars, fill=True, color="C1", alpha=0.45, label="conditional means")
        counts = np.ceil(CURVE_POINTS * record.class_shares).astype(int)
        values = [
            each.quantiles(k, (np.arange(n) + 0.5) / n)
            for each, n in zip(populations, counts, strict=True)
        ]
        density, edges = _density(np.concatenate(values), low, high, bins=120)
        axes.plot((edges[1:] + edges[:-1]) / 2, density, color="C0", label="population")
        axes.set(title=_plain(name), yticks=[], ylim=(0, None))
        axes.locator_params(axis="x", nbins=4)
        axes.spines[["top", "left", "right"]].set_visible(False)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    return figure


def _density(values: Any, low: float, high: float, bins: int) -> tuple[np.ndarray, np.ndarray]:
    margin = max(0.03 * (high - low), 1e-9 * max(abs(low), abs(high)), 1e-200)
    edges = np.linspace(low - margin, high + margin, bins + 1)
    return np.histogram(values, edges)[0] / len(values) / np.diff(edges), edges


def _prepared(figure: Any, width: float, height: float) -> Any:
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    figure.set_size_inches(width, height)
    figure.set_layout_engine("constrained")
    return figure


def _plain(name: str) -> str:
    """Matplotlib reads text between dollar signs as mathematics."""
    short = name if len(name) <= LONGEST_LABEL else f"{name[: LONGEST_LABEL - 1]}…"
    return "".join(c if c.isprintable() else " " for c in short).replace("$", r"\$")
