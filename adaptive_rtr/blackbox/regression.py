"""A quadratic by weighted least squares, in coordinates u in which the region is the unit ball."""

import sys
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.objective import Array

#: The penalties tried, relative to the largest eigenvalue of the penalized terms' moments, which
#: counts as at least this share of the total weight.
PENALTIES = np.geomspace(1e-9, 1e3, 37)
LEAST_SPECTRUM = 1e-3
#: Directions of the unpenalized terms with less than this share of the moments are left at zero.
UNDETERMINED = 1e-12


def terms(u: Array) -> Array:
    """1, u and |u|²/2, and then the terms by which curvature differs between directions."""
    size = u.shape[1]
    rows, columns = np.triu_indices(size, 1)
    squares = u**2 / 2
    mean = squares.mean(axis=1, keepdims=True)
    crossed = u[:, rows] * u[:, columns] / 2**0.5
    return np.hstack([np.ones_like(mean), u, size * mean, squares - mean, crossed])


@dataclass(frozen=True)
class Regression:
    """The region follows the Hessian, so equal curvature in all directions is the prior guess.

    How far the fit may depart from it is left to the marginal likelihood. That is what lets
    a model of 30 variables be fitted to fewer points than it has terms.
    """

    size: int
    coefficients: Array
    #: The coefficients are this matrix times the values.
    influence: Array
    residuals: Array
    leverages: Array

    @classmethod
    def fit(cls, u: Array, values: Array, weights: Array, guided: bool) -> "Regression":
        """Unless `guided`, the guess only settles what the points leave open."""
        plain, design, roots = u.shape[1] + 2, terms(u), np.sqrt(weights)
        level = values[np.argmax(weights)]
        weighted, target = design * roots[:, None], (values - level) * roots
        moments, right = weighted.T @ weighted, weighted.T @ target
        inverse = np.linalg.pinv(moments[:plain, :plain], UNDETERMINED, hermitian=True)
        explained = inverse @ moments[:plain, plain:]
        spectrum, axes = np.linalg.eigh(
            moments[plain:, plain:] - moments[plain:, :plain] @ explained
        )
        spectrum, directions = spectrum.clip(min=0), np.vstack([-explained @ axes, axes])
        left = target - weighted[:, :plain] @ (inverse @ right[:plain])
        penalties = PENALTIES[: None if guided else 1] * max(
            spectrum[-1], LEAST_SPECTRUM * weights.sum()
        )
        count = max(weights.sum() - plain, 1.0)
        penalty = _likeliest(penalties, spectrum, directions.T @ right, left @ left, count)
        solver = (directions / (spectrum + penalty)) @ directions.T
        solver[:plain, :plain] += inverse
        influence = solver @ (weighted.T * roots)
        coefficients = influence @ (values - level)
        residuals = values - level - design @ coefficients
        coefficients[0] += level
        return cls(
            u.shape[1], coefficients, influence, residuals, np.einsum("ij,ji->i", design, influence)
        )

    @property
    def value(self) -> float:
        return float(self.coefficients[0])

    @property
    def gradient(self) -> Array:
        return self.coefficients[1 : self.size + 1]

    @cached_property
    def hessian(self) -> Array:
        mean, own, crossed = np.split(self.coefficients[self.size + 1 :], [1, self.size + 1])
        upper = np.zeros((self.size, self.size))
        upper[np.triu_indices(self.size, 1)] = crossed / 2**0.5
        return upper + upper.T + np.diag(mean + own - own.mean())

    def covariance(self, variances: Array | float) -> Array:
        """Of the value, the gradient and the mean curvature, given that of each point."""
        rows = self.influence[: self.size + 2]
        return (rows * variances) @ rows.T


def _likeliest(
    penalties: Array, spectrum: Array, right: Array, squares: float, count: float
) -> float:
    """By the marginal likelihood, with the variance of the noise at its best for each."""
    column = penalties[:, None]
    left = squares - np.sum(right**2 / (spectrum + column), axis=1)
    left = left.clip(min=UNDETERMINED * squares + sys.float_info.min)
    return float(
        penalties[np.argmin(count * np.log(left) + np.log1p(spectrum / column).sum(axis=1))]
    )
