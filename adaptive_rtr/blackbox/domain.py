"""The points that a problem allows: within bounds, whole where asked, and within constraints.

A search works in the variables that the bounds do not fix, since pairs need room.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..constraints.arguments import Constraint
from ..constraints.keep_feasible import kept_rows
from ..constraints.linearization import ExactConstraints
from ..constraints.qp import shortest_step
from ..core.bounds import Box, Mask
from ..core.objective import Array
from ..core.options import Options
from ..core.subproblems.quadratic import embed
from .pairs import Pairs, points

#: A constraint holds within this share of its change over the variables' sizes.
TOLERANCE = 1e-8
#: A point beyond a constraint with `keep_feasible` is projected this often. If that fails, it is
#: moved these shares of the way from the current point.
PROJECTIONS, RETREATS = 3, (0.99, 0.5, 0.25, 0.0)


@dataclass(frozen=True)
class Domain:
    """The fields are in the user's variables. Points are in the free ones, unless it says so."""

    given: Options
    integrality: Mask
    constraints: list[Constraint]

    @cached_property
    def mask(self) -> Mask:
        """Which of the user's variables are free."""
        return self.given.box.free

    @cached_property
    def box(self) -> Box:
        return self.given.box.of(self.mask)

    @cached_property
    def integers(self) -> Mask:
        return self.integrality[self.mask]

    def options(self, **changes: Any) -> Options:
        """Return the options in the free variables, with any further changes."""
        x0, scale = self.given.x0[self.mask], self.given.scale[self.mask]
        return replace(self.given, x0=x0, box=self.box, scale=scale, **changes)

    def starting_at(self, x0: Array, *, fixed: Mask | bool = False) -> Domain:
        """Return the domain with a start in the user's variables, and with some of them fixed."""
        box = Box(*np.where(fixed, x0, [self.given.box.lower, self.given.box.upper]))
        return replace(self, given=replace(self.given, x0=x0, box=box))

    def complete(self, x: Array) -> Array:
        """Return a point, or a row for each, in the user's variables."""
        return np.where(self.mask, embed(x.T, self.mask).T, self.given.x0)

    def complete_result(self, result: OptimizeResult) -> OptimizeResult:
        """Return a result in the user's variables. Fixed ones have zeros in `jac` and `x_se`."""
        others = {name: embed(result[name], self.mask) for name in {"jac", "x_se"} & set(result)}
        return OptimizeResult(result, x=self.complete(result.x), **others)

    def allowed(self, plan: Pairs) -> Pairs:
        """Return pairs in the user's variables, each shifted to where calls are allowed."""
        lower, upper = self.box.lower, self.box.upper
        offsets = np.clip(plan.offsets, (lower - upper) / 2, (upper - lower) / 2)
        centres = np.clip(plan.centres, lower + np.abs(offsets), upper - np.abs(offsets))
        centres = self.box.project(centres)
        if self._kept is not None:
            ends = zip(points(centres, offsets), plan.centres.repeat(2, axis=0), strict=True)
            moved = np.reshape(
                [self._kept.moved_inside(*each) for each in ends], (-1, 2, lower.size)
            )
            centres, offsets = moved.mean(axis=1), (moved[:, 0] - moved[:, 1]) / 2
        return replace(plan, centres=self.complete(centres), offsets=embed(offsets.T, self.mask).T)

    def own(self, pairs: Pairs) -> Pairs:
        """Return those of some pairs in the user's variables that lie in this domain."""
        is_moved = (pairs.centres != self.given.x0) | (pairs.offsets != 0)
        pairs = pairs[~is_moved[:, ~self.mask].any(axis=1)]
        return replace(
            pairs, centres=pairs.centres[:, self.mask], offsets=pairs.offsets[:, self.mask]
        )

    def rounded(self, x: Array) -> Array:
        return np.where(self.integers, np.round(x) + 0.0, x)

    # The constraints, with a row for each of their values

    @cached_property
    def limits(self) -> Array:
        """The lower limits and the upper ones, in two rows."""
        return (
            np.array([self._exact.lower, self._exact.upper])
            if self.constraints
            else np.zeros((2, 0))
        )

    def values(self, x: Array) -> Array:
        return self._exact.values(self.complete(x)) if self.constraints else np.zeros(0)

    def jacobian(self, x: Array) -> Array:
        if not self.constraints:
            return np.zeros((0, x.size))
        return self._exact.jacobian(self.complete(x))[:, self.mask]

    def curvature(self, x: Array, multipliers: Array) -> Array:
        """Return the sum of the rows' Hessians, weighted by their multipliers."""
        if not multipliers.any():
            return np.zeros((x.size, x.size))
        return self._exact.curvature(self.complete(x), multipliers)[np.ix_(self.mask, self.mask)]

    def contains(self, x: Array) -> bool:
        """Whether a point is within the bounds and the constraints."""
        if not self.box.contains(x):
            return False
        values, (lower, upper) = self.values(x), self.limits
        return bool((np.maximum(lower - values, values - upper) <= self._tolerances).all())

    def moved_inside(self, x: Array, inside: Array) -> Array:
        """Return a point of the domain near x, given one that is `inside`."""
        for _ in range(PROJECTIONS):
            if self.contains(x):
                return x
            linearized, scale = self._exact.linearize(self.complete(x)), self.given.scale
            step = shortest_step(linearized.polytope(scale))
            if step is None or not np.isfinite(step).all():
                break
            x = self.box.project(self.rounded(x + (scale * step)[self.mask]))
        nearer = (self.rounded(inside + share * (x - inside)) for share in RETREATS)
        return next(filter(self.contains, nearer), inside)

    @cached_property
    def _exact(self) -> ExactConstraints:
        return ExactConstraints(self.constraints, self.given)

    @cached_property
    def _tolerances(self) -> Array:
        if not self.constraints:
            return np.zeros(0)
        x0 = self.given.x0
        return (
            TOLERANCE * np.nan_to_num(np.abs(self._exact.jacobian(x0))) @ self.given.magnitude(x0)
        )

    @cached_property
    def _kept(self) -> Domain | None:
        """The domain of the constraints beyond which the function must not be called."""
        kept = kept_rows(self.constraints)
        return replace(self, constraints=kept) if kept else None
