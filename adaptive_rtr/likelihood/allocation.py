"""Allocation of the draws among the groups: more to those that add most to the simulation error.

This is Neyman's allocation for stratified samples, with unequal costs (Cochran 1977, ch. 5), and
with variances that may fall faster than one over the draws.
"""

from functools import partial
from typing import Any

import numpy as np

from ..compiled.lanes import WIDTH
from .accuracy import ErrorRatios
from .block_sample import BlockSample
from .blocks import ByBlock
from .kernel import Kernel, Sums
from .problem import MOST_DRAWS

#: Added to the relative variance of each group's weights, so that even weights still count.
LEAST_WEIGHT_VARIANCE = 1e-3
#: No group gets more than this many times the sample size, since its variance is a noisy estimate.
LARGEST_MULTIPLE = 32


def allocate(n: int, ratios: ErrorRatios, sample: BlockSample) -> ByBlock[np.ndarray]:
    """Return each group's draws over n, for the least variance at the cost of n for every group.

    If a group's variance is v / draws ** decay, that is draws ∝ (v / cost) ** (1 / (1 + decay)).
    The variance of each estimate counts by how far it is from its tolerance.
    """
    point, blocks, decay = ratios.point, sample.blocks, sample.shared.noise_decay
    inputs = ratios.by_group(), point.draws.parts, point.group_sums.parts
    variances = blocks.map(partial(_variances, decay), *inputs)
    measured, of_weights = blocks.total(partial(np.sum, axis=1), variances)
    task = partial(_multiples, decay, measured / of_weights)
    multiples = blocks.map(task, variances, sample.kernels)
    equal_cost, cost = blocks.total(_costs, multiples, sample.kernels)
    return blocks.map(partial(_rounded, n, equal_cost / cost), multiples)


def _variances(decay: float, errors: np.ndarray, counts: np.ndarray, sums: Sums) -> np.ndarray:
    """Two rows that are in proportion to v: as measured, and the variance of the weights.

    The first has one degree of freedom. The second is steadier, and will count as much.
    """
    return np.array([errors * counts**decay, 1 / sums.efficiency - 1 + LEAST_WEIGHT_VARIANCE])


def _multiples(decay: float, ratio: float, variances: np.ndarray, kernel: Kernel) -> np.ndarray:
    variance = variances[0] + ratio * variances[1] + 1e-300
    return (variance / kernel.cost(1)) ** (1 / (1 + decay))


def _costs(multiples: np.ndarray, kernel: Kernel) -> np.ndarray:
    return np.array([kernel.cost(1).sum(), multiples @ kernel.cost(1)])


def _rounded(n: int, factor: float, multiples: np.ndarray) -> np.ndarray:
    wanted = n * np.minimum(factor * multiples, LARGEST_MULTIPLE)
    return np.clip(nearest_power_of_two(wanted), WIDTH, MOST_DRAWS) / n


def nearest_power_of_two(n: Any) -> Any:
    """Return the nearest power of two, by ratio. Sobol points are most even in these numbers."""
    return 2 ** np.round(np.log2(n))
