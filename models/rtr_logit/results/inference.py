"""Tests and intervals for the parameters and for functions of them."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from adaptive_rtr.likelihood.matrices import spectrum

from ..errors import InputError, check_number


def critical_value(alpha: Any) -> float:
    return float(-ndtri(check_number("alpha", alpha, 0, 1) / 2))


def delta_method(
    function: Callable[[np.ndarray], np.ndarray],
    params: np.ndarray,
    covariance: np.ndarray,
    step: float = 0.01,
) -> tuple[np.ndarray, np.ndarray]:
    """A function's value and standard error, by differences of `step` standard errors."""
    value, kept = function(params), np.diag(covariance) > 0
    sizes, axes, units = spectrum(covariance, kept)
    variance = np.zeros_like(value)
    for size, axis in zip(sizes, axes.T, strict=True):
        move = np.zeros_like(params)
        move[kept] = step * np.sqrt(abs(size)) * axis * units
        variance += ((function(params + move) - function(params - move)) / (2 * step)) ** 2
    return value, np.sqrt(variance)


def intervals(value: np.ndarray, error: np.ndarray, alpha: float, index: Any) -> pd.DataFrame:
    reach = critical_value(alpha) * error
    columns = {"estimate": value, "se": error, "lower": value - reach, "upper": value + reach}
    return pd.DataFrame(columns, index=index)


def share_intervals(share: np.ndarray, error: np.ndarray, alpha: float) -> dict[str, np.ndarray]:
    """Symmetric in the log-odds, so that they stay between 0 and 1."""
    reach = critical_value(alpha) * error / np.maximum(share * (1 - share), 1e-300)
    odds = np.exp(np.minimum(reach, 300))
    rest = np.maximum(1 - share, 0)
    lower, upper = share / (share + rest * odds), share * odds / (share * odds + rest)
    return {"se": error, "lower": lower, "upper": upper}


def linear_test(
    method: str, params: pd.Series, covariance: pd.DataFrame, hypothesis: Any, **options: Any
) -> Any:
    """Run one of statsmodels' tests, which need no more of a model than its parameters' names."""
    from patsy import PatsyError
    from statsmodels.base.model import LikelihoodModelResults  # slow to import

    names = list(params.index)
    model = SimpleNamespace(data=SimpleNamespace(param_names=names, cov_names=names))
    results = LikelihoodModelResults(model, params.to_numpy(), covariance.to_numpy())
    results.df_resid = np.inf
    try:
        return getattr(results, method)(hypothesis, **options)
    except (PatsyError, ValueError) as error:
        raise InputError(
            f'cannot test {hypothesis!r}; write it like "{names[0]} = 0" with the parameters\' '
            f"names, or as a matrix with {len(names)} columns ({error})"
        ) from error
