"""Problems in whole numbers that can be enumerated, and ties in `select_best`."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, stats

import adaptive_rtr as ar

from .problems import Array, Rng

#: An answer is right within this share of the best cost, and a neighbour is clearly better beyond.
NEAR = 0.01


@dataclass
class Lattice:
    simulate: Callable[[Array, Rng], Any]
    #: The true cost, or infinity where a limit or a constraint is missed.
    cost: Callable[[Array], float]
    x0: list[int]
    bounds: list[tuple[int, int]]
    budget: int
    options: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def costs(self) -> dict[tuple[int, ...], float]:
        points = itertools.product(*(range(low, high + 1) for low, high in self.bounds))
        return {x: self.cost(np.array(x)) for x in points}

    def outcome(self, seed: int) -> dict[str, float]:
        options = {"budget": self.budget, "bounds": self.bounds, "seed": seed} | self.options
        result = ar.minimize_simulation(self.simulate, self.x0, integrality=True, **options)
        moves = itertools.product((-1, 0, 1), repeat=len(self.x0))
        around = min(self.costs.get(tuple(result.x + move), np.inf) for move in moves)
        cost = self.costs[tuple(result.x)]
        return {
            "within 1%": cost <= (1 + NEAR) * min(self.costs.values()),
            "success": result.success,
            "false success": result.success and cost > (1 + NEAR) * around,
            "runs": result.nfev,
        }


def _served(rates: Any, staff: Array) -> Array:
    """The mean of min(staff, a Poisson demand)."""
    return (stats.poisson.sf(np.arange(60), np.c_[rates]) * (np.arange(60) < np.c_[staff])).sum(
        axis=1
    )


def _shifts(rates: list[float], penalties: list[float]) -> tuple[Any, Any, Any]:
    """A day's cost of staff and of demand that they miss; its mean; and the mean that is missed."""

    def simulate(staff: Array, rng: Rng) -> dict[str, float]:
        missed = np.maximum(rng.poisson(rates) - staff, 0)
        return {"cost": staff.sum() + missed @ penalties, "missed": missed.sum()}

    def missed(staff: Array) -> Array:
        return rates - _served(rates, staff)

    return (
        simulate,
        lambda staff: staff.sum() + missed(staff) @ penalties,
        lambda x: missed(x).sum(),
    )


def _lines(x: Array, rng: Rng) -> float:
    """Erlang's loss system, from its steady state. The draws fall out of step between designs."""
    lines = int(x[0])
    weights = stats.poisson.pmf(np.arange(lines + 1), 6)
    rng.random(lines)
    return lines + 30 * rng.binomial(100, weights[-1] / weights.sum()) / 100


def _erlang(x: Array) -> float:
    return x[0] + 30 * stats.poisson.pmf(x[0], 6) / stats.poisson.cdf(x[0], 6)


def _valley(x: Array, noise: Any = (0, 0)) -> float:
    across, along = x[0] - 2 * x[1] + 3 + noise[0], x[0] + x[1] - 24.4 + noise[1]
    return 20 + across**2 + 0.1 * along**2


_THREE, _FIVE = _shifts([4, 9, 6], [3, 1.6, 5]), _shifts([2, 3, 1.5, 4, 2.5], [4, 2, 6, 3, 2.5])
_STAFF_ALONE = _shifts([12, 5], [0, 0])
LATTICES = {
    "telephone lines": Lattice(_lines, _erlang, [2], [(1, 15)], 500),
    "a diagonal valley": Lattice(
        lambda x, rng: _valley(x, rng.normal(size=2)),
        lambda x: _valley(x) + 1.1,
        [3, 25],
        [(0, 30)] * 2,
        1000,
    ),
    "three shifts": Lattice(*_THREE[:2], [12, 2, 1], [(0, 15)] * 3, 2000),
    "three shifts, 12 staff": Lattice(
        _THREE[0],
        lambda x: _THREE[1](x) if x.sum() == 12 else np.inf,
        [10, 1, 1],
        [(0, 12)] * 3,
        2000,
        {"constraints": optimize.LinearConstraint([1, 1, 1], 12, 12)},
    ),
    "two shifts, a limit": Lattice(
        _STAFF_ALONE[0],
        lambda x: x.sum() if _STAFF_ALONE[2](x) <= 1.1 else np.inf,
        [25, 15],
        [(0, 30)] * 2,
        3000,
        {"limits": {"missed": (None, 1.1)}},
    ),
    "five shifts": Lattice(*_FIVE[:2], [1] * 5, [(0, 7)] * 5, 5000),
}


def holds_the_best(means: list[float], skewed: bool, seed: int) -> bool:
    """Whether the candidates of `select_best` hold the first design, which none is better than."""

    def simulate(design: int, rng: Rng) -> float:
        noise = rng.exponential(size=21) if skewed else rng.normal(size=21)
        return (
            means[design] + 2 * noise[-1] + noise[design] * (1 + design % 2) - skewed * (design % 2)
        )

    return 0 in ar.select_best(simulate, range(len(means)), budget=1000, seed=seed).candidates


SELECTIONS = {
    "two tie": ([0, 0], False),
    "ten tie": ([0] * 10, False),
    "ten tie, skewed": ([0] * 10, True),
    "twenty, close": (list(np.linspace(0, 1, 20)), False),
}
