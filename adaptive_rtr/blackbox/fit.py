"""All that a search knows at one point: a model of each output, and the Lagrangian of them all."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.objective import Array
from .domain import Domain
from .ellipsoid import Ellipsoid
from .lattice import best_step
from .local_model import TINY, LocalModel
from .outputs import Limit
from .pairs import Pairs, points
from .rule import FitDiagnostics
from .subproblem import Quadratics, Solution, Subproblem

#: The region's shape ignores curvature below its own error plus this share of the gradient's norm.
CURVATURE_FLOOR = 0.5
#: The region is as narrow as whole numbers allow, within this factor of their least extents.
NEAR_LEAST_EXTENT = 1.3
#: A call that failed within this many radii may mark the edge of the function's domain.
FAILURES_REACH = 3.0
#: The lowest of many calls is surely lower than x beyond this many standard errors.
LOWEST_CALL_ERRORS = 4.0


@dataclass(eq=False)
class Fit:
    """The `details` of a black box's evaluation. Every output is fitted to the same calls."""

    pairs: Pairs
    x: Array
    region: Ellipsoid
    radius: float
    least_extents: Array
    domain: Domain
    limits: list[Limit]
    #: Whether the last batch had enough calls that did not fail.
    has_enough_calls: bool

    def __post_init__(self) -> None:
        self._models: dict[bytes, LocalModel] = {}

    @property
    def is_restricted(self) -> bool:
        """Whether a step must heed anything but bounds."""
        return bool(self.limits or self.domain.constraints or self.domain.integers.any())

    @property
    def is_narrowest(self) -> bool:
        """Whether no whole variable's extent can be narrowed further."""
        is_least = self.region.extents <= NEAR_LEAST_EXTENT * self.least_extents
        return bool(is_least[self.domain.integers].all())

    def of_output(self, position: int) -> LocalModel:
        return self._model(np.eye(position + 1)[-1])

    @property
    def objective(self) -> LocalModel:
        return self.of_output(0)

    def subproblem(self, radius: float) -> Subproblem:
        region = self.region.scaled(radius / self.radius).at_least(self.least_extents)
        return Subproblem(self._quadratics, region, self.domain)

    @cached_property
    def relaxed(self) -> Solution:
        """The step with no regard to whole numbers, which gives the multipliers."""
        if self.limits or self.domain.constraints:
            return self.subproblem(self.radius).relaxed()
        return Solution(self.x, np.zeros(0), np.zeros(0))

    @property
    def excesses(self) -> Array:
        """By how much each output is beyond its limit here."""
        return self._quadratics.values[1:]

    @property
    def can_meet_limits(self) -> bool:
        """Whether the models meet the limits anywhere in the region."""
        return self.subproblem(self.radius).meets_limits(self.relaxed.x)

    @cached_property
    def weights(self) -> Array:
        """The weight of each output in the Lagrangian."""
        weights = np.eye(self.pairs.outputs.shape[2])[0]
        for limit, multiplier in zip(self.limits, self.relaxed.of_limits, strict=True):
            weights[limit.output] += limit.sign * multiplier
        return weights if weights.any() else np.eye(len(weights))[0]

    @property
    def local(self) -> LocalModel:
        """The model of the Lagrangian, without the exact constraints' terms."""
        return self._model(self.weights)

    @cached_property
    def gradient(self) -> Array:
        """The Lagrangian's gradient in x."""
        return self.local.gradient + self.relaxed.of_constraints @ self.domain.jacobian(self.x)

    @cached_property
    def hessian(self) -> Array:
        """The Lagrangian's Hessian in x."""
        return self.local.hessian + self.constraint_curvature

    @cached_property
    def constraint_curvature(self) -> Array:
        return np.nan_to_num(self.domain.curvature(self.x, self.relaxed.of_constraints))

    @cached_property
    def active_normals(self) -> Array:
        """The gradients of the active limits, and then of the active constraints, a row each."""
        of_limits = self._quadratics.gradients[1:][self.relaxed.of_limits > 0]
        is_active = (self.relaxed.of_constraints != 0) | np.equal(*self.domain.limits)
        return np.vstack([of_limits, self.domain.jacobian(self.x)[is_active]])

    def difference(self, before: Pairs, after: Pairs) -> tuple[float, float]:
        """Return the rise from repeats here to those at another point, and its standard error."""
        if after.have_seeds:
            before = before[np.isin(before.seeds[:, 0], after.seeds[:, 0])]
        old, new = (each.values[np.isfinite(each.values)] for each in (before, after))
        if not (old.size and new.size):
            return math.nan, 0.0
        own, slope, level = self.local.noise_parts
        step = self.region.metric @ (after.centres[0] - self.x)
        # A seed that failed at one point leaves its level in the difference.
        unshared = level * abs(1 / new.size - 1 / old.size)
        variance = own * (1 / new.size + 1 / old.size) + slope * (step @ step) / new.size + unshared
        return float(new.mean() - old.mean()), math.sqrt(variance)

    def untested_change(self, x: Array) -> float:
        """Return the change to take for a step that no calls can test, or NaN if it would fail.

        That is the risk where calls nearby have failed, unless calls are seen to fail at random.
        """
        pairs = self.pairs.combined(self.weights)
        failed = np.isnan(pairs.values)
        steps = (points(pairs.centres, pairs.offsets)[failed.ravel()] - x) @ self.region.metric.T
        is_near = (np.linalg.norm(steps, axis=1) < FAILURES_REACH).any()
        is_random = (failed[pairs.repeats].sum(axis=1) == 1).any()
        return math.nan if is_near and not is_random else -abs(self.local.change(x))

    @property
    def way_out(self) -> Array | None:
        """If every call at x has failed, the nearest point of the domain where one did not."""
        pairs = self.pairs.combined(self.weights)
        at_x = pairs.repeats_at(self.x).values
        if not at_x.size or np.isfinite(at_x).any():
            return None
        called = points(pairs.centres, pairs.offsets)[np.isfinite(pairs.values.ravel())]
        distances = np.linalg.norm((called - self.x) @ self.region.metric.T, axis=1)
        return next(filter(self.domain.contains, called[np.argsort(distances)]), None)

    @cached_property
    def lowest_call(self) -> Array | None:
        """A point that was called and was surely lower than x, by more than the model can explain.

        On a rugged function, a wide region may hit a valley that no quadratic leads to. Only calls
        that share a seed with one at x can show that.
        """
        pairs, (own, slope, _) = self.pairs, self.objective.noise_parts
        centre = pairs.repeats_at(self.x)
        if self.limits or not centre.have_seeds:
            return None
        at_x = dict(zip(centre.seeds.flat, centre.values.flat, strict=True))
        called = points(pairs.centres, pairs.offsets)
        gains = (
            np.array([at_x.get(seed, np.nan) for seed in pairs.seeds.flat]) - pairs.values.ravel()
        )
        squares = (((called - self.x) @ self.region.metric.T) ** 2).sum(axis=1)
        gains -= LOWEST_CALL_ERRORS * np.sqrt(2 * own + slope * squares)
        best = int(np.nan_to_num(gains, nan=-np.inf).argmax())
        by_model = (
            -self.objective.change(best_step(self.subproblem(self.radius)).x)
            if gains[best] > 0
            else np.inf
        )
        return (
            called[best] if gains[best] > by_model and self.domain.contains(called[best]) else None
        )

    @cached_property
    def diagnostics(self) -> FitDiagnostics:
        """What the rule needs of the fit. Without held-out pairs, its misfit is unknown."""
        local, misfit = self.local, self.local.misfit
        size, error, ratio = 0.0, math.inf, 1.0
        if misfit is not None:
            size, error, ratio = misfit.excess, misfit.standard_error, misfit.curvature_ratio
        size = size if self.has_enough_calls else math.inf
        curvature = float(np.mean(np.diag(local.fit.hessian)))
        noise, from_slopes = local.noise + TINY, 1 - local.noise_parts.own / local.variance
        return FitDiagnostics(self._signal, noise, size, error, curvature**2, ratio, from_slopes)

    @property
    def reshaped_region(self) -> Ellipsoid:
        """The region, nearer in shape to the Lagrangian's contours."""
        floor = CURVATURE_FLOOR * self._signal**0.5 + math.sqrt(self.local.covariance[-1, -1])
        axes = self.region.axes
        return self.region.reshaped_to(
            self.local.fit.hessian + axes.T @ self.constraint_curvature @ axes, floor
        )

    @cached_property
    def _signal(self) -> float:
        """The squared norm of the gradient across the region, in the variables that can follow it.

        Those are not on an active bound, nor whole numbers that the best step leaves as they are.
        """
        inactive, integers = self.domain.box.inactive(self.x, self.gradient), self.domain.integers
        if integers.any() and (best_step(self.subproblem(self.radius)).x == self.x)[integers].all():
            inactive &= ~integers
        gradient = self.gradient * inactive @ self.region.axes
        if self.relaxed.of_limits.any() and self.can_meet_limits:
            # The step across a limit only follows the noise in its level.
            normals = (self.active_normals * inactive @ self.region.axes).T
            gradient -= normals @ np.linalg.lstsq(normals, gradient)[0]
        return float(np.linalg.norm(gradient)) ** 2

    @cached_property
    def _quadratics(self) -> Quadratics:
        rows = [(self.objective, 1, 0.0)]
        rows += [(self.of_output(each.output), each.sign, each.bound) for each in self.limits]
        return Quadratics(
            self.x,
            np.array([sign * (model.fit.value - bound) for model, sign, bound in rows]),
            np.array([sign * model.gradient for model, sign, _ in rows]),
            np.array([sign * model.hessian for model, sign, _ in rows]),
        )

    def _model(self, weights: Array) -> LocalModel:
        weights = np.trim_zeros(weights, "b")
        if (key := weights.tobytes()) not in self._models:
            self._models[key] = LocalModel(self.pairs.combined(weights), self.x, self.region)
        return self._models[key]
