"""Points to start from: within the constraints, and nearer to limits that a search cannot reach."""

from contextlib import suppress

import numpy as np

from ..constraints.feasible_set import Infeasible, feasible_start
from ..core.objective import Array
from ..core.status import NotFinite
from .calls import Calls
from .domain import Domain
from .projection import nearest_whole
from .selection import Selection

#: Where a variable has no bound, points are sought within this many times its size.
REACH = 10.0
#: The number of such points for each variable.
POINTS_PER_VARIABLE = 4


def allowed_point(domain: Domain, x: Array) -> Array | None:
    """Return a point of the domain near x, both in the user's variables.

    Raise `Infeasible` if there is none, and return None if there is none with whole numbers.
    """
    if domain.constraints:
        x = feasible_start(domain.constraints, domain.starting_at(x).given)
    found = nearest_whole(x[domain.mask], domain, domain.box)
    return None if found is None else domain.complete(found)


def nearest_to_limits(domain: Domain, x: Array, calls: Calls, rng: np.random.Generator) -> Array:
    """Return the best of x and some scattered points, in a few runs each.

    An output that is saturated around x, like the share of late customers in an overloaded queue,
    shows no way to its limit. Two of the points are opposite corners, where most such outputs give.
    """
    from scipy.stats import qmc  # not at the top: it is slow to import

    reach = REACH * domain.given.magnitude(x)
    bounds = np.array([domain.given.box.lower, domain.given.box.upper])
    low, high = np.where(np.isfinite(bounds), bounds, [x - reach, x + reach])
    shares = qmc.LatinHypercube(x.size, rng=rng).random(POINTS_PER_VARIABLE * x.size)
    points = [x, high, low, *(low + shares * (high - low))][: calls.pairs_left // 8]
    selection = Selection(calls, calls.budget, confidence=0.5)
    for point in points:
        with suppress(Infeasible, NotFinite):
            if (found := allowed_point(domain, point)) is not None:
                selection.add(found)
    return selection.ranked()[0].x if selection.run_stage() else x
