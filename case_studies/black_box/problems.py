"""Twenty functions, in pairs of like kind. The first of a pair tunes, the second reports."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

Array = np.ndarray


class Problem(NamedTuple):
    fun: Callable[[Array], float]
    x0: Any
    least: float = 0.0
    #: Whether the noise grows with the gap, to three times its level at the start.
    uneven: bool = False

    def gap(self, x: Array) -> float:
        """The optimality gap, as a share of the start's."""
        with np.errstate(all="ignore"):
            start = self.fun(np.array(self.x0, dtype=float))
            return float((self.fun(np.asarray(x)) - self.least) / (start - self.least))

    def noisy(self, level: float, seed: int) -> Callable[[Array], float]:
        """The gap with normal noise, whose standard deviation is `level` at the minimum."""
        rng = np.random.default_rng([seed, len(self.x0)])
        span = self.fun(np.array(self.x0, dtype=float)) - self.least

        @np.errstate(all="ignore")
        def measure(x: Array) -> float:
            gap = (self.fun(np.asarray(x, dtype=float)) - self.least) / span
            gap = float(gap) if gap < 1e12 else 1e12  # not every rival takes NaN or infinity
            return gap + level * (1 + 2 * self.uneven * max(gap, 0) ** 0.5) * rng.normal()

        return measure


def ridges(shape: Callable[[Array], Array], size: int, condition: float, **more: Any) -> Problem:
    """A sum of one shape, least at zero, along rotated axes of unequal lengths."""
    axes = np.geomspace(1, condition**-0.5, size)[:, None] * stats.ortho_group(size, size).rvs()
    centre = np.random.default_rng(size).uniform(-2, 2, size)
    return Problem(lambda x: shape(axes @ (x - centre)).sum(), np.zeros(size), **more)


def regression(size: int, loss: Callable[[Array, Array], Array]) -> Problem:
    """The expected loss of a linear index on fixed rows, above that of the true index."""
    rng = np.random.default_rng(size)
    rows = rng.normal(size=(8 * size, size)) / np.sqrt(size) + rng.normal(0, 0.2, (8 * size, 1))
    true = rows @ rng.normal(size=size)
    return Problem(lambda x: loss(rows @ x, true).mean(), np.zeros(size), loss(true, true).mean())


def _logistic(index: Array, true: Array) -> Array:
    return np.logaddexp(0, index) - index / (1 + np.exp(-true))


def _poisson(index: Array, true: Array) -> Array:
    return np.exp(index) - index * np.exp(true)


def _beale(x: Array) -> float:
    return np.sum(([1.5, 2.25, 2.625] - x[0] * (1 - x[1] ** np.arange(1, 4))) ** 2)


def _helical(x: Array) -> float:
    turn = np.arctan2(x[1], x[0]) / (2 * np.pi)
    return 100 * ((x[2] - 10 * turn) ** 2 + (np.hypot(x[0], x[1]) - 1) ** 2) + x[2] ** 2


def _powell(x: Array) -> float:
    a, b, c, d = x.reshape(-1, 4).T
    return np.sum((a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4)


def _zakharov(x: Array) -> float:
    pull = np.arange(1, x.size + 1) @ x / 2
    return x @ x + pull**2 + pull**4


def _branin(x: Array) -> float:
    bowl = x[1] - 5.1 * x[0] ** 2 / (4 * np.pi**2) + 5 * x[0] / np.pi - 6
    return bowl**2 + 10 * (1 - 1 / (8 * np.pi)) * (np.cos(x[0]) + 1)


def _himmelblau(x: Array) -> float:
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def _broyden(x: Array) -> float:
    padded = np.pad(x, 1)
    return np.sum(((3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1) ** 2)


def _arrowhead(x: Array) -> float:
    return np.sum((x[:-1] ** 2 + x[-1] ** 2) ** 2 - 4 * x[:-1] + 3)


def _mild_valley(x: Array) -> float:
    return np.sum(10 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def _stock(u: Array) -> Array:
    """The expected cost of ordering u above the best, against normal demand."""
    best = special.ndtri(0.8)
    return _shortfall(best + u) - _shortfall(best) + 0.2 * u


def _shortfall(z: Any) -> Any:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * special.ndtr(-z)


PAIRS: list[dict[str, Problem]] = [
    {"rosenbrock 2": Problem(optimize.rosen, [-1.2, 1]), "beale 2": Problem(_beale, [1, 1])},
    {"branin 2": Problem(_branin, [1, 8]), "himmelblau 2": Problem(_himmelblau, [0.5, -0.5])},
    {
        "helical valley 3": Problem(_helical, [0.2, 1, 0]),
        "chained valley 4": Problem(_mild_valley, [-0.5, 0.5, 0, 0.2]),
    },
    {
        "powell 4": Problem(_powell, [3, -1, 0, 1]),
        "zakharov 5": Problem(_zakharov, [1, -1.5, 2, 0.5, -1]),
    },
    {
        "well 5": ridges(lambda u: 1 - 1 / (1 + u * u / 2), 5, 10, uneven=True),
        "cauchy loss 6": ridges(lambda u: np.log1p(u * u), 6, 10, uneven=True),
    },
    {
        "absolute values 6": ridges(np.abs, 6, 10),
        "power 1.5 4": ridges(lambda u: np.abs(u) ** 1.5 * np.where(u > 0, 2, 1), 4, 10),
    },
    {
        "exponential 8": ridges(lambda u: np.exp(u) - u - 1, 8, 1000),
        "stock 8": ridges(_stock, 8, 1000),
    },
    {
        "broyden 10": Problem(_broyden, np.full(10, -1.0)),
        "arrowhead 10": Problem(_arrowhead, np.ones(10)),
    },
    {"poisson 12": regression(12, _poisson), "logistic 14": regression(14, _logistic)},
    {
        "pseudo-huber 20": ridges(lambda u: np.hypot(1, u) - 1, 20, 100),
        "skewed quartic 20": ridges(lambda u: u**2 + 0.3 * u**3 + 0.1 * u**4, 20, 100),
    },
]
TUNING, REPORTED = (dict(half) for half in zip(*(pair.items() for pair in PAIRS), strict=True))
