"""Tables of the distributions, correlations and willingness to pay in each latent class."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from adaptive_rtr.core.progress import with_progress
from adaptive_rtr.errors import FitWarning, InputError, listing, note
from adaptive_rtr.results.inference import delta_method, intervals

from ..protocols.tastes import InClass, Observations, Tastes
from .medians import MEDIAN_LEVELS, MEDIAN_STEP
from .record import Record

QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
#: The delta method's step for a mean willingness to pay, in standard errors. It is short, since a
#: ratio is strongly curved where the price's coefficient is near zero.
RATIO_STEP = 0.001
#: An infinite draw counts as this in a quantile's interpolation, where infinity would give NaN.
HUGE = 1e300

#: From a class's number, estimates and covariance, to its table.
ClassTable = Callable[[int, np.ndarray, np.ndarray], pd.DataFrame]


def distributions(tastes: Tastes, record: Record) -> pd.DataFrame:
    """Return the table of `TasteAnalyses.distributions`."""
    coefficients = tastes.coefficients

    def of_class(number: int, estimates: np.ndarray, _: np.ndarray) -> pd.DataFrame:
        marginals, rows = tastes.marginals(number, estimates), []
        for name, coefficient in coefficients.items():
            moments = marginals.mean(name), marginals.standard_deviation(name)
            quantiles = marginals.quantiles(name, np.array(list(QUANTILES.values())))
            positive = marginals.share_positive(name)
            rows.append([coefficient.distribution, *moments, *quantiles, positive])
        columns = ["distribution", "mean", "sd", *QUANTILES, "share_positive"]
        return pd.DataFrame(rows, index=list(coefficients), columns=columns)

    return _with_population(_for_each_class(tastes, record, of_class), tastes)


def correlations(tastes: Tastes, record: Record, alpha: float) -> pd.DataFrame:
    """Return the table of `TasteAnalyses.correlations`.

    Each class has its standard deviations, and then its correlations' lower triangle by rows.
    """
    names = tastes.correlated
    pairs = np.tril_indices(len(names), -1)
    index = [f"sd.{name}" for name in names]
    index += [f"corr.{names[i]}.{names[j]}" for i, j in zip(*pairs, strict=True)]
    lowest, highest = np.repeat([[0, np.inf], [-1, 1]], [len(names), len(pairs[0])], axis=0).T

    def implied(class_params: np.ndarray) -> np.ndarray:
        factor = tastes.cholesky_factor(class_params)
        deviations = np.linalg.norm(factor, axis=1)
        normalized = factor / np.where(deviations > 0, deviations, 1)[:, None]
        return np.concatenate([deviations, (normalized @ normalized.T)[pairs]])

    def of_class(_: int, estimates: np.ndarray, covariance: np.ndarray) -> pd.DataFrame:
        table = intervals(*delta_method(implied, estimates, covariance), alpha, index)
        lower, upper = table.lower.clip(lower=lowest), table.upper.clip(upper=highest)
        return table.assign(lower=lower, upper=upper)

    return _for_each_class(tastes, record, of_class)


def standard_deviation_rows(tastes: Tastes, correlations: pd.DataFrame) -> np.ndarray:
    """Return which rows of a table from `correlations` are standard deviations."""
    rows_per_class = len(correlations) // len(tastes.classes)
    return np.arange(len(correlations)) % rows_per_class < len(tastes.correlated)


def willingness_to_pay(
    tastes: Tastes, record: Record, price: str | None, observations: Observations, alpha: float
) -> pd.DataFrame:
    """Return the table of `TasteAnalyses.wtp`."""
    valuation = tastes.willingness_to_pay(price, observations)

    def of_class(number: int, estimates: np.ndarray, covariance: np.ndarray) -> pd.DataFrame:
        fitted = valuation.in_class(number, estimates)

        has_mean = fitted.has_mean
        statistic, step = (_means, RATIO_STEP) if has_mean else (_medians, MEDIAN_STEP)
        parts = valuation.rows or [(valuation.in_class, np.ones(len(estimates), bool))]
        found = [
            delta_method(
                partial(statistic, in_class, number),
                estimates,
                np.where(np.outer(used, used), covariance, 0),
                step,
            )
            for in_class, used in with_progress(parts, "Willingness to pay")
        ]
        value, error = np.hstack(found)
        table = intervals(value, np.where(np.isnan(value), np.nan, error), alpha, fitted.names)
        table.insert(0, "statistic", "mean" if has_mean else "median")
        table[list(QUANTILES)] = _quantiles(fitted.draws(), np.array(list(QUANTILES.values())))
        return table

    table = _for_each_class(tastes, record, of_class)
    for reason in dict.fromkeys(valuation.undefined.values()):
        names = listing(name for name, own in valuation.undefined.items() if own == reason)
        text = f"the willingness to pay for {names} is not known: {reason}"
        if valuation.by_coefficient:
            text += (
                f". In the table, each of {listing(valuation.by_coefficient)} is the value of one "
                "coefficient alone, and not of the whole attribute"
            )
        if table.empty:
            raise InputError(text)
        warnings.warn(text, FitWarning, stacklevel=3)
    if len(missing := table.index[table["estimate"].isna()]):
        note(f"{listing(missing)} cannot be valued, since the price has no effect on most people")
    if tastes.characteristics or valuation.varies or not observations.are_summarized:
        return table.assign(population=observations.population)
    return table


def _means(in_class: InClass, number: int, class_params: np.ndarray) -> np.ndarray:
    return in_class(number, class_params).means()


def _medians(in_class: InClass, number: int, class_params: np.ndarray) -> np.ndarray:
    middle = _quantiles(in_class(number, class_params).draws(), MEDIAN_LEVELS)
    return np.where(np.isfinite(middle), middle, np.nan).mean(axis=1)


def _quantiles(draws: list[np.ndarray], levels: np.ndarray) -> np.ndarray:
    """Return terms × levels, from each term's draws, of which some may be infinite."""
    found = np.array([np.quantile(each.clip(-HUGE, HUGE), levels) for each in draws])
    found = np.where(np.abs(found) > np.sqrt(HUGE), np.copysign(np.inf, found), found)
    return found.reshape(len(draws), len(levels))


def _for_each_class(tastes: Tastes, record: Record, table: ClassTable) -> pd.DataFrame:
    """Return the classes' tables one below another, with each class's prefix on its rows."""
    return pd.concat(
        table(number, *record.subset(each.positions)).add_prefix(each.prefix, axis=0)
        for number, each in enumerate(tastes.classes)
    )


def _with_population(table: pd.DataFrame, tastes: Tastes) -> pd.DataFrame:
    """Add a column that says whom the table describes, if that matters."""
    return table.assign(population=tastes.population) if tastes.characteristics else table
