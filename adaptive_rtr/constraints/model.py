"""The quadratic model at a feasible point: the Lagrangian's, reduced to the active set."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..core.bounds import Box, Mask
from ..core.model import SURELY_ACTIVE, ZERO_EIGENVALUE, Model
from ..core.objective import Array, Evaluation
from .active_set import RANK_TOLERANCE, ActiveSet, null_space
from .qp import QP_TOLERANCE
from .restoration import restore_feasibility
from .subproblem import constrained_step

#: Restoration may move a trial point by this many times the step. Beyond that, the model's
#: prediction says nothing of where it ends.
MAX_RESTORATION = 1.0
#: Multipliers within this share of each other give the same Lagrangian, as far as a measured
#: Hessian can tell.
SAME_MULTIPLIER = 0.2
#: Gradients by forward differences are the same within this share of their terms.
SAME_GRADIENT = 1e-6
#: The curvature has limited a step if it cancelled this share of the derivative along it.
LIMITING_CURVATURE = 0.5


@dataclass(frozen=True)
class ConstrainedModel(Model):
    """A model with the Lagrangian's value, gradient and Hessian. Its trust region is a cube."""

    active_set: ActiveSet = field(kw_only=True)
    #: The constraints' values at any point, on this sample.
    values: Callable[[Array], Array] = field(kw_only=True)
    #: The rows that are not linear.
    nonlinear: Mask = field(kw_only=True)
    #: The sampling covariance of the gradient followed by the constraints, if any is a mean.
    covariance: Array | None = field(kw_only=True)

    @property
    def has_free_directions(self) -> bool:
        return bool(self.active_set.tangent.size)

    @property
    def active_normals(self) -> Array:
        return self.active_set.polytope.normals[self.active_set.active] / self.options.scale

    @property
    def unconstrained(self) -> Model:
        """A model with curvature added along the active normals, where there may be none."""
        normals, scale = self.active_normals, self.options.scale
        hessian = self.hessian if self.secant is None else self.secant.matrix
        stiffness = np.abs(hessian.diagonal() * scale**2).mean()
        stiffened = hessian + stiffness * normals.T @ normals
        return Model(self.x, self.evaluation, self.gradient, stiffened, self.options, self.secant)

    def length(self, step: Array) -> float:
        return float(np.abs(step / self.options.scale).max())

    def minimizer(
        self, radius: float, tolerance: float, direction: Array | None = None
    ) -> tuple[Array, float]:
        active_set, scale, box = self.active_set, self.options.scale, self.options.box
        if not radius:
            return self.x, 0.0
        with np.errstate(over="ignore"):
            lower, upper = active_set.polytope.lower / radius, active_set.polytope.upper / radius
        step, change = constrained_step(
            self.quadratic.scaled(radius * scale),
            radius * active_set.normal_multipliers,
            active_set.active,
            active_set.polytope._replace(lower=lower, upper=upper),
            None if direction is None else direction / scale,
        )
        near = QP_TOLERANCE * np.abs(step).max()
        room = Box(lower[: step.size] + near, upper[: step.size] - near)
        return self.snap_to_bounds(step, room, box.project(self.x + radius * scale * step)), change

    def same_lagrangian(self, other: Model) -> bool:
        ours, theirs = self.active_set.multipliers, other.evaluation.face.multipliers
        alike = np.abs(ours - theirs) <= SAME_MULTIPLIER * np.abs(ours)
        return bool(alike[self.nonlinear].all())

    def restore(self, x: Array) -> Array | None:
        """Restore a trial point to feasibility. Return None if that fails.

        It first tries to end on the limits that the step was meant to reach, and then anywhere
        feasible.
        """
        linearized, step = self.active_set.linearization, x - self.x
        predicted = linearized.values + linearized.jacobian @ step
        reach = linearized.tolerance + QP_TOLERANCE * np.abs(linearized.jacobian) @ np.abs(step)
        has_gradient = linearized.jacobian.any(axis=1)
        touching = (np.abs(predicted - linearized.limits) <= reach) & has_gradient
        on_bound = ~self.options.box.interior(x)
        for aim, fixed in (
            (linearized.with_equalities(touching), on_bound),
            (linearized, np.zeros_like(on_bound)),
        ):
            with np.errstate(all="ignore"):
                found = restore_feasibility(aim, self.values, x, fixed)
            if found is not None and self.length(found.x - x) <= self._longest_restoration(step):
                return found.x
        return None

    def released_penalty(self, x: Array) -> float:
        if not self.active_set.multipliers.any():
            return 0.0
        there = replace(self.active_set.linearization, x=x, values=self.values(x))
        at_lower, at_upper = there.touching
        still_active = np.where(self.active_set.multipliers > 0, at_upper, at_lower)
        return float(self.active_set.penalty(there.values)[~still_active].sum())

    def gradient_change(self, step: Array, evaluation: Evaluation) -> Array:
        """Return y of the secant pair, with the new multipliers at both ends of the step."""
        multipliers, jacobian = evaluation.face.multipliers, self.active_set.linearization.jacobian
        change = super().gradient_change(step, evaluation)
        change -= (multipliers - self.active_set.multipliers) @ jacobian
        rounding = SAME_GRADIENT * (np.abs(multipliers) @ np.abs(jacobian) + np.abs(self.gradient))
        if evaluation.gradient_covariance is None or (np.abs(change) > rounding).any():
            return change
        # Between a sample's kinks there is no curvature. That matters only if it limited the step.
        cut_short = self.curvature(step) > LIMITING_CURVATURE * abs(step @ self.gradient)
        return np.zeros_like(step) if cut_short else self.hessian @ step

    @cached_property
    def negative_curvature(self) -> Array | None:
        """A feasible direction of negative curvature, of unit length, or None.

        It is sought in the null space of the active set, and then in that of every row that touches
        a limit.
        """
        normals, lower, upper, _ = self.active_set.polytope
        for binding in (self.active_set.active, (lower == 0) | (upper == 0)):
            values, vectors = self._spectrum_on(null_space(normals[binding]))
            if not len(values) or values[0] >= -ZERO_EIGENVALUE * max(values[-1], 1):
                return None
            for direction in (vectors[:, 0], -vectors[:, 0]):
                unit = direction / self.length(direction)
                rates = normals @ (unit / self.options.scale)
                crosses_upper = (rates > RANK_TOLERANCE) & (upper == 0)
                crosses_lower = (rates < -RANK_TOLERANCE) & (lower == 0)
                if not (crosses_upper | crosses_lower).any():
                    return unit
        return None

    @property
    def relaxed(self) -> Model:
        covariance, active_set = self.evaluation.gradient_covariance, self.active_set
        if covariance is None:
            return self
        # The derivatives of the multipliers in the gradient give their standard errors.
        normals = active_set.polytope.normals[active_set.active]
        responses = np.linalg.pinv(normals.T, RANK_TOLERANCE) * self.options.scale
        errors = np.zeros_like(active_set.normal_multipliers)
        errors[active_set.active] = np.sqrt(np.abs(np.vecdot(responses @ covariance, responses)))
        is_small = np.abs(active_set.normal_multipliers) < SURELY_ACTIVE * errors
        uncertain = is_small & ~active_set.equalities
        gradient = np.where(uncertain[: self.x.size], 0.0, self.gradient)
        smaller = replace(active_set, active=active_set.active & ~uncertain)
        return replace(self, gradient=gradient, active_set=smaller)

    @cached_property
    def constraint_covariance(self) -> Array | None:
        """What sampled constraints add to the minimizer's covariance, by the delta method.

        An error in an active mean moves the constraint's surface, and the minimum along that.
        """
        active_set, count = self.active_set, self.x.size
        if self.covariance is None:
            return None
        across = np.zeros((count, len(active_set.active)))
        across[:, active_set.active] = np.linalg.pinv(
            active_set.polytope.normals[active_set.active], RANK_TOLERANCE
        )
        across = (self.options.scale[:, None] * across / active_set.polytope.lengths)[:, count:]
        along = self.solve(np.eye(count))
        sensitivities = np.c_[along, across - self.solve(self.hessian @ across)]
        from_gradient = along @ self.covariance[:count, :count] @ along.T
        return sensitivities @ self.covariance @ sensitivities.T - from_gradient

    @cached_property
    def reduced_spectrum(self) -> tuple[Array, Array]:
        return self._spectrum_on(self.active_set.tangent)

    def _spectrum_on(self, tangent: Array) -> tuple[Array, Array]:
        """Return the eigenvalues and directions of the Hessian, reduced to these columns."""
        basis = self.options.scale[:, None] * tangent
        hessian = basis.T @ self.hessian @ basis
        roots = np.sqrt(np.abs(np.diag(hessian)))
        typical = np.sqrt(np.abs(self.quadratic.scaled(self.options.scale).hessian).max())
        roots = np.maximum(roots, RANK_TOLERANCE * typical) if typical else np.ones_like(roots)
        values, vectors = np.linalg.eigh(hessian / np.outer(roots, roots))
        return values, basis @ (vectors / roots[:, None])

    def _longest_restoration(self, step: Array) -> float:
        """Return how far restoration may move the end of a step, the rows' tolerances included."""
        row_lengths = self.active_set.polytope.lengths[step.size :]
        tolerance = self.active_set.linearization.tolerance / row_lengths
        return MAX_RESTORATION * self.length(step) + 2 * float(tolerance.max())
