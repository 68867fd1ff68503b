"""A black box as the loop's `Objective`: each model costs a batch of calls around its point."""

import math
from dataclasses import dataclass

import numpy as np

from ..core.objective import Array, Evaluation, Objective, details_of
from ..core.options import Options
from .calls import Calls
from .design import HELD_OUT_RADIUS, HELD_OUT_SHARE, Design
from .domain import Domain
from .ellipsoid import Ellipsoid
from .fit import Fit
from .pairs import Pairs
from .tuning import tuning_for

#: However well the model fits, the region extends at most this many times the size of x, since the
#: function may not be defined further out.
MAX_EXTENT = 2.0
#: A whole variable's extent is at least 1, and this times the root of the number of variables. No
#: offset then rounds to zero.
LEAST_WHOLE_EXTENT = 0.7
#: Beside whole variables, a continuous one keeps this share of its first extent. The lack of fit
#: may come from them, and no narrowing would then mend it.
LEAST_MIXED_EXTENT = 0.2
#: A variable on its bound counts as this share of its scale away, so that it can still leave.
LEAST_ROOM = 0.1
#: The most attempts at a batch whose calls fail, before the point counts as not finite.
MAX_ATTEMPTS = 4
#: A trial point is rejected only if it is higher than predicted by this many standard errors. Most
#: good steps gain less than the noise of a few repeats.
REJECTION_ERRORS = 2.5


@dataclass
class BlackBox(Objective):
    """A noisy function, fitted by regression. It ignores the sample size `n`.

    Its controller sets `radius`, and `batch`, the number of pairs to fit, instead. Under limits and
    constraints, the derivatives are those of the Lagrangian.
    """

    calls: Calls
    design: Design
    domain: Domain
    options: Options
    rng: np.random.Generator

    def __post_init__(self) -> None:
        size, scale, box = self.options.x0.size, self.options.scale, self.options.box
        self.radius, self.batch = self.options.initial_radius, float(size)
        self.pairs = Pairs.none(size)
        #: For each variable, the distance from its bounds that the shape allows for.
        self._room = scale
        self._extents = self.radius * scale
        #: The region's shape, at a radius of 1.
        self._shape = Ellipsoid(np.diag(scale))
        integers, first = self.domain.integers, np.minimum(self._extents, box.upper - box.lower)
        self._least_extents = integers.any() * np.where(
            integers, max(LEAST_WHOLE_EXTENT * size**0.5, 1), LEAST_MIXED_EXTENT * first
        )

    def evaluate(self, x: Array, n: int) -> Evaluation:
        """Call any repeats that the design has at `x`. The value only says whether they failed."""
        plan = self.design.at_point(x, self.batch, is_first=not self.pairs)
        for _ in range(MAX_ATTEMPTS):
            self.pairs += self._take(plan)
            if not plan or np.isfinite(self.pairs.repeats_at(x).values).any():
                return Evaluation(value=0.0)
        return Evaluation(value=math.nan)

    def compare(self, x: Array, current: Evaluation) -> Evaluation:
        """Return a trial point's value, by its repeats against those of the current point."""
        fit = details_of(current, Fit)
        before = self.pairs.repeats_at(fit.x).combined(fit.weights)
        plan, after = self.design.at_trial(x, self.batch, before), before[:0]
        if not plan:  # the current point's own repeats failed
            return Evaluation(value=current.value + fit.untested_change(x))
        for _ in range(MAX_ATTEMPTS):
            taken = self._take(plan)
            # A seed's calls share one weight in a fit, which must not reach so far.
            self.pairs += taken[:0] if taken.have_seeds else taken
            after = (taken if taken.have_seeds else self.pairs).repeats_at(x).combined(fit.weights)
            if np.isfinite(after.values).any() or plan.have_seeds:
                break
        rise, error = fit.difference(before, after)
        # A step towards a limit may be predicted to rise. It is then judged by the surprise alone.
        value = current.value + rise - 2 * max(fit.local.change(x), 0) * fit.is_restricted
        return Evaluation(value=value, slack=REJECTION_ERRORS * error)

    def differentiate(self, x: Array, n: int, evaluation: Evaluation) -> Evaluation:
        """Call a batch around `x`, and return the regression's value and derivatives."""
        box = self.options.box
        self._scale_by_bounds(x)
        extents = np.minimum(
            MAX_EXTENT * self.options.magnitude(x), (box.upper - box.lower) / 2 / HELD_OUT_RADIUS
        )
        region = self._shape.scaled(self.radius).aligned_to_bounds(box, x)
        region = region.limited(extents, self._extents).at_least(self._least_extents)
        self._extents = region.extents
        self.radius = region.size(self.options.scale)
        has_enough_calls = self._call_batch(x, region)
        n_needed = self.calls.outputs.n_needed
        if not np.isfinite(self.pairs.outputs[..., :n_needed]).all(axis=2).any():
            return self._failed(x)
        limits, least = self.calls.outputs.limits, self._least_extents
        fit = Fit(self.pairs, x, region, self.radius, least, self.domain, limits, has_enough_calls)
        self._shape = fit.reshaped_region.scaled(1 / self.radius)
        return Evaluation(
            value=fit.objective.fit.value,
            gradient=fit.gradient,
            hessian=fit.hessian,
            value_variance=fit.objective.value_variance,
            axes=region.axes / self.radius,
            rho_tilde=fit.diagnostics.rho_tilde,
            details=fit,
        )

    def _scale_by_bounds(self, x: Array) -> None:
        """Change the region's extents as the distances from the bounds have. Keep its volume."""
        box, scale = self.options.box, self.options.scale
        room = np.minimum(np.minimum(x - box.lower, box.upper - x), scale) + LEAST_ROOM * scale
        if tuning_for(self.pairs).scales_by_bounds:
            changes = np.log(room / self._room)
            self._shape = Ellipsoid(self._shape.axes * np.exp(changes - changes.mean())[:, None])
        self._room = room

    def _failed(self, x: Array) -> Evaluation:
        failure = self.calls.first_failure
        fault = failure.text if failure else "fun gave NaN or infinity"
        return Evaluation(
            value=math.nan, gradient=np.nan * x, fault=f"every run near the start failed: {fault}"
        )

    def _call_batch(self, x: Array, region: Ellipsoid) -> bool:
        """Call a batch, and more while calls fail. Return whether they suffice for a gradient."""
        batch, answered = min(self.batch, self.calls.pairs_left / (1 + HELD_OUT_SHARE)), 0

        def offsets(least: float) -> Array:
            return self.domain.rounded(region.offsets(self.rng, least))

        for _ in range(MAX_ATTEMPTS):
            taken = self._take(self.design.around(x, batch, offsets))
            self.pairs += taken
            answered += np.isfinite(taken.values).sum()
            if answered > x.size or not self.calls.pairs_left:
                return True
        return False

    def _take(self, plan: Pairs) -> Pairs:
        taken = self.domain.own(self.calls.take(self.domain.allowed(plan)))
        self.work = self.calls.count
        return taken
