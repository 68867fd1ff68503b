"""The Hessian of a subsample of the groups, which serves for the first steps on more of them.

It is a few percent off, so each step leaves a few percent of the distance, as Newton's would from
that far. A pass for the gradient alone costs about a third of one for the Hessian.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.objective import Review
from .accuracy import Assess, Assessment
from .group_sums import GroupSums
from .hessian_subsample import TOLERATED_ERROR, hessian_error
from .hessians import KernelHessian
from .kernel import Curvature
from .point import Point
from .simulation import Simulation


class InheritedHessian:
    """The last Hessian on fewer groups, scaled up, and after that those of `measured`.

    It is given up when a step shows it to be poor, when the sample changes again, and at any point
    that could be the answer. So no standard error ever comes from it.
    """

    def __init__(self, measured: KernelHessian) -> None:
        self.measured = measured
        #: The last Hessian before the groups changed, until the first point on the new groups.
        self._on_fewer_groups: Point | None = None
        #: The latest point, while it has the inherited Hessian.
        self._heir: Point | None = None

    def needs_full_pass(self, parameters: np.ndarray, n: int) -> bool:
        return self._source(parameters) is None and self.measured.needs_full_pass(parameters, n)

    def at(
        self,
        simulation: Simulation,
        parameters: np.ndarray,
        n: int,
        sums: GroupSums | None,
        assess: Assess,
    ) -> Assessment:
        source = self._source(parameters)
        self._on_fewer_groups = self._heir = None
        if source is not None and sums is not None:
            counts = simulation.counts(n)
            factor = counts.blocks.size / source.draws.blocks.size
            curvature = Curvature._make(factor * each for each in source.curvature)
            share = source.curvature_share * source.draws.total / counts.total
            found = assess(Point(simulation.pivoted, parameters, counts, sums, curvature, share))
            needs_more_draws = found.ratios.of_estimates > 1 and n < simulation.settings.max_draws
            if found.point.is_finite and (found.point.distance > 1 or needs_more_draws):
                self._heir = replace(found.point, replicates=())
                return found
        return self.measured.at(simulation, parameters, n, sums, assess)

    def review(self, simulation: Simulation, n: int, review: Review, point: Point) -> None:
        if self._heir is None:
            self.measured.review(simulation, n, review, point)
        elif hessian_error(review) > TOLERATED_ERROR:
            self._heir = None

    def sample_changed(self) -> None:
        self._heir = None
        self.measured.sample_changed()

    def groups_changed(self) -> None:
        last = self._heir or self.measured.latest
        self._on_fewer_groups = last if last and last.is_finite and last.is_concave else None
        self._heir = None
        self.measured.groups_changed()

    def stored(self) -> dict[str, Any]:
        stored = self.measured.stored()
        if self._heir is not None:
            stored["points"]["inherited"] = self._heir.stored
        return stored

    def restore(self, simulation: Simulation, stored: dict[str, Any]) -> None:
        self.measured.restore(simulation, stored)
        if heir := stored["points"].get("inherited"):
            self._heir = Point.restored(simulation.pivoted, simulation.blocks, heir)

    def _source(self, parameters: np.ndarray) -> Point | None:
        """The point whose Hessian may serve here. New groups may have brought a new pivoting."""
        earlier = self._on_fewer_groups
        return earlier if earlier and self.measured.holds(earlier, parameters) else self._heir
