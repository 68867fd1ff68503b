"""Tests and intervals for the parameters and for functions of them."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from .. import checks
from ..core.progress import with_progress
from ..errors import InputError
from ..likelihood.matrices import SINGULAR, spectrum

#: The delta method's step, in standard errors. It balances truncation error against round-off.
DELTA_STEP = 0.01


def critical_value(alpha: Any) -> float:
    """Return the normal quantile for a two-sided interval of confidence 1 − alpha."""
    return float(-ndtri(checks.number("alpha", alpha, 0, 1) / 2))


def principal_axes(covariance: np.ndarray) -> np.ndarray:
    """Return columns whose outer products add up to a covariance, without any rows of NaN."""
    kept = np.diag(covariance) > 0
    variances, vectors, scales = spectrum(covariance, kept)
    axes = np.zeros((len(kept), len(variances)))
    axes[kept] = scales[:, None] * vectors * np.sqrt(np.abs(variances))
    return axes


def delta_method(
    function: Callable[[np.ndarray], np.ndarray],
    params: np.ndarray,
    covariance: np.ndarray,
    step: float = DELTA_STEP,
) -> tuple[np.ndarray, np.ndarray]:
    """Return a function's value, and its standard error by the delta method.

    The derivatives are central differences of `step` standard errors, along the principal axes of
    the covariance. Their squares then add up to the variance.
    """
    value = function(params)
    variance = np.zeros_like(value)
    for derivative in along_axes(function, params, covariance, step):
        variance += derivative**2
    return value, np.sqrt(variance)


def along_axes(
    function: Callable[[np.ndarray], np.ndarray],
    params: np.ndarray,
    covariance: np.ndarray,
    step: float = DELTA_STEP,
) -> Iterator[np.ndarray]:
    """Yield a function's derivative along each of `principal_axes`, by central differences."""
    for move in with_progress(step * principal_axes(covariance).T, "Standard errors"):
        yield (function(params + move) - function(params - move)) / (2 * step)


def intervals(value: np.ndarray, error: np.ndarray, alpha: float, index: Any) -> pd.DataFrame:
    """Return a table of the columns estimate, se, lower and upper, with Wald intervals."""
    half_width = critical_value(alpha) * error
    columns = {
        "estimate": value,
        "se": error,
        "lower": value - half_width,
        "upper": value + half_width,
    }
    return pd.DataFrame(columns, index=index)


def with_percentiles(table: pd.DataFrame, replicates: np.ndarray, alpha: float) -> pd.DataFrame:
    """Return a table of `intervals` with percentile intervals, if there are replicates."""
    if not len(replicates):
        return table
    lower, upper = np.quantile(replicates, [alpha / 2, 1 - alpha / 2], axis=0)
    return table.assign(lower=lower, upper=upper)


def with_z_tests(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table of `intervals` with the columns z and p, which test against zero."""
    z = table["estimate"] / table["se"].where(table["se"] > 0)
    return table.assign(z=z, p=2 * ndtr(-z.abs()))


def share_intervals(share: np.ndarray, error: np.ndarray, alpha: float) -> dict[str, np.ndarray]:
    """Return se, lower and upper for shares: symmetric in the log-odds, so between 0 and 1."""
    half_width = critical_value(alpha) * error / np.maximum(share * (1 - share), 1e-300)
    odds = np.exp(np.minimum(half_width, 300))
    rest = np.maximum(1 - share, 0)
    lower, upper = share / (share + rest * odds), share * odds / (share * odds + rest)
    return {"se": error, "lower": lower, "upper": upper}


class Hypotheses:
    """Linear hypotheses. One with no variance, or about a parameter on a bound, gets NaN."""

    def __init__(
        self, stated: Any, params: pd.Series, covariance: np.ndarray, on_bound: np.ndarray
    ) -> None:
        from patsy import DesignInfo, PatsyError  # slow to import, like statsmodels

        names = list(params.index)
        try:
            parsed = DesignInfo(names).linear_constraint(stated)
        except (PatsyError, ValueError) as error:
            raise InputError(
                f'cannot test {stated!r}; write it like "{names[0]} = 0" with the parameters\' '
                f"names, or as a matrix with {len(names)} columns ({error})"
            ) from error
        self._effect = parsed.coefs @ params.to_numpy()
        self._covariance = parsed.coefs @ covariance @ parsed.coefs.T
        variance = self._covariance.diagonal()
        testable = (variance > 0) & ~parsed.coefs[:, on_bound].any(axis=1)
        self._error = np.sqrt(np.where(testable, variance, np.nan))
        self._z = (self._effect - parsed.constants.ravel()) / self._error

    def one_by_one(self) -> Any:
        """Return a z test of each."""
        return _contrast(self._z, np.inf, "norm", effect=self._effect, sd=self._error)

    def jointly(self) -> Any:
        """Return their Wald test. Redundant ones are found from correlations, at any scale."""
        statistic, count = np.nan, len(self._z)
        if np.isfinite(self._z).all():
            sizes, axes, _ = spectrum(self._covariance, np.ones(count, dtype=bool))
            kept = sizes > SINGULAR
            statistic = float((self._z @ axes)[kept] ** 2 @ (1 / sizes[kept]))
            count = int(kept.sum())
        return _contrast(statistic, count, "chi2", chi2=statistic, dist_args=(count,))


def _contrast(statistic: Any, freedom: float, distribution: str, **more: Any) -> Any:
    from statsmodels.stats.contrast import ContrastResults

    return ContrastResults(statistic=statistic, df_denom=freedom, distribution=distribution, **more)
