"""Where a point's Hessian comes from: the protocol, and the source that measures it."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from ..core.objective import Review
from . import hessian_subsample
from .accuracy import Assess, Assessment
from .group_sums import GroupSums
from .point import Point
from .simulation import Simulation

#: An exact Hessian is kept while no scaled parameter has moved further than this. It is cheap, so
#: this spares only the last steps, over which it changes by about as small a share.
REUSE_SCALED_STEP = 1e-3
#: One from a subsample is noisy, and is kept over this share of the relative error that it gives
#: the standard errors. Its change is then small beside that error.
REUSE_SHARE_OF_NOISE = 0.5
#: Errors above this count as this, since they come from a flat direction and not from the draws.
LARGEST_NOISE = 0.03
#: Nor may any parameter have moved by more than this many standard errors.
REUSE_STANDARD_ERRORS = 0.3

#: Given the point at which a Hessian was measured, whether it still holds at other parameters.
ReuseRule = Callable[[Point, np.ndarray], bool]
#: The next size of the Hessian's subsample, as `hessian_subsample.after_step` gives it.
SizeRule = Callable[[float, int, Review, Point, float], float]


class HessianSource(Protocol):
    """Completes a point with a Hessian, or with a matrix that stands in for one."""

    def needs_full_pass(self, parameters: np.ndarray, n: int) -> bool:
        """Whether it would take all the draws, so that the same pass can give the gradient."""

    def at(
        self,
        simulation: Simulation,
        parameters: np.ndarray,
        n: int,
        sums: GroupSums | None,
        assess: Assess,
    ) -> Assessment:
        """Return the point with its Hessian. `sums` is None if `needs_full_pass` was true."""

    def review(self, simulation: Simulation, n: int, review: Review, point: Point) -> None:
        """Learn from the last step, before the next one on a sample of size n."""

    def sample_changed(self) -> None:
        """Forget what held only for the last sample."""

    def groups_changed(self) -> None:
        """Forget what held only for the groups that were in use."""

    def stored(self) -> dict[str, Any]:
        """Return this part's entries for a checkpoint."""

    def restore(self, simulation: Simulation, stored: dict[str, Any]) -> None: ...


def never_reused(measured: Point, parameters: np.ndarray) -> bool:
    """Return False: a rule for reusing Hessians, under which every point gets its own."""
    return False


def is_within_scales(measured: Point, parameters: np.ndarray) -> bool:
    """The rule for an exact Hessian: no parameter has moved far enough for a change to show."""
    if not measured.is_finite:
        return False
    noise = min(measured.bse_errors.max(initial=0), LARGEST_NOISE) * (measured.curvature_share < 1)
    step = max(REUSE_SCALED_STEP, REUSE_SHARE_OF_NOISE * noise)
    reach = np.minimum(step * measured.likelihood.scales, REUSE_STANDARD_ERRORS * measured.bse)
    return bool((np.abs(parameters - measured.parameters) <= reach).all())


class KernelHessian:
    """The kernel's own Hessian, on a subsample of the draws (see `hessian_subsample.py`).

    The last one is used again wherever `holds` allows. At a point that could be the answer, the
    subsample grows until the standard errors are as accurate as was asked.
    """

    def __init__(self, size: float, holds: ReuseRule, next_size: SizeRule | None = None) -> None:
        #: The subsample's mean number of draws for each group.
        self.size = size
        #: The last Hessian, with the parameters at which it was measured.
        self.latest: Point | None = None
        self.holds, self._next_size = holds, next_size

    def holds_at(self, parameters: np.ndarray) -> bool:
        """Whether the last Hessian may be used at these parameters."""
        return self.latest is not None and self.holds(self.latest, parameters)

    def needs_full_pass(self, parameters: np.ndarray, n: int) -> bool:
        return hessian_subsample.is_whole(self.size, n) and not self.holds_at(parameters)

    def at(
        self,
        simulation: Simulation,
        parameters: np.ndarray,
        n: int,
        sums: GroupSums | None,
        assess: Assess,
    ) -> Assessment:
        if sums is None:
            self.latest = self._measure(simulation, parameters, n, None)
            return assess(self.latest)
        measured, counts = self.latest, simulation.counts(n)
        if measured is None or not self.holds_at(parameters):
            measured = self._measure(simulation, parameters, n, sums)
        share = min(measured.curvature_share * (measured.draws.total / counts.total), 1.0)
        found = assess(
            Point(simulation.pivoted, parameters, counts, sums, measured.curvature, share)
        )
        while hessian_subsample.is_too_noisy(found, n, simulation.settings):
            found = assess(self._refined(simulation, found.point, n))
        self.latest = replace(found.point, parameters=measured.parameters)
        return found

    def review(self, simulation: Simulation, n: int, review: Review, point: Point) -> None:
        if self._next_size is not None:
            self.size = self._next_size(self.size, n, review, point, simulation.sample.cost_ratio)

    def sample_changed(self) -> None:
        self.latest = None

    def groups_changed(self) -> None:
        self.latest = None

    def stored(self) -> dict[str, Any]:
        latest = self.latest and self.latest.stored
        return {"plain": {"hessian_size": self.size}, "points": {"measured": latest}}

    def restore(self, simulation: Simulation, stored: dict[str, Any]) -> None:
        self.size, latest = stored["plain"]["hessian_size"], stored["points"]["measured"]
        self.latest = latest and Point.restored(simulation.pivoted, simulation.blocks, latest)

    def _measure(
        self, simulation: Simulation, parameters: np.ndarray, n: int, sums: GroupSums | None
    ) -> Point:
        """The point with a new Hessian. The fewer its draws, the more its bias is corrected."""
        counts = simulation.counts(n)
        fewer = hessian_subsample.draw_counts(self.size, n, counts)
        share = fewer.total / counts.total
        own_sums, curvature = simulation.curvature(parameters, fewer, jackknife=1 - share)
        return Point(simulation.pivoted, parameters, counts, sums or own_sums, curvature, share)

    def _refined(self, simulation: Simulation, point: Point, n: int) -> Point:
        """The point with a Hessian on twice the draws, or on all if that is most of them.

        With a set number of draws, the answer's Hessian always takes them all.
        """
        added = hessian_subsample.draw_counts(self.size, n, point.draws)
        self.size *= math.inf if simulation.settings.draws else 2
        if hessian_subsample.is_whole(self.size, n):
            return self._measure(simulation, point.parameters, n, point.group_sums)
        _, curvature = simulation.curvature(point.parameters, added, jackknife=1.0, fresh=True)
        return hessian_subsample.pooled(point, curvature, added)
