"""Signal and noise at one point, over the variables that no bound holds."""

from typing import NamedTuple

import numpy as np

from ..core.model import Model
from ..core.objective import Array


class Replicated(NamedTuple):
    """A large covariance: rows whose outer products sum to it, and its diagonal."""

    rows: Array
    variances: Array

    def diagonal(self) -> Array:
        return self.variances

    def __matmul__(self, vector: Array) -> Array:
        return (self.rows @ vector) @ self.rows


def signal(model: Model) -> float:
    """gᵀH⁻¹g: twice the decrease left on this sample."""
    return max(float(model.gradient @ model.solve(model.gradient)), 0.0)


def noise(model: Model) -> float:
    """tr(H⁻¹C): twice what sampling error costs."""
    covariance = model.evaluation.gradient_covariance
    if covariance is None:
        return 0.0
    if isinstance(covariance, Replicated):
        return max(float(np.vdot(covariance.rows.T, model.solve(covariance.rows.T))), 0.0)
    basis = model.conjugate_basis
    return max(float(np.vdot(basis, covariance @ basis)), 0.0)


def minimizer_error(model: Model) -> Array:
    return with_shift(model, error_from_gradient(model))


def error_from_gradient(model: Model) -> Array:
    """The square roots of the diagonal of H⁻¹CH⁻¹."""
    covariance = model.evaluation.gradient_covariance
    if covariance is None:
        return np.zeros_like(model.x)
    model = model.loosened
    if isinstance(covariance, Replicated):
        return np.linalg.norm(model.solve(covariance.rows.T), axis=1)
    return np.sqrt(np.abs(np.diag(model.solve(model.solve(covariance).T))))


def with_shift(model: Model, errors: Array) -> Array:
    """With what the noise of constraints adds."""
    shift = model.loosened.shift_variance
    return np.sqrt((errors**2 + shift).clip(min=0)) if shift.any() else errors
