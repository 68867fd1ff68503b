"""The quadratic model of the objective around one point."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.linalg.blas import dnrm2

from .bounds import Box, Mask
from .objective import Array, Evaluation
from .options import Options
from .secant import LowRank, Secant
from .subproblems.ellipsoid import ellipsoid_step
from .subproblems.more_sorensen import more_sorensen
from .subproblems.projected import projected_step
from .subproblems.quadratic import Quadratic, dot, embed
from .subproblems.truncated_cg import negative_curvature, truncated_cg

#: Eigenvalues of the Hessian, scaled to a unit diagonal, count as zero below this share of the
#: largest. A smaller share would take round-off for curvature.
ZERO_EIGENVALUE = 1e-10
#: A constraint is surely active once its multiplier is this many standard errors from zero. Below
#: that, another sample might release it, and the error bars allow for that.
SURELY_ACTIVE = 3.0
#: With more variables than this, factorizing costs too much, and even a dense Hessian is used
#: only through its products.
LARGEST_FACTORIZED = 1000


@dataclass(frozen=True)
class Model:
    """The model m(x + s) = f + gᵀs + ½sᵀHs, trusted within a ball in the variables x / scale."""

    x: Array
    evaluation: Evaluation
    gradient: Array
    hessian: Any
    options: Options
    #: The quasi-Newton matrix that the next step updates, if the objective gave no Hessian.
    secant: Secant | None = None

    @property
    def value(self) -> float:
        return self.evaluation.value

    @property
    def quasi_newton(self) -> bool:
        """Whether the objective gave no Hessian, so that it is a secant matrix or was measured."""
        return self.secant is not None

    @property
    def limited_memory(self) -> bool:
        return isinstance(self.hessian, LowRank)

    @cached_property
    def free(self) -> Mask:
        """The variables outside the active set of bounds."""
        return self.options.box.inactive(self.x, self.gradient)

    @cached_property
    def gradient_norm(self) -> float:
        """The norm of the gradient in the free, scaled variables."""
        gradient = self.gradient if self.options.box.unbounded else self.gradient * self.free
        return _norm(gradient if self.options.unscaled else gradient * self.options.scale)

    def change(self, step: Array) -> float:
        """Return m(x + step) − m(x)."""
        return self.quadratic.at(step)

    def change_backwards(self, step: Array) -> float:
        """Return m(x − step) − m(x)."""
        return 0.5 * self.curvature(step) - dot(step, self.gradient)

    @property
    def magnitude(self) -> Array:
        """Each variable's size here, in the scales of the objective's own region if it has one."""
        axes = self.evaluation.axes
        return self.options.magnitude(
            self.x, None if axes is None else np.linalg.norm(axes, axis=1)
        )

    def length(self, step: Array) -> float:
        """Return the length of a step, in the norm of the trust region."""
        if self.evaluation.axes is not None:
            return float(np.linalg.norm(np.linalg.solve(self.evaluation.axes, step)))
        return _norm(step if self.options.unscaled else step / self.options.scale)

    def minimizer(
        self, radius: float, tolerance: float, direction: Array | None = None
    ) -> tuple[Array, float]:
        """Solve the trust-region subproblem. Return the point, and the model's change there.

        `tolerance` is the relative residual for conjugate gradients. They and the projected
        searches follow the gradient, and so need a `direction` of negative curvature to leave a
        saddle point.
        """
        box, scale = self.options.box, self.options.scale
        quadratic = self.quadratic if self.options.unscaled else self.quadratic.scaled(scale)
        solve = partial(self._step_in_ball, tolerance=tolerance)
        if self.evaluation.axes is not None:
            room = Box(box.lower - self.x, box.upper - self.x)
            step = ellipsoid_step(self.quadratic, self.evaluation.axes, radius, room)
            x = self.snap_to_bounds(step, room, self.x + step)
            return x, self.change(x - self.x)
        if box.unbounded and not self._factorized and direction is None:
            step, change = truncated_cg(*quadratic, radius, tolerance, self.options.workspace)
            step *= scale
            step += self.x
            return step, change
        if box.unbounded:
            x = self.x + scale * solve(quadratic, radius)
        else:
            room = Box((box.lower - self.x) / scale, (box.upper - self.x) / scale)
            step = projected_step(quadratic, radius, room, solve)
            x = self.snap_to_bounds(step, room, self.x + scale * step)
        points = [x]
        if direction is not None:
            points += [box.project(self.x + sign * radius * direction) for sign in (1, -1)]
        return min(((x, self.change(x - self.x)) for x in points), key=itemgetter(1))

    @cached_property
    def negative_curvature(self) -> Array | None:
        """A direction of unit length and negative curvature that the bounds allow, if any."""
        box = self.options.box
        direction = None if self.limited_memory else self._lowest_direction(self.free)
        if direction is None:
            return None
        candidates = [box.inward(self.x, direction), box.inward(self.x, -direction)]
        if (self.free & ~box.interior(self.x)).any():
            inside = self._lowest_direction(box.interior(self.x))
            candidates += [] if inside is None else [inside]
        normalized = [each / self.length(each) for each in candidates if each.any()]
        best = min(normalized, key=self.curvature)
        return best if self.curvature(best) < 0 else None

    def curvature(self, direction: Array) -> float:
        """Return dᵀHd for the direction d."""
        return dot(direction, self.hessian @ direction)

    @cached_property
    def conjugate_basis(self) -> Array:
        """Columns V over the free variables with VVᵀ = H⁻¹.

        H is first made positive definite, by taking the absolute values of its eigenvalues.
        """
        values, vectors = self.reduced_spectrum
        least = ZERO_EIGENVALUE * np.abs(values).max(initial=1.0)
        return vectors / np.sqrt(np.abs(values).clip(min=least))

    def solve(self, right: Array) -> Array:
        """Return H⁻¹ times a vector or matrix, with H⁻¹ as in `conjugate_basis`."""
        if self.limited_memory:
            return self.hessian.solve(right, self.free)
        return self.conjugate_basis @ (self.conjugate_basis.T @ right)

    @property
    def relaxed(self) -> Model:
        """The model without those active constraints that another sample might release."""
        covariance = self.evaluation.gradient_covariance
        if covariance is None or self.free.all():
            return self
        uncertain = np.abs(self.gradient) < SURELY_ACTIVE * np.sqrt(np.abs(covariance.diagonal()))
        return replace(self, gradient=np.where(uncertain & ~self.free, 0.0, self.gradient))

    # The next members are trivial under bounds alone. `constraints.model` overrides them.

    @property
    def has_free_directions(self) -> bool:
        """Whether the active set leaves x any direction to move in."""
        return bool(self.free.any())

    @property
    def active_normals(self) -> Array:
        """The normals of the active constraints, a row each. Empty if there are only bounds."""
        return np.empty((0, self.x.size))

    @property
    def unconstrained(self) -> Model:
        """A model with bounds alone, along whose directions the Hessian can be measured."""
        return self

    @cached_property
    def constraint_covariance(self) -> Array | None:
        """What the noise of constraints adds to the covariance of the minimizer, if anything."""
        return None

    def same_lagrangian(self, other: Model) -> bool:
        """Return whether another point's Hessian is that of the same function as this one's."""
        return True

    def restore(self, x: Array) -> Array | None:
        """Restore a trial point to feasibility. Return None if that fails."""
        return x

    def released_penalty(self, x: Array) -> float:
        """Return the Lagrangian's terms at `x` for constraints active here but not at `x`.

        Subtracting them leaves the objective's own value there, by which a step is judged.
        """
        return 0.0

    def gradient_change(self, step: Array, evaluation: Evaluation) -> Array:
        """Return y of the secant pair from here to the evaluation at the end of `step`."""
        assert evaluation.gradient is not None
        return evaluation.gradient - self.gradient

    @cached_property
    def quadratic(self) -> Quadratic:
        """The gradient and the Hessian, in the form that the subproblem solvers take."""
        return Quadratic(self.gradient, self.hessian)

    @property
    def _factorized(self) -> bool:
        """Whether the subproblem is solved exactly, and not by conjugate gradients."""
        if self.options.subproblem != "auto":
            return self.options.subproblem == "exact"
        return isinstance(self.hessian, np.ndarray) and self.x.size <= LARGEST_FACTORIZED

    def snap_to_bounds(self, step: Array, room: Box, x: Array) -> Array:
        """Return `x`, exactly on each bound that the step reached. `room` bounds the step."""
        box, reached = self.options.box, [step <= room.lower, step >= room.upper]
        return np.select(reached, [box.lower, box.upper], box.project(x))

    def _step_in_ball(self, quadratic: Quadratic, radius: float, tolerance: float) -> Array:
        if not self._factorized:
            return truncated_cg(*quadratic, radius, tolerance)[0]
        return more_sorensen(quadratic.gradient, quadratic.dense_hessian(), radius)

    def _lowest_direction(self, free: Mask) -> Array | None:
        """Return a direction of negative curvature in these variables, or None."""
        if not free.any():
            return None
        if not self._factorized:
            reduced = self.quadratic.scaled(self.options.scale).restricted(free)
            found = negative_curvature(reduced.hessian, reduced.gradient.size)
            return None if found is None else embed(found, free) * self.options.scale
        values, vectors = self.reduced_spectrum if free is self.free else self._spectrum(free)
        return vectors[:, 0] if values[0] < -ZERO_EIGENVALUE * values[-1] else None

    @cached_property
    def reduced_spectrum(self) -> tuple[Array, Array]:
        """The eigenvalues and directions of the Hessian, reduced to the free variables."""
        return self._spectrum(self.free)

    def _spectrum(self, free: Mask) -> tuple[Array, Array]:
        """Return the eigenvalues and directions of the Hessian in these variables.

        It is first scaled to a unit diagonal, so that no variable looks flat because of its scale.
        """
        hessian, scale = self.quadratic.restricted(free).dense_hessian(), self.options.scale[free]
        roots = np.sqrt(np.abs(np.diag(hessian)))
        typical = math.sqrt(np.abs(hessian * np.outer(scale, scale)).max(initial=0.0)) or 1.0
        roots = np.where(roots > 0, roots, typical / scale)
        values, vectors = np.linalg.eigh(hessian / np.outer(roots, roots))
        return values, embed(vectors / roots[:, None], free)


def _norm(vector: Array) -> float:
    """Return the Euclidean norm.

    `dnrm2` guards against overflow and underflow, at ten times the cost of a dot product.
    """
    square = dot(vector, vector)
    return math.sqrt(square) if 1e-200 < square < math.inf else dnrm2(vector)
