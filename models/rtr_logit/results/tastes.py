"""What the parameters imply for the population: distributions, correlations and money values."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, show, unknown
from adaptive_rtr.results.inference import delta_method, intervals

from ..spec.distributions import DISTRIBUTIONS
from ..spec.specification import Specification
from .population import Population
from .record import Record

QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
#: A median is the mean of these quantiles, which is smoother than one. Even so, its slopes need
#: steps of this many standard errors.
MIDDLE, MEDIAN_STEP = np.linspace(0.495, 0.505, 11), 0.2


def population_of(
    specification: Specification, record: Record, params: np.ndarray | None = None
) -> Population:
    """Of a model and record of one class, at the estimates or at other parameters."""
    params = record.params if params is None else params
    return Population.at(specification, params, record.profiles, record.profile_shares[0])


def _saying_whom(table: pd.DataFrame, specification: Specification, record: Record) -> pd.DataFrame:
    return table.assign(population=record.population) if specification.shifts else table


def each_class(
    specification: Specification, record: Record
) -> Iterator[tuple[str, Specification, Record]]:
    """What goes before a class's names, and its model and estimates as if it were the only one."""
    prefixes = (
        [f"{each}." for each in specification.classes.labels] if specification.classes else [""]
    )
    for number, (prefix, places) in enumerate(zip(prefixes, specification.places, strict=True)):
        own = replace(
            record,
            params=record.params[places],
            covariance=record.covariance[np.ix_(places, places)],
            profile_shares=record.profile_shares[[number]],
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
    population, rows = population_of(specification, record), []
    names = list(dict.fromkeys([*specification.mixed, *specification.shifts]))
    for name in names:
        k = specification.coefficients.index(name)
        kind = specification.random.get(name, "normal" if name in specification.mixed else "fixed")
        quantiles = population.quantiles(k, np.array(list(QUANTILES.values())))
        moments = population.mean(k), population.deviation(k)
        rows.append([kind, *moments, *quantiles, population.share_positive(k)])
    columns = ["distribution", "mean", "sd", *QUANTILES, "share_positive"]
    return _saying_whom(pd.DataFrame(rows, index=names, columns=columns), specification, record)


@by_class
def correlations(specification: Specification, record: Record, alpha: float) -> pd.DataFrame:
    names = specification.correlated
    rows = [specification.coefficients.index(name) for name in names]
    below = np.tril_indices(len(names), -1)

    def implied(params: np.ndarray) -> np.ndarray:
        root = Population.at(specification, params).loadings[0, rows]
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
        population = Population.at(specification, params)
        if is_normal:
            means = signs @ population.centre[0]
            spreads = np.linalg.norm(signs @ population.loadings[0], axis=1)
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
    names, money = specification.coefficients, price_place(specification, price)
    others = [k for k in range(len(names) - len(specification.structure)) if k != money]
    # Terms within the scale are in money already. The scale itself is minus price's coefficient.
    sign, within = (1, specification.mixing.inside) if specification.price else (-1, 0)

    def population(params: np.ndarray) -> Population:
        return population_of(specification, record, params)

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
        found = [np.quantile(each, levels) for each in ratios]
        return np.reshape(found, (len(others), len(levels)))

    def medians(params: np.ndarray) -> np.ndarray:
        return quantiles(params, MIDDLE).mean(axis=1)

    in_money = all(k < within for k in others)
    has_mean = in_money or population(record.params).has_reciprocal_mean(money)
    statistic, step = (means, 0.001) if has_mean else (medians, MEDIAN_STEP)
    found = delta_method(statistic, record.params, record.covariance, step)
    table = intervals(*found, alpha, [names[k] for k in others])
    table.insert(0, "statistic", "mean" if has_mean else "median")
    table[list(QUANTILES)] = quantiles(record.params, list(QUANTILES.values()))
    return _saying_whom(table, specification, record)


def price_place(specification: Specification, price: str | None) -> int:
    if specification.price is not None:
        if price not in (None, specification.price.text):
            raise InputError(
                f"the model is in units of {show(specification.price.text)}, not {show(price)}; "
                "leave the price out"
            )
        return 0
    if price is None:
        raise InputError('name the coefficient of price, like price="price"')
    if price not in specification.coefficients:
        raise unknown("coefficient", price, specification.coefficients, "given as the price")
    return specification.coefficients.index(price)
