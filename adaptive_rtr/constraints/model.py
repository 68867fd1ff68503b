"""The quadratic model at a feasible point: the Lagrangian's, along the face that holds it."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np

from ..core.bounds import Box, Mask
from ..core.model import FIRMLY_HELD, FLAT, Model
from ..core.objective import Array, Evaluation
from .face import DEPENDENT, Face, null_space
from .qp import TOLERANCE
from .restore import pulled_back
from .step import constrained_step

#: The way back to the constraints may be this many times the step.
FARTHEST_BACK = 1.0
#: Multipliers within this share of each other give the same Lagrangian.
SAME_MULTIPLIER = 0.2
#: Slopes from forward differences are the same within this share of their terms.
SAME_SLOPE = 1e-6
#: The curvature has curbed a step if it took back this share of the slope.
CURBED = 0.5


@dataclass(frozen=True)
class FaceModel(Model):
    """Its value, gradient and Hessian are the Lagrangian's, and its trust region is a cube."""

    face: Face = field(kw_only=True)
    #: The constraints' values at any point, on this sample.
    values: Callable[[Array], Array] = field(kw_only=True)
    #: The rows that are not linear.
    curved: Mask = field(kw_only=True)
    #: The sampling covariance of the gradient followed by the constraints, if any is a mean.
    covariance: Array | None = field(kw_only=True)

    @property
    def has_freedom(self) -> bool:
        return bool(self.face.tangent.size)

    @property
    def normals(self) -> Array:
        return self.face.polytope.normals[self.face.held] / self.options.scale

    @property
    def unconstrained(self) -> Model:
        """Stiffened across the face, where the Lagrangian need have no curvature at all."""
        plain = Model(*(getattr(self, each.name) for each in fields(Model)))
        scale = self.options.scale
        hessian = self.hessian if self.secant is None else self.secant.matrix
        stiffness = np.abs(hessian.diagonal() * scale**2).mean()
        return replace(plain, hessian=hessian + stiffness * self.normals.T @ self.normals)

    def length(self, step: Array) -> float:
        return float(np.abs(step / self.options.scale).max())

    def minimizer(
        self, radius: float, tolerance: float, downhill: Array | None = None
    ) -> tuple[Array, float]:
        face, scale, box = self.face, self.options.scale, self.options.box
        if not radius:
            return self.x, 0.0
        with np.errstate(over="ignore"):
            lower, upper = face.polytope.lower / radius, face.polytope.upper / radius
        step, change = constrained_step(
            self._quadratic.scaled(radius * scale),
            radius * face.forces,
            face.held,
            face.polytope._replace(lower=lower, upper=upper),
            None if downhill is None else downhill / scale,
        )
        near = TOLERANCE * np.abs(step).max()
        room = Box(lower[: step.size] + near, upper[: step.size] - near)
        return self._landing(step, room, box.project(self.x + radius * scale * step)), change

    def resembles(self, other: Model) -> bool:
        ours, theirs = self.face.multipliers, other.evaluation.face.multipliers
        alike = np.abs(ours - theirs) <= SAME_MULTIPLIER * np.abs(ours)
        return bool(alike[self.curved].all())

    def landed(self, x: Array) -> Array | None:
        """On the limits that the step was meant to end on or, failing that, just feasible."""
        rows, step = self.face.rows, x - self.x
        aimed = rows.values + rows.jacobian @ step
        reach = rows.slack + TOLERANCE * np.abs(rows.jacobian) @ np.abs(step)
        touching = (np.abs(aimed - rows.limits) <= reach) & rows.jacobian.any(axis=1)
        on_bound = ~self.options.box.interior(x)
        for aim, held in ((rows.pinned(touching), on_bound), (rows, np.zeros_like(on_bound))):
            with np.errstate(all="ignore"):
                found = pulled_back(aim, self.values, x, held)
            if found is not None and self.length(found.x - x) <= self._allowed(step):
                return found.x
        return None

    def released(self, x: Array) -> float:
        if not self.face.multipliers.any():
            return 0.0
        there = replace(self.face.rows, x=x, values=self.values(x))
        still = np.where(self.face.multipliers > 0, there.touching[1], there.touching[0])
        return float(self.face.penalty(there.values)[~still].sum())

    def slope_change(self, step: Array, evaluation: Evaluation) -> Array:
        """Both ends take the new multipliers."""
        multipliers, jacobian = evaluation.face.multipliers, self.face.rows.jacobian
        change = super().slope_change(step, evaluation)
        change -= (multipliers - self.face.multipliers) @ jacobian
        blur = SAME_SLOPE * (np.abs(multipliers) @ np.abs(jacobian) + np.abs(self.gradient))
        if evaluation.gradient_covariance is None or (np.abs(change) > blur).any():
            return change
        # Between a sample's kinks there is no curvature. That matters only if it curbed the step.
        cut_short = self.curvature(step) > CURBED * abs(step @ self.gradient)
        return np.zeros_like(step) if cut_short else self.hessian @ step

    @cached_property
    def downhill(self) -> Array | None:
        """One that leaves no row which touches without holding; or failing that, keeps to all."""
        normals, lower, upper, _ = self.face.polytope
        for binding in (self.face.held, (lower == 0) | (upper == 0)):
            values, vectors = self._spectrum_on(null_space(normals[binding]))
            if not len(values) or values[0] >= -FLAT * max(values[-1], 1):
                return None
            for direction in (vectors[:, 0], -vectors[:, 0]):
                unit = direction / self.length(direction)
                rates = normals @ (unit / self.options.scale)
                if not (
                    (rates > DEPENDENT) & (upper == 0) | (rates < -DEPENDENT) & (lower == 0)
                ).any():
                    return unit
        return None

    @property
    def loosened(self) -> Model:
        covariance, face = self.evaluation.gradient_covariance, self.face
        if covariance is None:
            return self
        responses = (
            np.linalg.pinv(face.polytope.normals[face.held].T, DEPENDENT) * self.options.scale
        )
        errors = np.zeros_like(face.forces)
        errors[face.held] = np.sqrt(np.abs(np.vecdot(responses @ covariance, responses)))
        doubtful = (np.abs(face.forces) < FIRMLY_HELD * errors) & ~face.equalities
        gradient = np.where(doubtful[: self.x.size], 0.0, self.gradient)
        return replace(self, gradient=gradient, face=replace(face, held=face.held & ~doubtful))

    @cached_property
    def shift_variance(self) -> Array:
        """An error in a held mean moves the face, and then the minimum along it."""
        face, count = self.face, self.x.size
        if self.covariance is None:
            return np.zeros(count)
        across = np.zeros((count, len(face.held)))
        across[:, face.held] = np.linalg.pinv(face.polytope.normals[face.held], DEPENDENT)
        across = (self.options.scale[:, None] * across / face.polytope.lengths)[:, count:]
        along = self.solve(np.eye(count))
        moves = np.c_[along, across - self.solve(self.hessian @ across)]
        alone = np.vecdot(along @ self.covariance[:count, :count], along)
        return np.vecdot(moves @ self.covariance, moves) - alone

    @cached_property
    def _free_spectrum(self) -> tuple[Array, Array]:
        return self._spectrum_on(self.face.tangent)

    def _spectrum_on(self, tangent: Array) -> tuple[Array, Array]:
        basis = self.options.scale[:, None] * tangent
        hessian = basis.T @ self.hessian @ basis
        units = np.sqrt(np.abs(np.diag(hessian)))
        typical = np.sqrt(np.abs(self._quadratic.scaled(self.options.scale).hessian).max())
        units = np.maximum(units, DEPENDENT * typical) if typical else np.ones_like(units)
        values, vectors = np.linalg.eigh(hessian / np.outer(units, units))
        return values, basis @ (vectors / units[:, None])

    def _allowed(self, step: Array) -> float:
        """A row may be a slack from its limit, however short the step."""
        slack = self.face.rows.slack / self.face.polytope.lengths[step.size :]
        return FARTHEST_BACK * self.length(step) + 2 * float(slack.max())
