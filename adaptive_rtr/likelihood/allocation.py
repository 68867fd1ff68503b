"""Shares draws out among groups: more to those who add most to the simulation error."""

from typing import Any

import numpy as np

from ..compiled.lanes import WIDTH
from .point import Point
from .problem import MOST_DRAWS

#: A group's error is one noisy reading, so this share of the average is added to it.
ERROR_FLOOR = 0.3
#: Nobody gets more than this many times the usual number.
MOST_FAVOURED = 32


def allocate(n: int, point: Point, accuracy: float, cost: np.ndarray, decay: float) -> np.ndarray:
    """Each group's draws, for the least variance at the cost of giving n to everyone.

    If a group's variance is v / draws ** decay, that is draws ∝ (v / cost) ** (1 / (1 + decay)).
    Each target's variance counts by how far it is from its tolerance.
    """
    shares = point.excess_shares(accuracy)
    variance = shares @ shares.sum(axis=0) * point.counts**decay
    variance += ERROR_FLOOR * variance.mean() + 1e-300
    favour = (variance / cost) ** (1 / (1 + decay))
    favour = np.minimum(favour * cost.sum() / (favour @ cost), MOST_FAVOURED)
    return np.clip(nearest_power_of_two(n * favour), WIDTH, MOST_DRAWS).astype(int)


def nearest_power_of_two(n: Any) -> Any:
    """Sobol points are most even in these numbers."""
    return 2 ** np.round(np.log2(n))
