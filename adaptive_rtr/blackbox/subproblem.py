"""The trust-region subproblem under constraints, and under limits on the models of outputs.

The limits are elastic: a step may miss them, at a high price. So where they cannot be met within
the region, the step comes as near as it can (Nocedal and Wright 2006, section 18.5). The exact
constraints hold at every iterate. The problem is small and cheap, so SLSQP solves it as it stands.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from ..core.bounds import Box, Mask
from ..core.objective import Array
from .domain import Domain
from .ellipsoid import Ellipsoid
from .projection import nearest_whole

#: The price of missing a limit, with each model in units of its own change across the region.
PENALTY = 1e3
#: SLSQP's tolerance in the same units, and the distance from a bound that counts as none.
ACCURACY, ON_BOUND = 1e-11, 1e-7


class Quadratics(NamedTuple):
    """Quadratic models around x, a row each: of the objective, then of each limit's excess."""

    x: Array
    values: Array
    gradients: Array
    hessians: Array

    def at(self, points: Array) -> Array:
        """Return the models' values along a last axis, at a point or at rows of them."""
        steps = points - self.x
        bends = np.einsum(
            "...i,kij,...j->...k", steps, self.hessians, steps, optimize=steps.ndim > 1
        )
        return self.values + steps @ self.gradients.T + bends / 2

    def jacobian(self, x: Array) -> Array:
        return self.gradients + self.hessians @ (x - self.x)


class Solution(NamedTuple):
    """The end of a step, with the Lagrange multipliers of the limits and of the constraints."""

    x: Array
    of_limits: Array
    of_constraints: Array


@dataclass(frozen=True)
class Subproblem:
    """Minimize the first of the models within a region around their point."""

    models: Quadratics
    region: Ellipsoid
    domain: Domain

    def with_values(self, values: Array) -> Subproblem:
        """Return the subproblem with the models shifted, to have these values at their point."""
        return replace(self, models=self.models._replace(values=values))

    @cached_property
    def scales(self) -> Array:
        """About how much each model changes across the region."""
        axes, models = self.region.axes, self.models
        changes = np.linalg.norm(models.gradients @ axes, axis=1)
        changes += np.linalg.norm(axes.T @ models.hessians @ axes, axis=(1, 2)) / 2
        changes = np.maximum(changes, ON_BOUND * np.abs(models.values))
        return np.where(changes > 1e-100, changes, 1.0)  # any scale suits a model that is zero

    def merit(self, points: Array) -> Array:
        """Return the objective plus the price of the limits that are missed, in scaled units."""
        scaled = (
            self.models.at(points) - np.eye(len(self.scales))[0] * self.models.values[0]
        ) / self.scales
        return scaled[..., 0] + PENALTY * (scaled[..., 1:] - ACCURACY).clip(min=0).sum(axis=-1)

    def meets_limits(self, x: Array) -> bool:
        return bool((self.models.at(x)[1:] <= ON_BOUND * self.scales[1:]).all())

    def relaxed(self) -> Solution:
        """Return the solution with no regard to whole numbers."""
        x = self.models.x
        found = self._solved(x, np.ones(x.size, dtype=bool))
        return (
            found
            if self.domain.contains(found.x)
            else found._replace(x=self.domain.moved_inside(found.x, x))
        )

    def with_integers_of(self, x: Array) -> Solution | None:
        """Return the solution around x that has its whole numbers, or None if there is none."""
        integers = self.domain.integers
        found = Solution(x, np.zeros(len(self.scales) - 1), np.zeros(self.domain.limits.shape[1]))
        if not integers.all():
            box = Box(*np.where(integers, x, [self.domain.box.lower, self.domain.box.upper]))
            if (start := nearest_whole(x, self.domain, box)) is None:
                return None
            found = self._solved(start, ~integers)
        return found if self.domain.contains(found.x) else None

    def _solved(self, origin: Array, moving: Mask) -> Solution:
        """The solution in the variables that are `moving`.

        The unknowns are u, where x = origin + axes @ u, and then how far each limit is missed.
        """
        models, domain, scales, size = self.models, self.domain, self.scales, int(moving.sum())
        axes = np.zeros((origin.size, size))
        axes[moving] = np.linalg.qr(self.region.axes[moving].T, "r").T
        n_limits, extents = len(scales) - 1, self.region.extents
        # The bounds and the constraints are rows too, each with a gradient of length one in u.
        lower, upper = np.c_[[domain.box.lower, domain.box.upper], domain.limits]
        lengths = np.linalg.norm(np.vstack([axes, domain.jacobian(origin) @ axes]), axis=1)
        is_equality = (lower == upper) & (lengths > 0)
        sides = np.isfinite([lower, upper]) & (lengths > 0) & (lower < upper)
        rows = np.r_[np.flatnonzero(is_equality), np.nonzero(sides)[1]]
        targets = np.r_[lower[is_equality], np.array([lower, upper])[sides]]
        factors = np.r_[np.ones(is_equality.sum()), 1 - 2 * np.nonzero(sides)[0]] / lengths[rows]
        # A limit that is missed by far has its slack measured from there, which keeps it small.
        excess = models.at(origin)[1:] / scales[1:]
        surely_missed = (excess - 2).clip(min=0)
        price = np.r_[np.zeros(size), np.full(n_limits, PENALTY)]

        def point(z: Array) -> Array:
            return origin + axes @ z[:size]

        def objective(z: Array) -> tuple[float, Array]:
            x = point(z)
            slopes = np.r_[models.jacobian(x)[0] @ axes / scales[0], np.zeros(n_limits)]
            return (models.at(x)[0] - models.values[0]) / scales[0] + price @ z, slopes + price

        def room(z: Array) -> Array:
            x = point(z)
            exact = factors * (np.r_[x, domain.values(domain.box.project(x))][rows] - targets)
            limits = z[size:] + surely_missed - models.at(x)[1:] / scales[1:]
            return np.r_[exact, limits, 1 - z[:size] @ z[:size]]

        def room_jacobian(z: Array) -> Array:
            x = point(z)
            exact = np.vstack([axes, domain.jacobian(domain.box.project(x)) @ axes])[rows]
            limits = -models.jacobian(x)[1:] @ axes / scales[1:, None]
            in_u = np.vstack([factors[:, None] * exact, limits, -2 * z[:size]])
            return np.c_[in_u, np.eye(len(in_u), n_limits, -len(rows))]

        def part(kind: str, own: slice) -> dict[str, Any]:
            return {
                "type": kind,
                "fun": lambda z: room(z)[own],
                "jac": lambda z: room_jacobian(z)[own],
            }

        n_equal = int(is_equality.sum())
        found = optimize.minimize(
            objective,
            np.r_[np.zeros(size), excess.clip(0, 2)],
            jac=True,
            method="SLSQP",
            bounds=[(-1, 1)] * size + [(0, None)] * n_limits,
            constraints=[part("eq", slice(n_equal)), part("ineq", slice(n_equal, None))][
                not n_equal :
            ],
            tol=ACCURACY,
        )
        x = domain.box.project(point(np.nan_to_num(found.x)))
        for bound in (domain.box.lower, domain.box.upper):
            x = np.where(np.abs(x - bound) < ON_BOUND * extents, bound, x)
        multipliers = scales[0] * np.nan_to_num(found.multipliers)
        of_rows = np.bincount(rows, -factors * multipliers[: len(rows)], len(lower))
        return Solution(x, multipliers[len(rows) : -1] / scales[1:], of_rows[origin.size :])
