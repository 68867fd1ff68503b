"""Signal, noise and standard errors at one point, in the null space of the active set.

Here g is the gradient, H the Hessian, and C the sampling covariance of g.
"""

from typing import NamedTuple

import numpy as np

from ..core.model import Model
from ..core.objective import Array


class FactoredCovariance(NamedTuple):
    """A covariance too large to store: rows whose outer products sum to it, and its diagonal."""

    rows: Array
    variances: Array

    def diagonal(self) -> Array:
        return self.variances

    def __matmul__(self, vector: Array) -> Array:
        return (self.rows @ vector) @ self.rows


def signal(model: Model) -> float:
    """Return the squared Newton decrement gᵀH⁻¹g, which is twice the decrease left on this sample.

    See Boyd and Vandenberghe (2004), section 9.5.
    """
    return max(float(model.gradient @ model.solve(model.gradient)), 0.0)


def noise(model: Model) -> float:
    """Return tr(H⁻¹C), which is twice the expected optimality gap due to sampling error."""
    covariance = model.evaluation.gradient_covariance
    if covariance is None:
        return 0.0
    if isinstance(covariance, FactoredCovariance):
        return max(float(np.vdot(covariance.rows.T, model.solve(covariance.rows.T))), 0.0)
    basis = model.conjugate_basis
    return max(float(np.vdot(basis, covariance @ basis)), 0.0)


def minimizer_error(model: Model) -> Array:
    """Return the standard errors of the sample's minimizer, from the gradient and constraints."""
    return with_constraint_noise(model, error_from_gradient(model))


def error_from_gradient(model: Model) -> Array:
    """Return the roots of the diagonal of the sandwich covariance H⁻¹CH⁻¹.

    It is the asymptotic covariance of a sample average's minimizer: see Shapiro, Dentcheva and
    Ruszczyński (2009).
    """
    covariance = model.evaluation.gradient_covariance
    if covariance is None:
        return np.zeros_like(model.x)
    model = model.relaxed
    if isinstance(covariance, FactoredCovariance):
        return np.linalg.norm(model.solve(covariance.rows.T), axis=1)
    return np.sqrt(np.abs(np.diag(model.solve(model.solve(covariance).T))))


def with_constraint_noise(model: Model, errors: Array) -> Array:
    """Return these standard errors with the noise of sampled constraints added."""
    added = model.relaxed.constraint_covariance
    return errors if added is None else np.sqrt((errors**2 + added.diagonal()).clip(min=0))


@np.errstate(all="ignore")
def minimizer_covariance(model: Model, x_se: Array) -> Array | None:
    """Return the covariance that has these standard errors, and the sandwich's correlations.

    It is None if the variables are too many for a dense matrix. Where a standard error is not
    finite, that variable's covariances with the others are NaN.
    """
    covariance, model = model.evaluation.gradient_covariance, model.relaxed
    if model.limited_memory or isinstance(covariance, FactoredCovariance):
        return None
    sandwich = np.zeros((x_se.size, x_se.size))
    if covariance is not None and np.isfinite(x_se).any():
        added = model.constraint_covariance
        sandwich = model.solve(model.solve(covariance).T) + (0 if added is None else added)
    factors = np.where(sandwich.diagonal() > 0, x_se / np.sqrt(sandwich.diagonal()), 0 * x_se)
    factors[~np.isfinite(x_se)] = np.nan
    found = (sandwich + sandwich.T) / 2 * np.outer(factors, factors)
    np.fill_diagonal(found, x_se**2)
    return found
