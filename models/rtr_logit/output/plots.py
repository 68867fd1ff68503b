"""Plots of a fit's estimates and tastes."""

from typing import Any

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError

from ..data.choices import ChoiceData
from ..results.fit import Fit
from ..results.tastes import each_class, population_of

PANELS_ACROSS = 3
#: Tails beyond these quantiles are left out: a lognormal's would flatten all the rest.
SHOWN, SHOWN_IF_SKEWED = (0.002, 0.998), (0.02, 0.98)
CURVE_POINTS = 200_000
PLOT_DRAWS = 256
LONGEST_LABEL = 40
#: Estimates share a panel within this factor, and their rows take up to so many inches.
ONE_SIZE, MOST_BANDS, TALLEST = 50.0, 3, 7.5
KINDS = {
    "mean": "coefficient",
    "shift": "shift of a mean",
    "spread": "spread over people",
    "loading": "",
    "structure": "λ, share or scale",
}


def plot_estimates(fit: Fit, alpha: float, figure: Any) -> Any:
    """In their own units. Parameters of one kind, and of about one size, share a panel."""
    panels = _panels(fit, alpha)
    heights = [len(table) + 0.5 for _, table in panels]
    row = np.clip(TALLEST / sum(heights), 0.13, 0.24)
    figure = _prepared(figure, 6, 0.2 + 0.55 * len(panels) + row * sum(heights))
    column = figure.subplots(len(panels), squeeze=False, height_ratios=heights)[:, 0]
    for axes, (kind, table) in zip(column, panels, strict=True):
        rows = np.arange(len(table))
        reach = [table.estimate - table.lower, table.upper - table.estimate]
        axes.axvline(0, color="0.6", linewidth=1)
        axes.errorbar(
            table.estimate, rows, xerr=np.nan_to_num(reach).clip(0), fmt="o", markersize=3.5
        )
        axes.set_yticks(rows, [_plain(name) for name in table.index], size=min(row * 55, 10))
        axes.set_ylim(len(table) - 0.4, -0.6)
        axes.set_xlabel(f"{kind}, with {100 * (1 - alpha):g}% interval")
        axes.tick_params(axis="y", length=0)
        axes.locator_params(axis="x", nbins=6)
        axes.spines[["top", "left", "right"]].set_visible(False)
        axes.grid(axis="y", color="0.93")
    return figure


def _panels(fit: Fit, alpha: float) -> list[tuple[str, pd.DataFrame]]:
    """A Cholesky factor is shown by the standard deviations that it implies."""
    specification, table = fit._specification, fit.table(alpha=alpha).iloc[: len(fit.params)]
    kinds = np.full(len(table), "log-odds of membership", dtype=object)
    kinds[specification.places] = [KINDS[each.kind] for each in specification.parameters]
    kinds[specification.places[:, specification.in_factor]] = ""
    order = [
        *dict.fromkeys(specification.places.T.ravel()),
        *range(len(table))[specification.of_membership],
    ]
    table = table.assign(kind=kinds).iloc[order].query("kind != ''")
    if specification.correlated:
        implied, count = fit.correlations(alpha=alpha), len(specification.correlated)
        spreads = implied[np.arange(len(implied)) % (count * (count + 1) // 2) < count]
        table = pd.concat([table, spreads.assign(kind=KINDS["spread"])])
    panels = []
    for kind, own in table.groupby("kind", sort=False):
        sizes = own[["estimate", "lower", "upper"]].abs().max(axis=1).clip(lower=1e-300)
        bands = np.minimum(np.log(sizes.max() / sizes) // np.log(ONE_SIZE), MOST_BANDS - 1)
        panels += [(str(kind), part) for _, part in own.groupby(bands.fillna(0).to_numpy())]
    return panels


def plot_calibration(bins: pd.DataFrame, figure: Any) -> Any:
    axes = _prepared(figure, 4.4, 4).subplots()
    top = 1.08 * bins[["predicted", "upper"]].max(axis=None)
    reach = np.clip([bins.observed - bins.lower, bins.upper - bins.observed], 0, 1)
    axes.axline((0, 0), slope=1, color="0.6", linewidth=1, label="perfect agreement")
    axes.errorbar(
        bins.predicted, bins.observed, yerr=reach, fmt="o", markersize=4, label="with 95% interval"
    )
    axes.set(xlabel="predicted probability", ylabel="share chosen", xlim=(0, top), ylim=(0, top))
    axes.legend(frameon=False, loc="upper left")
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def plot_tastes(fit: Fit, data: ChoiceData | None, figure: Any) -> Any:
    specification, record = fit._specification, fit._record
    if not specification.mixed:
        raise InputError("the model has no random coefficients, so there are no tastes to plot")
    known = data is not None or fit._training is not None
    means = fit.conditional_means(data, draws=PLOT_DRAWS) if known else None
    classes = each_class(specification, record)
    populations = [population_of(own, each) for _, own, each in classes]
    across = min(len(specification.mixed), PANELS_ACROSS + (len(specification.mixed) > 9))
    down = -(-len(specification.mixed) // across)
    figure = _prepared(
        figure, np.clip(2.6 * across, 4.5, 7), 0.5 + (2.0 if down < 4 else 1.4) * down
    )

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
        axes.set(
            xlabel=_plain(name),
            ylabel="density" * (place % across == 1 % across),
            yticks=[],
            ylim=(0, None),
        )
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
