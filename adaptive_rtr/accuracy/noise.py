"""Signal and noise at one point, over the variables that no bound holds."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.model import Model
from ..core.objective import Array

#: A bound holds a variable for certain once the gradient is this many standard errors from zero.
FIRMLY_HELD = 3.0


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
    """The square roots of the diagonal of H⁻¹CH⁻¹."""
    covariance = model.evaluation.gradient_covariance
    if covariance is None:
        return np.zeros_like(model.x)
    model = loosened(model)
    if isinstance(covariance, Replicated):
        return np.linalg.norm(model.solve(covariance.rows.T), axis=1)
    return np.sqrt(np.abs(np.diag(model.solve(model.solve(covariance).T))))


def loosened(model: Model) -> Model:
    """The model with those variables set free that another sample might lift off their bound."""
    covariance = model.evaluation.gradient_covariance
    if covariance is None or model.free.all():
        return model
    doubtful = np.abs(model.gradient) < FIRMLY_HELD * np.sqrt(np.abs(covariance.diagonal()))
    return replace(model, gradient=np.where(doubtful & ~model.free, 0.0, model.gradient))
