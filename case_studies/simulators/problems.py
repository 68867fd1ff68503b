"""Simulators of 2 to 10 variables. Each runs n replications at once, so that answers can be judged.

The method was developed on `DEVELOPMENT`. Those in `HELD_OUT` were written once it was settled.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

type Array = np.ndarray
type Rng = np.random.Generator

#: A point's true cost is its mean over this many replications, the same for every point.
JUDGING_RUNS = 40_000


@dataclass
class Simulator:
    simulate: Callable[[Array, Rng, int], Array]
    x0: list[float]
    bounds: list[tuple[float, float]]
    #: The minimizer, to a few digits. The search for the true minimum starts there.
    near: list[float]
    #: The exact mean, where the draws fall out of step and a sample would be too rough.
    mean: Callable[[Array], float] | None = None

    def __call__(self, x: Array, rng: Rng) -> float:
        return float(self.simulate(x, rng, 1)[0])

    def cost(self, x: Array) -> float:
        x = np.asarray(x, dtype=float)
        if self.mean is not None:
            return self.mean(x)
        return float(self.simulate(x, np.random.default_rng(2**40), JUDGING_RUNS).mean())

    @cached_property
    def minimum(self) -> optimize.OptimizeResult:
        scale = np.abs(self.near).clip(min=0.1)
        found = optimize.minimize(
            lambda u: self.cost(u * scale),
            self.near / scale,
            method="COBYQA",
            bounds=np.array(self.bounds) / scale[:, None],
            options={"initial_tr_radius": 0.05, "final_tr_radius": 1e-3},
        )
        return optimize.OptimizeResult(x=found.x * scale, fun=found.fun)

    @cached_property
    def first_gap(self) -> float:
        return self.cost(np.array(self.x0)) - self.minimum.fun

    def gap(self, x: Array) -> float:
        """Return the share of the start's excess cost that is left at x."""
        return max(self.cost(x) - self.minimum.fun, 0) / self.first_gap


def departures(arrivals: Array, services: Array) -> Array:
    """When customers leave one server, by Lindley's recursion along the last axis."""
    work = services.cumsum(axis=-1)
    return work + np.maximum.accumulate(arrivals - work + services, axis=-1)


def tandem_queue(rates: Array, rng: Rng, n: int) -> Array:
    gaps, first, second = rng.exponential(size=(3, n, 60))
    arrivals = gaps.cumsum(axis=1)
    left = departures(departures(arrivals, first / rates[0]), second / rates[1])
    return (left - arrivals).mean(axis=1) + rates @ [0.5, 1.5]


def stock_policy(x: Array, rng: Rng, n: int) -> Array:
    """Order up to s + q whenever the stock is below s. The cost jumps with each order."""
    reorder, stock, cost = x[0], np.full(n, x.sum()), 0.0
    for demand in rng.exponential(20, (30, n)):
        orders = stock < reorder
        stock = np.where(orders, x.sum(), stock) - demand
        cost += 60 * orders + np.maximum(stock, -9 * stock)
    return cost / 30


def project_network(means: Array, rng: Rng, n: int) -> Array:
    a, b, c, d, e, f = means[:, None] * rng.exponential(size=(6, n))
    return np.maximum(a + d, np.maximum(a + c, b) + e) + f + (1 / means).sum()


def newsvendors(orders: Array, rng: Rng, n: int) -> Array:
    demand = rng.lognormal(np.log([20, 50, 10, 80, 35]), 0.4, (n, 5))
    return orders.sum() - np.minimum(orders, demand) @ [2, 1.5, 4, 3, 2.5]


def rounded_inputs(x: Array, rng: Rng, n: int) -> Array:
    """The settings of a machine, whose dials have steps of 0.05."""
    errors = np.round(x * 20) / 20 - rng.normal([2, 4, 1], [0.5, 1, 0.3], (n, 3))
    return (np.exp(errors / 2) - errors / 2).sum(axis=1) + 0.1 * errors.sum(axis=1) ** 2


def _sales(prices: Array) -> Array:
    return np.array([200, 150, 300, 100]) * np.exp(-prices / [4, 6, 2, 9] + 0.02 * prices.sum())


def out_of_step(prices: Array, rng: Rng, n: int) -> Array:
    """Each price sets how many draws its sales use up, and so shifts all later ones."""
    profit = np.zeros(n)
    for price, rate in zip(prices, _sales(prices), strict=True):
        rng.random(int(100 * rate))
        profit += (price - 1) * rng.poisson(rate, n)
    return -profit


DEVELOPMENT = {
    "tandem queue": Simulator(tandem_queue, [5, 4], [(0.5, 10)] * 2, [2.3, 1.75]),
    "stock policy": Simulator(stock_policy, [80, 100], [(0, 200), (1, 200)], [25, 50]),
    "project network": Simulator(
        project_network, [4] * 6, [(0.05, 20)] * 6, [1.1, 1.9, 1.4, 1.8, 1.1, 1]
    ),
    "newsvendors": Simulator(newsvendors, [40] * 5, [(0, 300)] * 5, [20, 42, 13, 95, 39]),
    "rounded inputs": Simulator(rounded_inputs, [4, 1, 3], [(0, 8)] * 3, [2, 3.8, 1]),
    "out of step": Simulator(
        out_of_step, [3] * 4, [(1, 16)] * 4, [6.5, 9.3, 3.7, 13.5], lambda x: -(x - 1) @ _sales(x)
    ),
}


def reservoir(x: Array, rng: Rng, n: int) -> Array:
    """A promised release and a capacity, under inflows that persist from year to year."""
    stored, weather, shortfall = np.full(n, x[1] / 2), 0.0, 0.0
    for shock in rng.normal(size=(20, n)):
        weather = 0.5 * weather + shock
        available = stored + 100 * np.exp(0.2 * weather)
        shortfall += np.maximum(x[0] - available, 0)
        stored = np.clip(available - x[0], 0, x[1])
    return shortfall / 4 + 0.08 * x[1] - x[0]


def maintenance(ages: Array, rng: Rng, n: int) -> Array:
    """Each of three parts is replaced at an age, or at a higher cost when it fails."""
    lives = rng.weibull([3, 2.5, 4], (n, 15, 3)) * [10, 25, 4]
    costs = np.where(lives < ages, [8, 20, 3], [1, 4, 0.5])
    return (costs.sum(axis=1) / np.minimum(lives, ages).sum(axis=1)).sum(axis=1)


def ambulances(x: Array, rng: Rng, n: int) -> Array:
    """Two stations. A call costs its distance from the nearer, and more if that is over 3."""
    towns = np.array([[3, 4], [7, 6], [6, 2]])[rng.choice(3, (n, 20), p=[0.45, 0.35, 0.2])]
    calls = towns + rng.normal(0, 1.3, (n, 20, 2))
    distances = np.linalg.norm(calls[:, :, None] - x.reshape(2, 2), axis=3).min(axis=2)
    return (distances + 2 * (distances > 3)).mean(axis=1)


def portfolio(amounts: Array, rng: Rng, n: int) -> Array:
    """Minus an exponential utility of a year's gains, on seven assets that share a factor."""
    shocks = rng.normal(size=(n, 12, 8))
    returns = (
        np.linspace(0.1, 0.3, 7)
        + np.linspace(0.2, 0.5, 7) * shocks[..., 1:]
        + 0.1 * shocks[..., :1]
    )
    return np.exp(-0.3 * returns @ amounts).mean(axis=1)


def appointments(slots: Array, rng: Rng, n: int) -> Array:
    """The minutes between nine patients: their waits against the doctor's day."""
    arrivals, services = np.r_[0, slots.cumsum()], rng.lognormal(2.5, 0.5, (n, 9))
    left = departures(arrivals, services)
    return (left - services - arrivals).sum(axis=1) + 3 * left[:, -1]


def _customers(spending: Array) -> Array:
    return np.linspace(20, 60, 10) * np.log1p(spending) * np.exp(-0.003 * spending.sum())


def advertising(spending: Array, rng: Rng, n: int) -> Array:
    """Ten channels. NumPy's Poisson sampler uses more or fewer draws as its mean changes."""
    return 4 * spending.sum() - rng.poisson(_customers(spending), (n, 10)).sum(axis=1)


HELD_OUT = {
    "reservoir": Simulator(reservoir, [70, 200], [(0, 200), (0, 500)], [92, 70]),
    "maintenance": Simulator(maintenance, [10, 10, 5], [(0.5, 30)] * 3, [4.2, 12, 2]),
    "ambulances": Simulator(ambulances, [2, 2, 8, 9], [(0, 10)] * 4, [3.3, 3.6, 6.8, 5]),
    "portfolio": Simulator(portfolio, [1] * 7, [(0, 15)] * 7, [2, 2.5, 2.5, 2.5, 2.5, 2.5, 2.5]),
    "appointments": Simulator(
        appointments, [25] * 8, [(0, 60)] * 8, [11, 15, 15, 15, 15, 15, 14, 12]
    ),
    "advertising": Simulator(
        advertising,
        [15] * 10,
        [(0, 40)] * 10,
        list(np.linspace(2, 8, 10)),
        lambda x: 4 * x.sum() - _customers(x).sum(),
    ),
}
