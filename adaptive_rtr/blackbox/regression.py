"""A quadratic by weighted least squares, in coordinates u in which the region is the unit ball."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.objective import Array

#: The ridge penalties tried, three to a decade, relative to the largest eigenvalue of the penalized
#: terms' moments. They range from no effect to equal curvature in all directions.
PENALTIES = np.geomspace(1e-9, 1e3, 37)
#: That eigenvalue counts as at least this share of the total weight, since it may be round-off.
LEAST_EIGENVALUE = 1e-3
#: Directions of the unpenalized terms with less than this share of the moments are left at zero.
SINGULAR_SHARE = 1e-12


def terms(u: Array) -> Array:
    """Return the design matrix: 1, u and |u|²/2, then the terms for unequal curvature."""
    size = u.shape[1]
    rows, columns = np.triu_indices(size, 1)
    squares = u**2 / 2
    mean = squares.mean(axis=1, keepdims=True)
    mixed = u[:, rows] * u[:, columns] / 2**0.5
    return np.hstack([np.ones_like(mean), u, size * mean, squares - mean, mixed])


@dataclass(frozen=True)
class Regression:
    """A ridge regression that shrinks towards equal curvature in all directions.

    That is a fair prior, because the region follows the Hessian. The penalty is chosen by the
    marginal likelihood (empirical Bayes). This lets a model of 30 variables be fitted to fewer
    points than it has terms.
    """

    size: int
    coefficients: Array
    #: The coefficients are this matrix times the values.
    influence: Array
    residuals: Array
    leverages: Array

    @classmethod
    def fit(
        cls,
        u: Array,
        values: Array,
        weights: Array,
        regularized: bool,
        whitened: Callable[[Array], Array] = lambda columns: columns,
    ) -> Regression:
        """Fit the values at the rows of `u`. Unless `regularized`, the least penalty is used.

        If the errors are correlated, `whitened` transforms columns so that they are not. The
        influence, the residuals and the leverages are then those of the transformed rows.
        """
        k = u.shape[1] + 2  # the first k terms are not penalized
        level, roots = values[np.argmax(weights)], np.sqrt(weights)
        columns = whitened(np.c_[terms(u), values - level])
        design, values = columns[:, :-1], columns[:, -1]
        weighted, target = design * roots[:, None], values * roots
        moments, right = weighted.T @ weighted, weighted.T @ target
        # They are partialled out, and the rest is diagonalized, so that all penalties cost little.
        inverse = np.linalg.pinv(moments[:k, :k], SINGULAR_SHARE, hermitian=True)
        explained = inverse @ moments[:k, k:]
        spectrum, axes = np.linalg.eigh(moments[k:, k:] - moments[k:, :k] @ explained)
        spectrum, directions = spectrum.clip(min=0), np.vstack([-explained @ axes, axes])
        residual = target - weighted[:, :k] @ (inverse @ right[:k])
        largest = max(spectrum[-1], LEAST_EIGENVALUE * weights.sum())
        penalties = (PENALTIES if regularized else PENALTIES[:1]) * largest
        count = max(weights.sum() - k, 1.0)
        penalty = _best_penalty(
            penalties, spectrum, directions.T @ right, float(residual @ residual), count
        )
        solver = (directions / (spectrum + penalty)) @ directions.T
        solver[:k, :k] += inverse
        influence = solver @ (weighted.T * roots)
        coefficients = influence @ values
        residuals = values - design @ coefficients
        coefficients[0] += level
        leverages = np.einsum("ij,ji->i", design, influence)
        return cls(u.shape[1], coefficients, influence, residuals, leverages)

    @property
    def value(self) -> float:
        return float(self.coefficients[0])

    @property
    def gradient(self) -> Array:
        return self.coefficients[1 : self.size + 1]

    @cached_property
    def hessian(self) -> Array:
        mean, own, mixed = np.split(self.coefficients[self.size + 1 :], [1, self.size + 1])
        upper = np.zeros((self.size, self.size))
        upper[np.triu_indices(self.size, 1)] = mixed / 2**0.5
        return upper + upper.T + np.diag(mean + own - own.mean())

    def covariance(self, variances: Array | float) -> Array:
        """Return the covariance of the value, gradient and mean curvature.

        `variances` has the variance of the value at each point, or one for them all.
        """
        rows = self.influence[: self.size + 2]
        return (rows * variances) @ rows.T


def _best_penalty(
    penalties: Array, spectrum: Array, right: Array, squares: float, count: float
) -> float:
    """Return the penalty of highest marginal likelihood, with the noise variance profiled out."""
    column = penalties[:, None]
    residual = squares - np.sum(right**2 / (spectrum + column), axis=1)
    residual = residual.clip(min=SINGULAR_SHARE * squares + sys.float_info.min)
    deviances = count * np.log(residual) + np.log1p(spectrum / column).sum(axis=1)
    return float(penalties[np.argmin(deviances)])
