"""The projection of a point on a domain with whole numbers, by mixed-integer programming."""

import numpy as np
from scipy import optimize

from ..core.bounds import Box
from ..core.objective import Array
from .domain import Domain

#: The constraints are linearized at most this often.
MOST_LINEARIZATIONS = 20


def nearest_whole(x: Array, domain: Domain, box: Box) -> Array | None:
    """Return a point of the domain near x, whole where it must be and within a box, or None.

    It is the nearest in the sum of the scaled distances, under constraints linearized in turn.
    """
    size, target, point = x.size, x, box.project(domain.rounded(x))
    identity, cuts = np.eye(size), []
    for _ in range(MOST_LINEARIZATIONS):
        if domain.contains(point):
            return point
        jacobian = domain.jacobian(point)
        limits = domain.limits + jacobian @ point - domain.values(point)
        if not np.isfinite(jacobian).all() or np.isnan(limits).any():
            return None
        cuts.append(optimize.LinearConstraint(np.c_[jacobian, 0 * jacobian], *limits))
        distances = np.block([[identity, identity], [-identity, identity]])
        found = optimize.milp(
            np.r_[np.zeros(size), 1 / domain.options().scale],
            integrality=np.r_[domain.integers, np.zeros(size)],
            bounds=optimize.Bounds(
                np.r_[box.lower, np.zeros(size)],
                np.r_[box.upper, np.full(size, np.inf)],
            ),
            constraints=[*cuts, optimize.LinearConstraint(distances, np.r_[target, -target])],
        )
        if found.x is None:
            return None
        point = box.project(domain.rounded(found.x[:size]))
    return None
