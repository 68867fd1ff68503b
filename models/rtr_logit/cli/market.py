"""From a saved fit and a file of products to the tables of `rtr-logit market`."""

import warnings
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import pandas as pd

from adaptive_rtr.errors import FitWarning, InputError, fold, keeping_notes, listing, note, unknown
from adaptive_rtr.graph.syntax import parse

from ..data.choices import ChoiceData
from ..data.table import Table
from ..fitted import MixedLogitResults
from ..market.simulator import Market
from ..output.market_workbook import MarketTables
from ..source import Source, with_derived

#: What the column of products' names, and that of their costs, may be called; the surest first.
_NAME_COLUMNS = ("product", "name")
_COST_COLUMNS = ("unit cost", "unit_cost", "unit costs", "unit_costs", "cost", "costs")
_EXPLANATIONS = [
    "A share is a share of preference among the listed products: it leaves out awareness and "
    "distribution.",
    "Intervals cover the uncertainty of the estimates and the sampling of the respondents, and "
    "assume that the model is right.",
]
_OF_PRICES = (
    "The best prices maximize the joint profit of the products that have a cost, while the others "
    "keep their prices. Profit is for each customer in the market, whether or not they buy."
)
_OF_CURVES = "A curve changes one product's price, and leaves all others as they are listed."


def read_products_file(fit: MixedLogitResults, path: Path, reading: dict[str, Any]) -> pd.DataFrame:
    """Return a file's products by name, with any attributes that the fit's model file derived."""
    inputs, earlier = fit._model.inputs, fit._record.source
    frame = Source({"file": path}, reading, inputs).read("file")
    derived = {
        name: parse(text) for name, text in earlier.get("derive", {}).items() if name not in frame
    }
    frame = with_derived(frame, derived, optional=derived)
    names = _column_called(frame, _NAME_COLUMNS, []) or frame.columns[0]
    Table(frame).codes(names)  # which refuses a blank
    if frame[names].duplicated().any() and names in inputs:
        raise InputError(f'{path} does not name its products; add a first column "product"')
    return frame.set_index(names, drop=False)


def market_tables(
    fit: MixedLogitResults,
    products: pd.DataFrame,
    data: ChoiceData | None,
    price: str | None,
    by: str | None,
) -> MarketTables:
    """Return all the tables, with each note and warning on the way among their notes."""
    like_price = [name for name in fit._model.inputs if "price" in fold(name)]
    price = (
        price or fit._description.default_price or (like_price[0] if len(like_price) == 1 else None)
    )
    cost = _column_called(products, _COST_COLUMNS, fit._model.inputs)
    costs = pd.Series(Table(products).numbers(cost) if cost else None, products.index).dropna()
    with (
        keeping_notes() as notes,
        warnings.catch_warnings(record=True, action="always", category=FitWarning) as caught,
    ):
        if data is None and fit._model.individual_names:
            note("these are the population's tastes; for the respondents' own, give --data")
        market = fit.market(products, conditional=data is not None, data=data)
        shares, by_segment = market.shares(), market.shares(by) if by else None
        best = curves = None
        if price is None:
            note("for curves and best prices, name the price with --price")
        elif price not in market.products:
            raise unknown("attribute", price, market.products, "given as the price")
        elif costs.empty:
            note(f'for the best {price}, give each of your products a "unit cost"')
            curves = _curves(market, price, market.products[price].dropna().index, costs)
        else:
            if len(costs) > 1:
                note(f"these have a cost, and so are priced together: {listing(costs.index)}")
            best = market.optimize(price, costs=costs)
            curves = _curves(market, price, costs.index, costs)
        for text in dict.fromkeys(str(each.message) for each in caught or []):
            note(text)
    sentences = [f"{text[0].upper()}{text[1:]}." for text in notes] + _EXPLANATIONS
    sentences += [_OF_PRICES] * (best is not None) + [_OF_CURVES] * (curves is not None)
    listed = market.products.assign(**{"unit cost": costs} if len(costs) else {})
    return MarketTables(listed, shares, by_segment, best, curves, sentences)


def _curves(market: Market, price: str, names: pd.Index, costs: pd.Series) -> pd.DataFrame:
    """Return the products' curves over the price, with the profit of those that have a cost."""
    curves = {name: market.curve(name, price) for name in names}
    for name, cost in costs.items():
        curves[name]["profit"] = (curves[name].index - cost) * curves[name].share
    return pd.concat(curves, names=["product"])


def _column_called(
    frame: pd.DataFrame, names: tuple[str, ...], taken: list[str]
) -> Hashable | None:
    found = (each for name in names for each in frame if fold(each) == name and each not in taken)
    return next(found, None)
