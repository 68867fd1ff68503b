"""Convex quadratic programs, by DAQP (Arnström, Bemporad and Axehill 2022)."""

import numpy as np

from ..core.objective import Array
from .rows import Polytope

#: By how much a row may be missed, in problems whose steps are of about length one.
TOLERANCE = 1e-9
#: DAQP's word for no limit.
FAR = 1e30


def solve_qp(hessian: Array, gradient: Array, polytope: Polytope) -> tuple[Array, Array] | None:
    """The minimizer and the rows' multipliers, or None if no point is feasible.

    Equalities go in as pairs of limits, so that repeated ones do no harm.
    """
    import daqp  # the toolkit starts with NumPy and SciPy only

    normals, lower, upper, _ = polytope
    flat = ~normals.any(axis=1)
    if (flat & ((lower > TOLERANCE) | (upper < -TOLERANCE))).any():
        return None
    lower, upper = np.where(flat, [[-FAR], [FAR]], np.clip([lower, upper], -FAR, FAR))
    lower, upper = lower - TOLERANCE / 4, upper + TOLERANCE / 4
    step, _, flag, report = daqp.solve(
        *map(np.ascontiguousarray, (hessian, gradient, normals, upper, lower)),
        primal_tol=TOLERANCE / 4,
        iter_limit=1000 + 10 * len(normals),
    )
    return (step, np.array(report["lam"])) if flag > 0 and np.isfinite(step).all() else None


def shortest_step(polytope: Polytope) -> Array | None:
    """To a point of the polytope, if it has one."""
    size, count = max(polytope.lower.max(), -polytope.upper.min()), polytope.normals.shape[1]
    if not size > 0:
        return np.zeros(count)
    with np.errstate(over="ignore"):
        scaled = polytope._replace(lower=polytope.lower / size, upper=polytope.upper / size)
    found = solve_qp(np.eye(count), np.zeros(count), scaled)
    return None if found is None else size * found[0]
