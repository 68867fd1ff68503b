"""What the parameters imply for the population: distributions, correlations and money values.

Where means shift with people's characteristics, these are for a person with average ones.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from adaptive_rtr.errors import InputError, show, unknown
from adaptive_rtr.results.inference import delta_method, intervals

from ..spec.distributions import DISTRIBUTIONS, NORMAL, Distribution, bounded, linked
from ..spec.specification import Mixing, Specification
from .record import Record

QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
GRID_POINTS = 20_000
#: Wide enough for the second moment of a lognormal whose spread is 7.
NORMAL_REACH = 22.0
JOINT_POINTS = 2**16
#: So that a square stays finite.
LARGEST_LOG = 300.0


def _standard(shape: int, z: np.ndarray) -> np.ndarray:
    """The draws of a shape that have the same ranks as these standard normals."""
    return z if shape == NORMAL else bounded(shape, ndtr(z))[0]


@cache
def _quadrature(shape: int) -> tuple[np.ndarray, np.ndarray]:
    """The midpoint rule over a standard draw, which also copes with a kink."""
    grid = (np.arange(GRID_POINTS) + 0.5) / GRID_POINTS
    if shape != NORMAL:
        return bounded(shape, grid)[0], np.full(GRID_POINTS, 1 / GRID_POINTS)
    nodes = NORMAL_REACH * (2 * grid - 1)
    density = np.exp(-0.5 * nodes**2)
    return nodes, density / density.sum()


@dataclass(frozen=True)
class Population:
    """coefficient = link(centre + loadings × standard draws)."""

    mixing: Mixing
    distributions: list[Distribution]
    centre: np.ndarray
    loadings: np.ndarray

    @classmethod
    def at(cls, specification: Specification, params: np.ndarray, traits: np.ndarray) -> Self:
        mixing = specification.mixing
        basic = 1 + len(mixing.shape)
        factor = np.concatenate([np.arange(basic), mixing.shifted])[mixing.factor]
        size = np.concatenate([np.ones(basic), traits])[mixing.factor]
        table = np.zeros((len(mixing.link), basic))
        np.add.at(table, (mixing.coefficient, factor), params * size)
        return cls(mixing, specification.distributions, table[:, 0], table[:, 1:])

    def quantiles(self, k: int, levels: np.ndarray) -> np.ndarray:
        shape, spread = self._marginal(k)
        rising = (spread >= 0) == (self.distributions[k].sign >= 0)
        return self._value(k, spread * _standard(shape, ndtri(levels if rising else 1 - levels)))

    def grid(self, k: int, shift: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Values of a coefficient, with its index shifted, and their probabilities."""
        shape, spread = self._marginal(k)
        nodes, weights = _quadrature(shape)
        return self._value(k, shift + spread * nodes), weights

    def mean(self, k: int, shift: float = 0.0) -> float:
        return float(np.dot(*self.grid(k, shift)))

    def has_reciprocal_mean(self, k: int) -> bool:
        """1/β has no mean if β has density at zero."""
        shape, spread = self._marginal(k)
        if self.distributions[k].logarithmic or spread == 0:
            return True
        if shape == NORMAL:
            return False
        ends = self._value(k, spread * bounded(shape, np.array([0.0, 1.0]))[0])
        return ends.prod() > 0 or not self.distributions[k].has_spread

    def mean_ratio(self, k: int, below: int) -> float:
        """Dividing by a lognormal tilts a correlated index by minus their covariance."""
        values, weights = self.grid(below)
        return self.mean(k, -self.loadings[k] @ self.loadings[below]) * float(
            weights @ (1 / values)
        )

    def sample(self, rows: list[int]) -> list[np.ndarray]:
        """Evenly spread joint draws of some coefficients."""
        draws = _joint_draws(tuple(self.mixing.shape))
        return [self._value(k, draws @ self.loadings[k]) for k in rows]

    def _value(self, k: int, deviation: np.ndarray) -> np.ndarray:
        index = self.centre[k] + deviation
        if self.distributions[k].logarithmic:
            index = np.minimum(index, LARGEST_LOG)
        return linked(self.mixing.link[k], index)[0]

    def _marginal(self, k: int) -> tuple[int, float]:
        used = np.flatnonzero(self.loadings[k])
        if len(used) == 1:
            return self.mixing.shape[used[0]], self.loadings[k, used[0]]
        return NORMAL, float(np.linalg.norm(self.loadings[k]))


@cache
def _joint_draws(shapes: tuple[int, ...]) -> np.ndarray:
    from scipy.stats import qmc  # slow to import

    if not shapes:
        return np.zeros((1, 0))
    points = qmc.Sobol(len(shapes), scramble=False).random(JOINT_POINTS) + 0.5 / JOINT_POINTS
    return np.column_stack([_standard(*pair) for pair in zip(shapes, ndtri(points.T), strict=True)])


def each_class(
    specification: Specification, record: Record
) -> Iterator[tuple[str, Specification, Record]]:
    """What goes before a class's names, and its model and estimates as if it were the only one."""
    prefixes = (
        [f"{each}." for each in specification.classes.labels] if specification.classes else [""]
    )
    for prefix, places in zip(prefixes, specification.places, strict=True):
        own = replace(
            record,
            params=record.params[places],
            covariance=record.covariance[np.ix_(places, places)],
        )
        yield prefix, specification.one_class, own


def by_class(table: Callable[..., pd.DataFrame]) -> Callable[..., pd.DataFrame]:
    """A table of one class, repeated for each."""

    def whole(specification: Specification, record: Record, *options: Any) -> pd.DataFrame:
        classes = each_class(specification, record)
        return pd.concat(
            [table(*own, *options).add_prefix(prefix, axis=0) for prefix, *own in classes]
        )

    return whole


@by_class
def distributions(specification: Specification, record: Record) -> pd.DataFrame:
    population = Population.at(specification, record.params, record.average_traits)
    rows = []
    for name in specification.mixed:
        k = specification.coefficients.index(name)
        values, weights = population.grid(k)
        mean = values @ weights
        deviation = np.sqrt(weights @ (values - mean) ** 2)
        quantiles = population.quantiles(k, np.array(list(QUANTILES.values())))
        kind = specification.random.get(name, "normal")
        rows.append([kind, mean, deviation, *quantiles, weights @ (values > 0)])
    columns = ["distribution", "mean", "sd", *QUANTILES, "share_positive"]
    return pd.DataFrame(rows, index=list(specification.mixed), columns=columns)


@by_class
def correlations(specification: Specification, record: Record, alpha: float) -> pd.DataFrame:
    names = specification.correlated
    rows = [specification.coefficients.index(name) for name in names]
    below = np.tril_indices(len(names), -1)

    def implied(params: np.ndarray) -> np.ndarray:
        root = Population.at(specification, params, record.average_traits).loadings[rows]
        deviations = np.linalg.norm(root, axis=1)
        unit = root / np.where(deviations > 0, deviations, 1)[:, None]
        return np.concatenate([deviations, (unit @ unit.T)[below]])

    index = [f"sd.{name}" for name in names]
    index += [f"corr.{names[i]}.{names[j]}" for i, j in zip(*below, strict=True)]
    table = intervals(*delta_method(implied, record.params, record.covariance), alpha, index)
    lowest, highest = np.repeat([[0, np.inf], [-1, 1]], [len(names), len(below[0])], axis=0).T
    return table.assign(lower=table.lower.clip(lower=lowest), upper=table.upper.clip(upper=highest))


@by_class
def omitted_levels(specification: Specification, record: Record, alpha: float) -> pd.DataFrame:
    """The mean, and any spread, of each level that effects coding leaves out."""
    sums = specification.omitted
    names, kinds = specification.coefficients, specification.distributions
    signs = np.array([[parts.get(name, 0) for name in names] for parts in sums.values()])
    rows = np.flatnonzero(signs.any(axis=0)).tolist()
    varies = [not parts.keys().isdisjoint(specification.mixed) for parts in sums.values()]
    is_normal = all(kinds[k] == DISTRIBUTIONS["normal"] for k in rows)

    def implied(params: np.ndarray) -> np.ndarray:
        population = Population.at(specification, params, 0 * record.average_traits)
        if is_normal:
            means = signs @ population.centre
            spreads = np.linalg.norm(signs @ population.loadings, axis=1)
        else:
            means = signs[:, rows] @ [population.mean(k) for k in rows]
            spreads = (signs[:, rows] @ population.sample(rows)).std(axis=1)
        return np.concatenate([means, spreads[varies]])

    index = [*sums, *(f"sd.{name}" for name, each in zip(sums, varies, strict=True) if each)]
    return intervals(*delta_method(implied, record.params, record.covariance), alpha, index)


@by_class
def willingness_to_pay(
    specification: Specification, record: Record, price: str | None, alpha: float
) -> pd.DataFrame:
    names, money = specification.coefficients, _price_place(specification, price)
    others = [k for k in range(len(names) - len(specification.structure)) if k != money]
    # Terms within the scale are in money already. The scale itself is minus price's coefficient.
    sign, within = (
        (1, len(names) - specification.mixing.outside) if specification.price else (-1, 0)
    )

    def population(params: np.ndarray) -> Population:
        return Population.at(specification, params, record.average_traits)

    def means(params: np.ndarray) -> np.ndarray:
        each = population(params)
        return np.array(
            [each.mean(k) if k < within else sign * each.mean_ratio(k, money) for k in others]
        )

    def quantiles(params: np.ndarray, levels: Any) -> np.ndarray:
        below, *above = population(params).sample([money, *others])
        ratios = [
            each if k < within else sign * each / np.where(below == 0, 1e-300, below)
            for k, each in zip(others, above, strict=True)
        ]
        return np.array([np.quantile(each, levels) for each in ratios]).reshape(
            len(others), len(levels)
        )

    def medians(params: np.ndarray) -> np.ndarray:
        return quantiles(params, np.linspace(0.495, 0.505, 11)).mean(axis=1)  # smoother than one

    has_mean = all(k < within for k in others) or population(record.params).has_reciprocal_mean(
        money
    )
    statistic, step = (means, 0.001) if has_mean else (medians, 0.2)
    found = delta_method(statistic, record.params, record.covariance, step)
    table = intervals(*found, alpha, [names[k] for k in others])
    table.insert(0, "statistic", "mean" if has_mean else "median")
    table[list(QUANTILES)] = quantiles(record.params, list(QUANTILES.values()))
    return table


def _price_place(specification: Specification, price: str | None) -> int:
    if specification.price is not None:
        if price not in (None, specification.price.text):
            raise InputError(
                f"the model is in units of {show(specification.price.text)}, not {show(price)}; "
                "call wtp() with no price"
            )
        return 0
    if price is None:
        raise InputError('name the coefficient of price, like wtp("price")')
    if price not in specification.coefficients:
        raise unknown("coefficient", price, specification.coefficients, "given as the price")
    return specification.coefficients.index(price)
