"""Whole numbers: a point's neighbours, and the step to the best point on the lattice."""

import itertools
from collections.abc import Iterator

import numpy as np

from ..core.bounds import Box
from ..core.objective import Array
from .domain import Domain
from .projection import nearest_whole
from .subproblem import Solution, Subproblem

#: In up to this many whole variables, a neighbour may differ in any of them. In more, in two.
MOST_DIAGONAL = 7
#: The lattice points nearest to a step's end may lie this many radii out.
REACH = 1.5
#: With continuous variables too, they are optimized for this many of the best lattice points.
SHORTLIST = 4


def neighbours(x: Array, domain: Domain) -> Array:
    """Return the points within the bounds whose whole numbers differ from those of x by at most 1.

    The first is x itself, and those that differ in fewer variables come earlier.
    """
    which = np.flatnonzero(domain.integers)
    most = len(which) if len(which) <= MOST_DIAGONAL else 2
    moves = [np.zeros((1, x.size))]
    for count in range(1, most + 1):
        signs = np.array(list(itertools.product((-1, 1), repeat=count)))
        moves += [
            signs @ np.eye(x.size)[list(some)] for some in itertools.combinations(which, count)
        ]
    found = x + np.vstack(moves)
    return found[((domain.box.lower <= found) & (found <= domain.box.upper)).all(axis=1)]


def leaps(x: Array, domain: Domain) -> Array:
    """Return the nearest points of the domain that move a variable as no feasible neighbour does.

    Under a constraint like x[0] = 5 x[1], no point has a neighbour.
    """
    if not (domain.constraints and domain.integers.all()):
        return np.zeros((0, x.size))
    around, found = neighbours(x, domain), []
    for k, side in itertools.product(range(x.size), (-1, 1)):
        moved = around[around[:, k] == x[k] + side]
        if len(moved) and not any(map(domain.contains, moved)):
            bounds = np.array([domain.box.lower, domain.box.upper])
            bounds[(1 - side) // 2, k] = x[k] + side
            found.append(nearest_whole(x, domain, Box(*bounds)))
    return np.reshape([each for each in found if each is not None], (-1, x.size))


def best_step(subproblem: Subproblem) -> Solution:
    """Return the subproblem's solution: on the lattice, if the domain has whole numbers.

    That is the best that lies around the relaxed solution or around the current point. It has the
    multipliers of the relaxed solution, which tell how the outputs trade off.
    """
    relaxed, domain, x = subproblem.relaxed(), subproblem.domain, subproblem.models.x
    if not domain.integers.any():
        return relaxed
    around = np.vstack([neighbours(domain.rounded(relaxed.x), domain), neighbours(x, domain)])
    if domain.constraints and (nearest := nearest_whole(relaxed.x, domain, domain.box)) is not None:
        around = np.vstack([around, nearest])
    around = np.unique(np.where(domain.integers, around, relaxed.x), axis=0)
    around = around[np.linalg.norm((around - x) @ subproblem.region.metric.T, axis=1) <= REACH]
    if domain.integers.all():
        ranks, count = subproblem.merit(around), 1
    else:  # the continuous variables will move to the limits, at the price of the multipliers
        ranks, count = subproblem.models.at(around) @ np.r_[1, relaxed.of_limits], SHORTLIST
    ranked = np.where(domain.integers, around[np.argsort(ranks)], x)
    shortlist = itertools.islice(_completed(subproblem, ranked), count)
    found = np.array([x, *_completed(subproblem, x[None]), *shortlist])
    return relaxed._replace(x=found[np.argmin(subproblem.merit(found))])


def _completed(subproblem: Subproblem, points: Array) -> Iterator[Array]:
    return (found.x for found in map(subproblem.with_integers_of, points) if found is not None)
