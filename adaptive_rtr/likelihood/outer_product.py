"""A stand-in for a Hessian that costs many gradients: the scores' outer product, with BFGS updates.

The outer product estimates the information matrix (Berndt, Hall, Hall and Hausman 1974; Train 2009,
ch. 8), and comes free with the gradient. The last few steps correct it by secant updates. The true
Hessian is measured where the run could end. The outer product is poor for a model that is far from
right, so the Hessian may also be measured every so many steps, and then takes its place.
"""

from functools import partial
from typing import Any

import numpy as np

from ..core.objective import Review
from ..core.secant import DenseSecant, bfgs
from .accuracy import Assess, Assessment
from .group_sums import GroupSums
from .hessians import KernelHessian
from .kernel import Curvature, Sums
from .matrices import inverse
from .point import Point
from .problem import Settings
from .simulation import Simulation

#: Added to the diagonal, in scaled parameters, for a parameter that has no effect yet.
RIDGE = 1e-8
#: The number of steps that correct the outer product. Older ones describe places far behind.
SECANT_MEMORY = 8
#: The Hessian is measured within this many squared standard errors of the optimum, for each
#: parameter. Sooner, it would have to be measured again; later, the last steps would be slow.
MEASURING_DISTANCE = 0.005
#: It is then used up to this far off, in the same terms: twice as many standard errors.
REUSE_DISTANCE = 0.02


def is_within_standard_errors(measured: Point, parameters: np.ndarray) -> bool:
    """The rule for reusing a costly Hessian: the step is statistically small.

    It is far looser than `hessians.is_within_scales`, since each measurement costs many gradients.
    """
    step = parameters - measured.parameters
    return bool(abs(step @ measured.curvature.hessian @ step) < REUSE_DISTANCE * len(step))


class OuterProductHessian:
    """The scores' outer product far from the optimum, and `measured`'s true Hessian near it."""

    def __init__(self, measured: KernelHessian, period: int | None = None) -> None:
        self._measured, self._period = measured, period
        #: The points since the Hessian was last measured.
        self._unmeasured = 0
        #: The last steps, each with the change in minus the gradient over it.
        self._pairs: list[tuple[np.ndarray, np.ndarray]] = []
        #: The previous point on this sample.
        self._previous: Point | None = None

    def needs_full_pass(self, parameters: np.ndarray, n: int) -> bool:
        return False

    def at(
        self,
        simulation: Simulation,
        parameters: np.ndarray,
        n: int,
        sums: GroupSums | None,
        assess: Assess,
    ) -> Assessment:
        assert sums is not None
        point = self._previous = self._approximated(simulation, parameters, n, sums)
        found = assess(point)
        self._unmeasured += 1
        could_end = _could_end(found, n, simulation.settings)
        if not (could_end or (point.is_finite and self._unmeasured >= (self._period or np.inf))):
            return found
        is_new, self._unmeasured = not self._measured.holds_at(parameters), 0
        measured = self._measured.at(simulation, parameters, n, sums, assess)
        if not (could_end or (measured.point.is_finite and measured.point.is_concave)):
            # So far from the optimum, negative curvature may lead anywhere. Wait twice as long.
            self._unmeasured = -(self._period or 0)
            return found
        if is_new:
            self._pairs = []  # a Hessian that has just been measured needs no correction
        return measured

    def review(self, simulation: Simulation, n: int, review: Review, point: Point) -> None:
        pass

    def sample_changed(self) -> None:
        """No secant pair may span two samples, but a measured Hessian is too costly to drop."""
        self._previous = None

    def groups_changed(self) -> None:
        self._pairs = []
        self._measured.groups_changed()

    def stored(self) -> dict[str, Any]:
        stored = self._measured.stored()
        stored["plain"]["pairs"] = self._pairs
        if self._period:
            stored["plain"]["unmeasured"] = self._unmeasured
        stored["points"]["before"] = self._previous and self._previous.stored
        return stored

    def restore(self, simulation: Simulation, stored: dict[str, Any]) -> None:
        self._measured.restore(simulation, stored)
        self._pairs, previous = stored["plain"]["pairs"], stored["points"]["before"]
        self._previous = previous and Point.restored(
            simulation.pivoted, simulation.blocks, previous
        )
        if self._period:
            self._unmeasured = stored["plain"]["unmeasured"]

    def _approximated(
        self, simulation: Simulation, parameters: np.ndarray, n: int, sums: GroupSums
    ) -> Point:
        """The point with the corrected outer product; or the corrected Hessian, if there is one."""
        likelihood, previous, measured = simulation.pivoted, self._previous, self._measured.latest
        gradient = sums.totals.score
        if previous is not None and np.isfinite(gradient).all():
            pair = parameters - previous.parameters, previous.gradient - gradient
            self._pairs = [*self._pairs, pair][-SECANT_MEMORY:]
        if measured is not None and measured.is_concave:
            information = -measured.curvature.hessian
        else:
            information = sums.total(partial(_scatter, gradient / likelihood.weights.sum()))
        secant = DenseSecant(bfgs, information + np.diag(RIDGE / likelihood.scales**2))
        for pair in self._pairs:
            secant = secant.updated(*pair)
        curvature = Curvature(-secant.matrix, errors=np.zeros((0, *information.shape)))
        return Point(likelihood, parameters, simulation.counts(n), sums, curvature, 1.0)


def _scatter(mean: np.ndarray, sums: Sums, weights: np.ndarray) -> np.ndarray:
    centred = sums.score - mean
    return centred.T * weights @ centred


def _could_end(found: Assessment, n: int, settings: Settings) -> bool:
    """Whether the point is near the optimum of what may be the last sample."""
    point = found.point
    if not point.is_finite:
        return False
    if _newton_decrement(point) > max(MEASURING_DISTANCE * len(point.parameters), point.noise):
        return False
    is_accurate = settings.draws is None and found.ratios.planned <= 1
    is_largest = n >= (settings.draws or settings.max_draws)
    return is_accurate or is_largest or not point.likelihood.kernel.dimensions


def _newton_decrement(point: Point) -> float:
    """Its square, gᵀH⁻¹g, over the parameters outside the active set."""
    free = point.likelihood.bounds.inactive(point.parameters, -point.gradient)
    return float(point.gradient @ inverse(-point.curvature.hessian, free) @ point.gradient)
