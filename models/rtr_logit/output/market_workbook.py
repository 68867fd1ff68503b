"""The workbook that `rtr-logit market` writes for a client."""

from typing import Any, NamedTuple

import pandas as pd

from adaptive_rtr.errors import label
from adaptive_rtr.tables.workbook import new_workbook, saved, write_sheet

#: What the columns of the market's tables are called in the workbook.
_HEADINGS = {
    "se": "std err",
    "lower": "95% lower",
    "upper": "95% upper",
    "at_edge": "at edge of range",
}
_PERCENT, _MONEY, _SMALL = "0.0%", "#,##0.00", "#,##0.000"
#: The rows of a worksheet that a chart covers.
_CHART_ROWS = 17


class MarketTables(NamedTuple):
    """What a workbook shows. Tables that do not apply are None."""

    products: pd.DataFrame
    shares: pd.DataFrame
    by_segment: pd.DataFrame | None
    best_prices: pd.DataFrame | None
    #: Indexed by product and price.
    curves: pd.DataFrame | None
    notes: list[str]


def market_workbook(tables: MarketTables) -> bytes:
    """Return the content of the xlsx file."""
    book = new_workbook()
    _sheet(book, "Shares", tables.shares)
    if tables.by_segment is not None:
        _sheet(book, "Shares by segment", tables.by_segment)
    if tables.best_prices is not None:
        best = tables.best_prices
        _sheet(
            book, "Best prices", best.assign(at_edge=best.at_edge.map({True: "yes", False: "no"}))
        )
    if tables.curves is not None:
        _add_charts(_sheet(book, "Curves", tables.curves), tables.curves)
    write_sheet(book, "Products", tables.products)
    write_sheet(book, "Notes", pd.DataFrame(index=pd.Index(tables.notes, name="note")))
    return saved(book)


def _sheet(book: Any, title: str, table: pd.DataFrame) -> Any:
    """Write a table whose `se`, `lower` and `upper` are its price's, or else its share's."""
    usual = _MONEY if "price" in table else _PERCENT
    formats = [
        _PERCENT if "share" in name else _SMALL if "profit" in name else usual for name in table
    ]
    headings = [_HEADINGS.get(name, name.replace("_", " 95% ")) for name in table]
    return write_sheet(book, title, table.set_axis(headings, axis=1), formats)


def _add_charts(sheet: Any, curves: pd.DataFrame) -> None:
    """Put a chart of each product's share, with its interval, to the right of the table."""
    from openpyxl.chart import Reference, ScatterChart, Series
    from openpyxl.utils import get_column_letter

    first, beside = 2, get_column_letter(curves.shape[1] + 4)
    for number, (product, own) in enumerate(curves.groupby(level=0, sort=False)):
        rows = {"min_row": first, "max_row": first + len(own) - 1}
        first += len(own)
        chart = ScatterChart(scatterStyle="line")
        for name in ("share", "lower", "upper"):
            column = 3 + own.columns.get_loc(name)
            series = Series(Reference(sheet, column, **rows), Reference(sheet, 2, **rows))
            series.smooth, series.marker.symbol = False, "none"
            line = series.graphicalProperties.line
            line.solidFill, line.width = ("1F77B4", 28000) if name == "share" else ("AEC7E8", 12000)
            chart.series.append(series)
        chart.title, chart.legend = f"Share of {_printable(product)}, with 95% interval", None
        chart.title.overlay = False
        chart.x_axis.title, chart.x_axis.majorGridlines = _printable(curves.index.names[1]), None
        chart.x_axis.title.overlay = False
        chart.x_axis.delete = chart.y_axis.delete = False
        chart.y_axis.number_format, chart.y_axis.scaling.min = "0%", 0
        if (prices := own.index.get_level_values(1)).dtype.kind in "iuf":
            chart.x_axis.scaling.min, chart.x_axis.scaling.max = prices.min(), prices.max()
        sheet.add_chart(chart, f"{beside}{1 + number * _CHART_ROWS}")


def _printable(name: Any) -> str:
    return "".join(filter(str.isprintable, label(name)))
