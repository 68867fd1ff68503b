"""Log-densities for `fit_likelihood`, which stay accurate far out in the tails.

Each takes numbers, arrays or traced values, and broadcasts them. An outcome that the distribution
cannot give has a log-density of −∞, and a missing one has NaN. To skip such rows, write
`np.where(answered, density, 0)`.

Examples
--------
>>> from adaptive_rtr import densities
>>> print(densities.ordered_probit(3, -40.0, [-1, 1]).round(1))
-845.1
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce, wraps
from typing import Any

import numpy as np
from scipy import special

from .errors import InputError

__all__ = [
    "binomial",
    "logit",
    "negative_binomial",
    "normal",
    "ordered_logit",
    "ordered_probit",
    "poisson",
]

#: From this size up, a ratio of gamma functions comes from Stirling's series, since their logs
#: would cancel.
_LARGE_SIZE = 1000.0


def _elementwise[Function: Callable[..., Any]](function: Function) -> Function:
    """Make a density silent about the branches that it discards, and give a scalar for scalars."""

    @wraps(function)
    def density(*arguments: Any, **options: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments, **options)[()]

    return density  # type: ignore[return-value]


@_elementwise
def normal(y: Any, mean: Any, sd: Any) -> Any:
    """Return the log-density of a normal distribution.

    Parameters
    ----------
    y : array_like
        The outcome.
    mean, sd : array_like
        The mean, and the standard deviation, which must be positive.

    Returns
    -------
    ndarray
        The log-density.
    """
    y, mean, sd = map(_numbers, (y, mean, sd))
    return -0.5 * ((y - mean) * (1 / sd)) ** 2 - (np.log(sd) + 0.5 * math.log(2 * math.pi))


@_elementwise
def poisson(y: Any, mean: Any) -> Any:
    """Return the log-probability of a Poisson count.

    Parameters
    ----------
    y : array_like
        The count.
    mean : array_like
        Its mean, from zero up.

    Returns
    -------
    ndarray
        The log-probability.
    """
    y, mean = _numbers(y), _numbers(mean)
    return _for_counts(y, special.xlogy(y, mean) - _not_negative(mean) - special.gammaln(y + 1))


@_elementwise
def negative_binomial(y: Any, mean: Any, size: Any) -> Any:
    """Return the log-probability of a negative binomial count, with variance mean + mean² / size.

    Parameters
    ----------
    y : array_like
        The count.
    mean : array_like
        Its mean, from zero up.
    size : array_like
        The positive dispersion parameter, often called θ. As it grows, the count becomes Poisson.

    Returns
    -------
    ndarray
        The log-probability.
    """
    y, mean, size = map(_numbers, (y, mean, size))
    # Both are log Γ(y + size) − log Γ(size) − y log size.
    directly = special.gammaln(y + size) - special.gammaln(size) - y * np.log(size)
    by_series = (y + size - 0.5) * np.log1p(y / size) - y + (_stirling(y + size) - _stirling(size))
    constant = np.where(size < _LARGE_SIZE, directly, by_series) - special.gammaln(y + 1)
    varying = special.xlogy(y, mean) - (y + size) * np.log1p(_not_negative(mean) * (1 / size))
    return _for_counts(y, constant + varying)


@_elementwise
def binomial(y: Any, trials: Any, log_odds: Any) -> Any:
    """Return the log-probability of a number of successes.

    Parameters
    ----------
    y : array_like
        The number of successes.
    trials : array_like
        The number of trials: 1 for a binary outcome.
    log_odds : array_like
        log(p / (1 − p)), for the probability p of a success.

    Returns
    -------
    ndarray
        The log-probability, with the binomial coefficient.
    """
    y, trials, log_odds = map(_numbers, (y, trials, log_odds))
    failures = trials - y
    ways = special.gammaln(trials + 1) - special.gammaln(y + 1) - special.gammaln(failures + 1)
    # The rarer outcome's log-probability is that of the other, less the size of the log-odds.
    sign = np.where(y > failures, 1.0, -1.0)
    rarer = np.minimum(y, failures)
    of_trials = trials * special.log_expit(sign * log_odds) - np.where(
        rarer, rarer * sign * log_odds, 0
    )
    return _for_counts(y, _for_counts(failures, ways + of_trials))


@_elementwise
def logit(chosen: Any, utilities: Sequence[Any], available: Sequence[Any] | None = None) -> Any:
    """Return the log-probability of a choice in a multinomial logit.

    Parameters
    ----------
    chosen : array_like
        The position of the chosen alternative, counted from 0.
    utilities : sequence of array_like
        The utility of each alternative: a list, or an array whose first axis is the alternatives.
    available : sequence of array_like, optional
        For each alternative, whether it could be chosen. By default all could. The utility of one
        that could not is ignored, and may be NaN.

    Returns
    -------
    ndarray
        The log-probability.
    """
    chosen, terms = _numbers(chosen), _listed("utilities", utilities)
    try:
        np.broadcast_shapes(chosen.shape, *(each.shape for each in terms))
    except ValueError:
        raise InputError(
            f"chosen has shape {chosen.shape}, and a utility {terms[0].shape}; give a list with a "
            "utility for each alternative, or an array with the alternatives on its first axis"
        ) from None
    if available is not None:
        flags = _listed("available", available)
        if len(flags) != len(terms):
            raise InputError(
                f"available has {len(flags)} items for {len(terms)} utilities; give one for each"
            )
        terms = [
            np.where(flag, term, -np.inf) + 0 * flag
            for flag, term in zip(flags, terms, strict=True)
        ]
    total = np.logaddexp.reduce(np.stack(np.broadcast_arrays(*terms)))
    return _where_possible(
        chosen, np.isin(chosen, range(len(terms))), _picked(chosen, terms) - total
    )


@_elementwise
def ordered_logit(y: Any, index: Any, cuts: Sequence[Any]) -> Any:
    """Return an ordered outcome's log-probability, where P(y ≤ c) = expit(cuts[c − 1] − index).

    Parameters
    ----------
    y : array_like
        The category, counted from 1.
    index : array_like
        The latent response, without its logistic error.
    cuts : sequence of array_like
        The rising, finite cut points: one fewer than there are categories.

    Returns
    -------
    ndarray
        The log-probability. It is NaN for a category whose cut points are out of order.
    """
    y, index = _numbers(y), _numbers(index)
    lower, upper, is_possible = _cuts_around(y, cuts)
    # F(b) − F(a) = F(b) F(−a) (1 − exp(a − b)), which has no difference of nearly equal numbers.
    tails = special.log_expit(upper - index) + special.log_expit(index - lower)
    return _where_possible(y, is_possible, tails + np.log(-np.expm1(lower - upper)))


@_elementwise
def ordered_probit(y: Any, index: Any, cuts: Sequence[Any]) -> Any:
    """Return an ordered outcome's log-probability, where P(y ≤ c) = Φ(cuts[c − 1] − index).

    Parameters
    ----------
    y : array_like
        The category, counted from 1.
    index : array_like
        The latent response, without its standard normal error.
    cuts : sequence of array_like
        The rising, finite cut points: one fewer than there are categories.

    Returns
    -------
    ndarray
        The log-probability. It is NaN for a category whose cut points are out of order.
    """
    y, index = _numbers(y), _numbers(index)
    lower, upper, is_possible = _cuts_around(y, cuts)
    a, b = lower - index, upper - index
    # Φ(b) − Φ(a) is also Φ(−a) − Φ(−b). The form in the lower tail keeps its digits.
    larger, smaller = special.log_ndtr(np.minimum(b, -a)), special.log_ndtr(np.minimum(a, -b))
    return _where_possible(y, is_possible, larger + np.log(-np.expm1(smaller - larger)))


def _numbers(values: Any) -> Any:
    """An array of floats, or a traced value as it is."""
    is_traced = hasattr(values, "__array_function__") and not isinstance(values, np.ndarray)
    return values if is_traced else np.asarray(values, dtype=float)


def _listed(name: str, items: Any) -> list[Any]:
    if isinstance(items, str | dict) or not np.iterable(items) or not len(items := list(items)):
        raise InputError(f"{name} must be a list, with a number or an array for each item")
    return [_numbers(each) for each in items]


def _picked(position: Any, options: list[Any]) -> Any:
    """The option at each position, or zero where there is none."""
    return reduce(np.add, (np.where(position == k, each, 0) for k, each in enumerate(options)))


def _cuts_around(y: Any, cuts: Any) -> tuple[Any, Any, Any]:
    """The cut points below and above each outcome, and whether it is one of the categories."""
    inner = _listed("cuts", cuts)
    if any(isinstance(each, np.ndarray) and np.isinf(each).all() for each in inner):
        raise InputError("cuts must hold only the finite cut points; leave out the infinite ends")
    is_possible = np.isin(y, range(1, len(inner) + 2))
    return _picked(y - 1, [-np.inf, *inner]), _picked(y - 1, [*inner, np.inf]), is_possible


def _where_possible(y: Any, is_possible: Any, density: Any) -> Any:
    return np.where(is_possible, density, np.where(np.isnan(y), np.nan, -np.inf))


def _for_counts(y: Any, density: Any) -> Any:
    return _where_possible(y, (y >= 0) & (y == np.floor(y)), density)


def _not_negative(mean: Any) -> Any:
    """The mean, or NaN if it is negative. A count of zero would otherwise hide that."""
    return np.where(mean < 0, np.nan, mean)


def _stirling(x: Any) -> Any:
    """log Γ(x) less Stirling's approximation, for large x."""
    return (1 / 12 - 1 / (360 * x * x)) / x
