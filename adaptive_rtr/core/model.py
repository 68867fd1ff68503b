"""The quadratic model of the objective around one point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .objective import Array, Evaluation
from .subproblems.more_sorensen import more_sorensen

#: Eigenvalues of the Hessian, scaled to a unit diagonal, count as zero below this share.
FLAT = 1e-10


@dataclass(frozen=True)
class Model:
    """m(x + s) = f + gᵀs + ½sᵀHs, trusted within a ball in the variables x / scale."""

    x: Array
    evaluation: Evaluation
    gradient: Array
    hessian: Array
    scale: Array

    #: Whether the curvature comes from secant pairs, of which ρ̃ says nothing.
    quasi_newton = False

    @property
    def value(self) -> float:
        return self.evaluation.value

    def change(self, step: Array) -> float:
        """m(x + step) − m(x)."""
        return float(step @ (self.gradient + 0.5 * (self.hessian @ step)))

    def length(self, step: Array) -> float:
        return float(np.linalg.norm(step / self.scale))

    def minimizer(self, radius: float) -> Array:
        """The point of the trust region where the model is lowest."""
        scale = self.scale
        scaled = more_sorensen(self.gradient * scale, self.hessian * np.outer(scale, scale), radius)
        return self.x + scale * scaled

    @property
    def gradient_norm(self) -> float:
        return float(np.linalg.norm(self.gradient))

    @property
    def convex(self) -> bool:
        """Whether H is positive semidefinite, to within round-off."""
        values, _ = self._spectrum
        return bool(values[0] >= -FLAT * values[-1])

    def solve(self, right: Array) -> Array:
        """H⁻¹ times a vector or matrix, with H made positive definite."""
        values, vectors = self._spectrum
        sizes = np.maximum(np.abs(values), FLAT * max(np.abs(values).max(), 1.0))
        return (vectors / sizes) @ (vectors.T @ right)

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        """Taken with a unit diagonal, so that no variable looks flat because of its units."""
        diagonal = np.sqrt(np.abs(np.diag(self.hessian)))
        units = np.where(diagonal > 0, diagonal, 1 / self.scale)
        values, vectors = np.linalg.eigh(self.hessian / np.outer(units, units))
        return values, vectors / units[:, None]
