"""The loop's model of a black box, where steps must heed constraints, limits or whole numbers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from ..core.feasible_set import FeasibleSet
from ..core.model import Model
from ..core.objective import Array, details_of
from .fit import Fit
from .lattice import best_step


@dataclass(frozen=True)
class RestrictedModel(Model):
    """The model of the Lagrangian. Its curvature counts only along the active set."""

    @property
    def fit(self) -> Fit:
        return details_of(self.evaluation, Fit)

    def minimizer(
        self, radius: float, tolerance: float, direction: Array | None = None
    ) -> tuple[Array, float]:
        """Return the step's end, and minus the size of its change, as `BlackBox.compare` needs."""
        x = best_step(self.fit.subproblem(radius)).x
        return x, -abs(self.fit.local.change(x))

    @property
    def active_normals(self) -> Array:
        return self.fit.active_normals

    @property
    def has_free_directions(self) -> bool:
        return bool(free_directions(self).size)

    @cached_property
    def reduced_spectrum(self) -> tuple[Array, Array]:
        basis = free_directions(self)
        values, vectors = np.linalg.eigh(basis.T @ self.hessian @ basis)
        return values, basis @ vectors

    @cached_property
    def constraint_covariance(self) -> Array | None:
        """What the errors in the levels of the active limits add to the covariance of x."""
        fit = self.fit
        active = [x for x, y in zip(fit.limits, fit.relaxed.of_limits, strict=True) if y > 0]
        variances = np.array([fit.of_output(each.output).value_variance for each in active])
        return self.limit_sensitivity * variances @ self.limit_sensitivity.T

    @cached_property
    def limit_sensitivity(self) -> Array:
        """The derivative of the minimizer in each active limit, a column each."""
        extents, count = self.fit.region.extents * self.free, (self.fit.relaxed.of_limits > 0).sum()
        normals = self.active_normals * extents
        lengths = np.linalg.norm(normals, axis=1) + 1e-300
        across = (extents[:, None] * np.linalg.pinv(normals / lengths[:, None]) / lengths)[
            :, :count
        ]
        return across - self.solve(self.fit.hessian @ across)


def free_directions(model: Model) -> Array:
    """Return a basis of the steps that keep the active set. It is orthonormal in the region."""
    region = details_of(model.evaluation, Fit).region
    basis = region.axes @ np.linalg.qr(region.metric[:, model.free])[0]
    normals = model.active_normals @ basis
    if not normals.size:
        return basis
    return basis @ null_space(normals / (np.linalg.norm(normals, axis=1)[:, None] + 1e-300))


class Restrictions(FeasibleSet):
    """Gives the loop a `RestrictedModel` wherever a fit needs one."""

    def constrain(self, model: Model, n: int) -> Model:
        if not details_of(model.evaluation, Fit).is_restricted:
            return model
        return RestrictedModel(
            model.x, model.evaluation, model.gradient, model.hessian, model.options
        )

    def result_fields(self, model: Model) -> dict[str, Array]:
        return {"jac": details_of(model.evaluation, Fit).objective.gradient}
