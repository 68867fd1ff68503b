"""Plots of a fit's estimates, tastes and calibration. Each returns its Matplotlib figure."""

from typing import Any

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError

from ..data.choices import ChoiceData
from ..protocols.description import STANDARD_DEVIATION_LABEL
from ..results.estimates import class_labels, tastes_of
from ..results.fit import Fit
from ..results.taste_tables import standard_deviation_rows
from .base_levels import normal_bases, with_base_levels
from .figures import error_bars, plain_text, sized

#: Estimates share a panel if their sizes are within this factor. With a larger one, the small
#: estimates' intervals would shrink to dots.
PANEL_SIZE_RATIO = 50.0
#: The most panels for one kind of parameter, which keeps the figure on one page.
MAX_PANELS_PER_KIND = 3
#: The rows of estimates are squeezed to take about this many inches, as far as they stay legible.
ESTIMATES_HEIGHT = 7.5

#: Panels of tastes side by side, or one more if there are over nine.
TASTE_PANELS_ACROSS = 3
#: The quantiles between which a coefficient's density is shown.
PLOTTED_RANGE = (0.002, 0.998)
#: The same for a skewed coefficient, whose tail would squeeze all the rest to one side.
PLOTTED_RANGE_IF_SKEWED = (0.02, 0.98)
#: The quantiles that are binned into a density curve. More make it smoother, and slower.
DENSITY_POINTS = 200_000
#: Draws for each person's conditional means. A histogram needs little accuracy.
HISTOGRAM_DRAWS = 256


def plot_estimates(fit: Fit, alpha: float, figure: Any) -> Any:
    """Plot the estimates. Parameters of one kind, and of about one size, share a panel."""
    panels = _estimate_panels(fit, alpha)
    heights = [len(table) + 0.5 for _, table in panels]
    row_inches = np.clip(ESTIMATES_HEIGHT / sum(heights), 0.13, 0.24)
    figure = sized(figure, 6, 0.2 + 0.55 * len(panels) + row_inches * sum(heights))
    column = figure.subplots(len(panels), squeeze=False, height_ratios=heights)[:, 0]
    for axes, (kind, table) in zip(column, panels, strict=True):
        rows = np.arange(len(table))
        bars = error_bars(table, "estimate")
        axes.axvline(0, color="0.6", linewidth=1)
        axes.errorbar(table.estimate, rows, xerr=bars, fmt="o", markersize=3.5)
        axes.set_yticks(
            rows, [plain_text(name) for name in table.index], size=min(row_inches * 55, 10)
        )
        axes.set_ylim(len(table) - 0.4, -0.6)
        axes.set_xlabel(f"{kind}, with {100 * (1 - alpha):g}% interval")
        axes.tick_params(axis="y", length=0)
        axes.locator_params(axis="x", nbins=6)
        axes.spines[["top", "left", "right"]].set_visible(False)
        axes.grid(axis="y", color="0.93")
    return figure


def _estimate_panels(fit: Fit, alpha: float) -> list[tuple[str, pd.DataFrame]]:
    """Return each panel's axis label and rows of `fit.table()`.

    A Cholesky factor is shown by the standard deviations that it implies.
    """
    labels, tastes = fit._description.axis_labels, fit._tastes
    if labels is None:
        labels = dict.fromkeys(range(len(fit.params)), "estimate")
    table = fit.table(alpha=alpha).iloc[list(labels)].assign(kind=list(labels.values()))
    if tastes is not None and tastes.correlated:
        implied = fit.correlations(alpha=alpha)
        deviations = implied[standard_deviation_rows(tastes, implied)]
        table = pd.concat([table, deviations.assign(kind=STANDARD_DEVIATION_LABEL)])
    panels = []
    for kind, rows in table.groupby("kind", sort=False):
        sizes = rows[["estimate", "lower", "upper"]].abs().max(axis=1).clip(lower=1e-300)
        steps_down = np.log(sizes.max() / sizes) // np.log(PANEL_SIZE_RATIO)
        panel = np.minimum(steps_down, MAX_PANELS_PER_KIND - 1).fillna(0).to_numpy()
        panels += [(str(kind), part) for _, part in rows.groupby(panel)]

    shown, prefixes = set[str](), tuple(f"{each}." for each in class_labels(fit))

    def base_row(name: str, derived: pd.Series | None) -> dict[str, Any]:
        return {"estimate": 0.0} if derived is None else derived.to_dict()

    for at, (kind, part) in enumerate(panels):
        part = with_base_levels(fit, part, base_row, blank=np.nan)
        # The classes stay side by side.
        unclassed = [
            name.partition(".")[2] if name.startswith(prefixes) else name for name in part.index
        ]
        part = part.iloc[np.argsort(pd.factorize(pd.Index(unclassed))[0], kind="stable")]
        panels[at] = kind, part[~part.index.isin(shown)]  # a category may span several panels
        shown.update(part.index)
    return panels


def plot_calibration(bins: pd.DataFrame, figure: Any) -> Any:
    """Plot observed shares against predicted probabilities, from `Calibration.bins`."""
    axes = sized(figure, 4.4, 4).subplots()
    top = 1.08 * bins[["predicted", "upper"]].max(axis=None)
    bars = np.clip([bins.observed - bins.lower, bins.upper - bins.observed], 0, 1)
    axes.axline((0, 0), slope=1, color="0.6", linewidth=1, label="perfect agreement")
    axes.errorbar(
        bins.predicted, bins.observed, yerr=bars, fmt="o", markersize=4, label="with 95% interval"
    )
    axes.set(xlabel="predicted probability", ylabel="share chosen", xlim=(0, top), ylim=(0, top))
    axes.legend(frameon=False, loc="upper left")
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def plot_tastes(fit: Fit, data: ChoiceData | None, figure: Any) -> Any:
    """Plot each random coefficient's density and, given data, a histogram of conditional means."""
    tastes = tastes_of(fit, "distributions of coefficients")
    random = {name: each for name, each in tastes.coefficients.items() if each.is_random}
    if not random:
        raise InputError("the model has no random coefficients, so there are no tastes to plot")
    has_data = data is not None or fit._training is not None
    means = fit.conditional_means(data, draws=HISTOGRAM_DRAWS) if has_data else None
    marginals = [
        tastes.marginals(number, fit._record.params[each.positions])
        for number, each in enumerate(tastes.classes)
    ]
    # Each class adds evenly spaced quantiles to the density, in proportion to its share.
    counts = [int(np.ceil(DENSITY_POINTS * each.share)) for each in tastes.classes]
    levels = [(np.arange(count) + 0.5) / count for count in counts]

    bases = normal_bases(fit, tastes)
    for name, base in bases.items():  # each goes before its category's other levels
        panels = list(random.items())
        panels.insert(list(random).index(base.others[0]), (name, random[base.others[0]]))
        random = dict(panels)
        if means is not None:
            means[name] = -means[base.others].sum(axis=1)

    def quantiles(name: str, number: int, levels: np.ndarray) -> np.ndarray:
        if name in bases:
            return bases[name].quantiles(number, levels)
        return marginals[number].quantiles(name, levels)

    across = min(len(random), TASTE_PANELS_ACROSS + (len(random) > 9))
    down = -(-len(random) // across)
    figure = sized(figure, np.clip(2.6 * across, 4.5, 7), 0.5 + (2.0 if down < 4 else 1.4) * down)
    for panel, (name, coefficient) in enumerate(random.items()):
        axes = figure.add_subplot(down, across, panel + 1)
        shown = PLOTTED_RANGE_IF_SKEWED if coefficient.is_skewed else PLOTTED_RANGE
        ends = np.array([quantiles(name, c, np.array(shown)) for c in range(len(marginals))])
        low, high = ends.min(), ends.max()
        if means is not None:
            bars = _density(means[name], low, high, bins=30)
            axes.stairs(*bars, fill=True, color="C1", alpha=0.45, label="conditional means")
        values = [quantiles(name, number, own) for number, own in enumerate(levels)]
        density, edges = _density(np.concatenate(values), low, high, bins=120)
        axes.plot((edges[1:] + edges[:-1]) / 2, density, color="C0", label="population")
        y_label = "density" if panel % across == 0 else ""
        axes.set(xlabel=plain_text(name), ylabel=y_label, yticks=[], ylim=(0, None))
        axes.locator_params(axis="x", nbins=4)
        axes.spines[["top", "left", "right"]].set_visible(False)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    return figure


def _density(values: Any, low: float, high: float, bins: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a histogram's heights and edges. Values outside it still count in the total."""
    margin = max(0.03 * (high - low), 1e-9 * max(abs(low), abs(high)), 1e-200)
    edges = np.linspace(low - margin, high + margin, bins + 1)
    return np.histogram(values, edges)[0] / len(values) / np.diff(edges), edges
