"""Plots of part-worths, of importance and of a product's share. Each returns its figure."""

from typing import Any

import numpy as np
import pandas as pd

from .figures import error_bars, plain_text, sized

#: The inches for a level or an attribute, and for each further class beside it.
ROW_INCHES, CLASS_INCHES = 0.22, 0.09
#: The share of a row that its classes take up.
ROW_FILL = 0.75
_MARKERS = "os^Dv<>p"


def plot_part_worths(tables: dict[str, pd.DataFrame], figure: Any) -> Any:
    """Plot tables from `part_worths`, by class or under "", with a panel for each attribute."""
    sizes = next(iter(tables.values())).groupby("attribute", sort=False).size()
    height = 0.8 + 0.3 * len(sizes) + sizes.sum() * _row_inches(tables)
    figure = sized(figure, 6, height)
    panels = figure.subplots(len(sizes), sharex=True, squeeze=False, height_ratios=sizes)[:, 0]
    for axes, attribute in zip(panels, sizes.index, strict=True):
        axes.axvline(0, color="0.6", linewidth=1)
        for number, (name, table) in enumerate(tables.items()):
            own = table.loc[attribute]
            style = {"fmt": _MARKERS[number % len(_MARKERS)], "markersize": 4, "label": name}
            rows, bars = _rows(own, number, len(tables)), error_bars(own, "estimate")
            axes.errorbar(own.estimate, rows, xerr=bars, **style)
        _label_rows(axes, own.index)
        axes.set_title(plain_text(attribute), loc="left", size=10, weight="bold")
    axes.set_xlabel("mean part-worth, with 95% interval")
    return _with_legend(figure, axes, tables)


def plot_importance(tables: dict[str, pd.DataFrame], figure: Any) -> Any:
    """Plot tables from `importance` that have the same rows, by class or under ""."""
    names = next(iter(tables.values())).index
    axes = sized(figure, 6, 1 + 1.3 * len(names) * _row_inches(tables)).subplots()
    for number, (name, table) in enumerate(tables.items()):
        rows, bars = _rows(table, number, len(tables)), error_bars(table, "importance")
        style = {"height": ROW_FILL / len(tables), "label": name, "ecolor": "0.25"}
        axes.barh(rows, table.importance, xerr=bars, **style)
    _label_rows(axes, names)
    axes.xaxis.set_major_formatter(_as_percent)
    axes.set_xlabel("importance, with 95% interval")
    return _with_legend(axes.figure, axes, tables)


def plot_curve(
    curve: pd.DataFrame, product: str, is_number: bool, alpha: float, figure: Any
) -> Any:
    """Plot a table from `Market.curve`: a line for a number, and a point for each other level."""
    axes = sized(figure, 5.5, 3.6).subplots()
    if is_number:
        curve = curve.sort_index()
        axes.fill_between(curve.index, curve.lower, curve.upper, alpha=0.2, linewidth=0)
        axes.plot(curve.index, curve.share, marker="o", markersize=3)
    else:
        places = np.arange(len(curve))
        axes.errorbar(places, curve.share, yerr=error_bars(curve, "share"), fmt="o")
        axes.set_xticks(places, [plain_text(each) for each in curve.index])
        axes.set_xlim(-0.5, len(curve) - 0.5)
    axes.set(xlabel=plain_text(curve.index.name), ylim=(0, None))
    axes.set_ylabel(f"share, with {100 * (1 - alpha):g}% interval")
    axes.set_title(plain_text(product), loc="left")
    axes.yaxis.set_major_formatter(_as_percent)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="0.93")
    return axes.figure


def _as_percent(value: float, _: Any) -> str:
    return f"{round(100 * value, 6):g}%"


def _row_inches(tables: dict[str, pd.DataFrame]) -> float:
    return ROW_INCHES + CLASS_INCHES * (len(tables) - 1)


def _rows(table: pd.DataFrame, number: int, classes: int) -> np.ndarray:
    """Return where a class's marks go on the vertical axis."""
    return np.arange(len(table)) + ROW_FILL * ((number + 0.5) / classes - 0.5)


def _label_rows(axes: Any, names: pd.Index) -> None:
    axes.set_yticks(range(len(names)), [plain_text(each) for each in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "left", "right"]].set_visible(False)
    axes.set_axisbelow(True)
    axes.grid(axis="x", color="0.93")


def _with_legend(figure: Any, axes: Any, tables: dict[str, pd.DataFrame]) -> Any:
    if len(tables) > 1:
        entries = axes.get_legend_handles_labels()
        figure.legend(
            *entries, loc="outside upper center", ncols=min(len(tables), 4), frameon=False
        )
    return figure
