"""Independent replicates of a sample, which measure the simulation error where groups are few.

The two halves of a group's draws give one degree of freedom for its variance. Summed over many
groups that is plenty. With one group, the stated error would be a fifth of the true one or less in
one fit of six, and a run stops on just those samples.
"""

import math
from dataclasses import replace

import numpy as np

from .accuracy import Assessment
from .group_sums import GroupSums
from .point import Point
from .simulation import Simulation

#: The degrees of freedom that the stated variance must have. Its root is then right to about 18%.
LEAST_DEGREES_OF_FREEDOM = 16


def replicate_count(groups: int) -> int:
    """Return how many samples are needed beside the run's own."""
    return math.ceil(LEAST_DEGREES_OF_FREEDOM / groups) - 1


class Replicates:
    """Adds replicates to a point that could be the answer. They depend only on its sample."""

    def __init__(self) -> None:
        #: The sums of the latest point that needed replicates, and those replicates.
        self._latest: tuple[GroupSums, tuple[GroupSums, ...]] | None = None

    def added_to(self, found: Assessment, simulation: Simulation, n: int) -> Point | None:
        """Return the point with its replicates, or None if it needs none."""
        (point, ratios), settings = found, simulation.settings
        count = replicate_count(simulation.blocks.size) * bool(point.likelihood.kernel.dimensions)
        if not (count and point.is_finite) or point.distance**2 > max(1, point.noise):
            return None
        is_largest = n >= (settings.draws or settings.max_draws)
        if not (is_largest or (settings.draws is None and ratios.of_estimates <= 1)):
            return None
        if self._latest is None or self._latest[0] is not point.group_sums:
            seeds = np.random.default_rng(int(simulation.sample.shared.first_seed))
            samples = (simulation.sample.reseeded(seeds) for _ in range(count))
            replicates = tuple(each.sums(point.parameters, point.draws) for each in samples)
            self._latest = point.group_sums, replicates
            simulation.work += count * point.draws.total
        return replace(point, replicates=self._latest[1])
