"""The prices that maximize expected profit, and their confidence intervals.

Profit for each customer is Σ (price − cost) × share, over the products that are priced. It is
linear in the shares, and so are its finite differences. All their standard errors therefore come
from `ShareEstimate.combined`.
"""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import OptimizeResult

import adaptive_rtr as ar
from adaptive_rtr.errors import InputError

from .respondents import Variants
from .shares import ShareSimulator

#: The step of the differences in a price, as a share of its range. It balances truncation error
#: against round-off in the Hessian.
PRICE_STEP = 1e-5
#: With tastes that differ, profit can have several peaks. Scans of this many prices over the range
#: look for them. More would find narrower peaks, and each costs a forecast.
SCAN_POINTS = 13
#: A search ends when the gradient, over a price's whole range, is this share of the profit.
GRADIENT_TOLERANCE = 1e-4
#: The most iterations of a search. A smooth profit takes about five.
MOST_ITERATIONS = 40
#: The most combinations of a categorical price's levels, all of which are tried.
MOST_COMBINATIONS = 4096


class BestPrices(NamedTuple):
    """An entry for each product that is priced."""

    price: np.ndarray
    #: NaN at an edge, and for a price that is a category.
    se: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    #: −1 at the lowest price allowed, 1 at the highest, and otherwise 0.
    edge: np.ndarray
    converged: bool


@dataclass(frozen=True)
class Profit:
    """The profit of some products. Its methods take prices as variants × those products."""

    simulator: ShareSimulator
    column: str
    #: The products' rows in the market, and their costs.
    rows: np.ndarray
    costs: np.ndarray

    def __call__(self, prices: np.ndarray) -> np.ndarray:
        shares = self.simulator.mean_shares(self.variants(prices))
        return np.vecdot(shares[:, self.rows], prices - self.costs)

    def variants(self, prices: np.ndarray) -> Variants:
        return Variants.of(self.simulator.products.table, self.column, self.rows, prices)

    def coefficients(self, prices: np.ndarray) -> np.ndarray:
        """Return the matrix that makes each variant's profit of all the variants' shares."""
        margins = np.zeros((len(prices), len(self.simulator.products.names)))
        margins[:, self.rows] = prices - self.costs
        return block_diag(*margins)


class _Search:
    """The search for the highest profit, in each price's place x in its range, from 0 to 1.

    It stays a step inside the range, so that no difference leaves that.
    """

    def __init__(self, profit: Profit, low: np.ndarray, high: np.ndarray) -> None:
        self._profit, self._low, self._width = profit, low, high - low
        self.steps, self.to_gradient, self.to_hessian = _stencil(len(low))
        self.grid = np.linspace(PRICE_STEP, 1 - PRICE_STEP, SCAN_POINTS)
        self._around: dict[bytes, np.ndarray] = {}

    def prices(self, x: np.ndarray) -> np.ndarray:
        return self._low + x * self._width

    def around(self, x: np.ndarray) -> np.ndarray:
        """Return the profit at each of the stencil's steps from x."""
        if x.tobytes() not in self._around:
            self._around[x.tobytes()] = self._profit(self.prices(x + self.steps))
        return self._around[x.tobytes()]

    def highest(self) -> OptimizeResult:
        """Climb each peak of a scan of all the prices together, and then of each one's own."""
        count = len(self._low)
        best = min(map(self._climb, self._peaks(np.ones(count), np.zeros(count))), key=self._loss)
        listed = self._listed()  # which may be better, if wide bounds made the scan too coarse
        if self._profit(self.prices(listed[None]))[0] > -self._loss(best):
            best = self._climb(listed)
        for own in np.eye(count) if count > 1 else ():
            peaks = self._peaks(own, best.x)
            others = peaks[np.abs((peaks - best.x) @ own) > 1 / (SCAN_POINTS - 1)]
            best = min([best, *map(self._climb, others)], key=self._loss)
        return best

    def _listed(self) -> np.ndarray:
        """Return the places of the prices that the products have now."""
        table, profit = self._profit.simulator.products.table, self._profit
        x = (table.numbers(profit.column)[profit.rows] - self._low) / self._width
        return np.clip(x, self.grid[0], self.grid[-1])

    def _peaks(self, moves: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the local maxima of a scan of the prices that `moves` flags, from x."""
        points = np.where(moves, self.grid[:, None], x)
        values = np.pad(self._profit(self.prices(points)), 1, constant_values=-np.inf)
        return points[(values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])]

    def _climb(self, start: np.ndarray) -> OptimizeResult:
        scale = -(abs(self.around(start)[0]) or 1)
        return ar.minimize(
            lambda x: self.around(x)[0] / scale,
            start,
            jac=lambda x: self.to_gradient @ self.around(x) / scale,
            hess=lambda x: self.to_hessian @ self.around(x) / scale,
            bounds=[(self.grid[0], self.grid[-1])] * len(start),
            gtol=GRADIENT_TOLERANCE,
            maxiter=MOST_ITERATIONS,
            initial_radius=len(start) ** 0.5 / 4,
        )

    def _loss(self, result: OptimizeResult) -> float:
        return -self.around(result.x)[0]


def best_between(profit: Profit, low: np.ndarray, high: np.ndarray, z: float) -> BestPrices:
    """Return the best prices within bounds, with intervals of `z` standard errors."""
    search = _Search(profit, low, high)
    result, prices = search.highest(), search.prices
    x = result.x
    edge = 1 * (x >= search.grid[-1]) - (x <= search.grid[0])

    # The profile of the profit in each price: its slope with a standard error, and its curvature.
    on_axes = prices(x + search.steps[: 1 + 2 * len(x)])
    gradient = search.to_gradient[:, : len(on_axes)] @ profit.coefficients(on_axes)
    directions, curvature = _profile_directions(search.to_hessian @ search.around(x), edge == 0)
    estimate = profit.simulator.estimate(profit.variants(on_axes))
    slope, error = estimate.combined(directions @ gradient)

    # Where the profile is concave, the interval has the prices at which its slope could be zero.
    # Elsewhere it is the edge alone if the slope surely leads there, and otherwise the whole range.
    is_concave = curvature > 0
    newton_step, se = (each / np.where(is_concave, curvature, np.nan) for each in (slope, error))
    around_peak = np.clip([x + newton_step - z * se, x + newton_step + z * se], 0, 1)
    x = np.where(edge, (edge + 1) / 2, x)
    ends = np.where(is_concave, around_peak, np.where(edge * slope > z * error, x, [[0], [1]]))

    places = np.array([x, *ends])
    price, lower, upper = np.where(places == 1, high, prices(places))  # exactly on the bound
    converged = result.success or (np.abs(newton_step[edge == 0]) < PRICE_STEP).all()
    se = np.where(edge, np.nan, se * (high - low))
    return BestPrices(price, se, lower, upper, edge, bool(converged))


def best_among(profit: Profit, levels: list[np.ndarray], z: float) -> BestPrices:
    """Return the best of each product's ascending levels.

    Its interval spans the levels whose profit is within `z` standard errors of the best's.
    """
    if (total := math.prod(map(len, levels))) > MOST_COMBINATIONS:
        raise InputError(
            f"these prices have {total:,} combinations of levels, over the limit of "
            f"{MOST_COMBINATIONS:,}; narrow the bounds, or fit the price as a number"
        )
    combinations = np.array(list(itertools.product(*levels)))
    profits = profit(combinations)
    best, ends = combinations[profits.argmax()], []
    for product, own in enumerate(levels):
        at_level = combinations[:, product] == own[:, None]
        rivals = combinations[np.where(at_level, profits, -np.inf).argmax(axis=1)]
        coefficients = profit.coefficients(rivals)
        estimate = profit.simulator.estimate(profit.variants(rivals))
        loss, error = estimate.combined(coefficients[own == best[product]] - coefficients)
        ends.append(own[loss <= z * error][[0, -1]])
    low, high = np.transpose([own[[0, -1]] for own in levels])
    edge = 1 * (best == high) - (best == low)
    lower, upper = np.transpose(ends)
    return BestPrices(best, np.full(len(best), np.nan), lower, upper, edge, True)


def _stencil(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return steps, and the weights that make a gradient and a Hessian of the values there.

    The steps are none, one up and one down each axis, and then one up each pair of axes. The
    weights are the usual differences, with each value replaced by a unit vector that selects it.
    """
    axes, pairs = np.eye(count), list(itertools.combinations(range(count), 2))
    steps = np.array([0 * axes[0], *axes, *-axes, *(axes[i] + axes[j] for i, j in pairs)])
    (centre,), up, down, both = np.split(np.eye(len(steps)), [1, 1 + count, 1 + 2 * count])
    hessian = axes[:, :, None] * (up + down - 2 * centre)
    for (i, j), corner in zip(pairs, both, strict=True):
        hessian[i, j] = hessian[j, i] = corner - up[i] - up[j] + centre
    return PRICE_STEP * steps, (up - down) / (2 * PRICE_STEP), hessian / PRICE_STEP**2


def _profile_directions(hessian: np.ndarray, is_free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the direction in which each price moves if the other free ones stay at their best.

    Also return minus the profit's second derivative along each.
    """
    directions = np.eye(len(hessian))
    for i, direction in enumerate(directions):
        others = is_free & (direction == 0)
        direction[others] = -np.linalg.pinv(hessian[np.ix_(others, others)]) @ hessian[others, i]
    return directions, -np.vecdot(directions @ hessian, directions)
