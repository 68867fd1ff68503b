"""Checks the arguments of `Market.optimize`, and finds what to warn of in its answer."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from adaptive_rtr import checks
from adaptive_rtr.errors import InputError, listing, show, unknown

from ..protocols.tastes import Tastes
from ..results.estimates import ChoiceEstimates
from .pricing import BestPrices, Profit
from .products import Products, levels_of

#: A warning is given if more than this share of people prefer a higher price. A normal coefficient
#: always has some who do, and fewer than these move the answer little.
NOTABLE_SHARE = 0.01


def read_costs(products: Products, costs: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of the products to price, and their costs."""
    costs = costs.to_dict() if isinstance(costs, pd.Series) else costs
    if not (costs := checks.mapping("costs", costs, '{"ours": 1.5}')):
        raise InputError('costs must name the products to price, like {"ours": 1.5}')
    rows = [products.position(name, "in costs") for name in costs]
    if len(set(rows)) < len(rows):
        raise InputError("costs names a product twice; keep one")
    values = [checks.number(f"the cost of {show(name)}", cost) for name, cost in costs.items()]
    return np.array(rows), np.array(values)


def tested_prices(fit: ChoiceEstimates, profit: Profit) -> tuple[np.ndarray | None, np.ndarray]:
    """Return the price's ascending levels if it is a category, and each product's tested range.

    That is the range at the product's own levels, such as its brand, and infinite if not known.
    """
    sample, table, price = fit._record.sample, profit.simulator.products.table, profit.column
    if labels := levels_of(fit, price):
        levels = np.sort(labels)
        if levels.dtype.kind not in "iuf":
            raise InputError(f"a price must be a number, and {show(price)} has {listing(levels)}")
        return 1.0 * levels, np.tile(1.0 * levels[[0, -1]], (len(profit.rows), 1))
    whole = sample.ranges.get(price) if sample else None
    ranges = np.tile(whole or (-np.inf, np.inf), (len(profit.rows), 1))
    for category, by_level in (sample.level_ranges.get(price, {}) if sample else {}).items():
        for own, value in zip(ranges, table.column(category).iloc[profit.rows], strict=True):
            if (found := table.find(category, value, list(by_level))) is not None:
                low, high = list(by_level.values())[found]
                if max(own[0], low) < min(own[1], high):  # a new combination may have no overlap
                    own[:] = max(own[0], low), min(own[1], high)
    return None, ranges


def read_bounds(profit: Profit, bounds: Any, tested: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each product's lowest and highest price. Those not given are the `tested` ones."""
    products, rows = profit.simulator.products, profit.rows.tolist()
    by_row = dict.fromkeys(rows, bounds)
    if isinstance(bounds, Mapping):
        by_row = dict.fromkeys(rows)
        for name, pair in bounds.items():
            if (row := products.position(name, "in bounds")) not in by_row:
                raise unknown("product", name, products.names[rows], "in bounds, with no cost")
            by_row[row] = pair
    found = []
    for (row, pair), own in zip(by_row.items(), tested, strict=True):
        what, pair = (
            f"the bounds of {show(products.names[row])}",
            (None, None) if pair is None else pair,
        )
        if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
            raise InputError(f"{what} must be like (2, 5), not {show(pair)}")
        if np.isinf(own).any() and any(end is None for end in pair):
            raise InputError("this saved fit does not say which prices were tested; give bounds")
        low, high = (
            own[k] if end is None else checks.number(f"each of {what}", end)
            for k, end in enumerate(pair)
        )
        if not low < high:
            raise InputError(f"{what} are {low:g} and {high:g}; the first must be the lower")
        found.append((low, high))
    lows, highs = np.transpose(found)
    return lows, highs


def answer_warnings(
    profit: Profit, best: BestPrices, levels: np.ndarray | None, tested: np.ndarray
) -> Iterator[str]:
    """Yield a warning for each reason not to take the best prices at face value."""
    if not best.converged:
        yield (
            "the search for the best prices did not converge, as happens where utility jumps at "
            "some price; these are the best that it found, so compare them with a curve"
        )
    if levels is not None and np.array_equal(levels, 1 + np.arange(len(levels))):
        yield (
            f"the levels of {show(profit.column)}, 1 to {len(levels)}, were taken as amounts of "
            "money. If they only number the prices, this answer is wrong: put the prices "
            "themselves in the data, and fit again"
        )
    all_names = profit.simulator.products.names
    if len(profit.rows) == len(all_names):
        yield "this market has no None and no rival, so nobody can refuse a price; add a rival"
    by_product = zip(
        all_names[profit.rows], best.price, best.edge, profit.costs, tested, strict=True
    )
    for name, price, edge, cost, (low, high) in by_product:
        start = f"the best {profit.column} for {show(name)}, {price:.4g}, is"
        if edge:
            limit = "the prices that were tested" if price in (low, high) else "its bounds"
            side, further = ("upper", "higher") if edge > 0 else ("lower", "lower")
            yield f"{start} at the {side} edge of {limit}, so a {further} one may earn more"
        if not low <= price <= high:
            yield f"{start} an extrapolation: the prices that were tested are {low:g} to {high:g}"
        if price < cost:
            yield f"{start} below its cost of {cost:g}; check that both are in the same units"


def wrong_sign(
    profit: Profit, tastes: Tastes | None, low: np.ndarray, high: np.ndarray
) -> Iterator[str]:
    """Yield a warning if a notable share of people prefer a `high` price to the `low` one.

    That is read from the distribution of the price's part-worths where the model has those, and
    otherwise from each respondent's forecast.
    """
    simulator, row = profit.simulator, profit.rows[0]
    one_product = replace(profit, rows=profit.rows[:1])
    variants = one_product.variants(np.array([low[:1], high[:1]]))
    people, size = simulator.respondents, len(simulator.products.names)
    if tastes is not None and profit.column in tastes.attributes:
        data = people.distinct()[0].choice_data(simulator.products, variants)
        rows = {profit.column: np.array([row, size + row])}
        draws = tastes.part_worths(data._grouping, data._weights, rows).draws
        class_shares, utilities = draws(simulator.record.params)
        share = class_shares @ [np.mean(own[1] > own[0]) for (own,) in utilities]
    else:
        has_choices = people.data is not None and people.data._grouping.chosen is not None
        by_person = replace(simulator, is_conditional=has_choices).by_person(variants)
        share = np.average(by_person[:, size + row] > by_person[:, row], weights=people.weights)
    if share > NOTABLE_SHARE:
        yield (
            f"in this model {share:.0%} of respondents like a higher {profit.column}, which pushes "
            'the best price up. To rule that out, make its coefficient "negative_lognormal"'
        )
