"""The ways to a feasible point: back from a step along curved constraints, and in from afar."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..core.bounds import Mask
from ..core.objective import Array
from .qp import shortest_step, solve_qp
from .rows import POLISH, Polytope, Rows

#: Newton's method makes at most so many corrections, and so many in a row that gain nothing.
MOST_CORRECTIONS, PATIENCE = 40, 3
#: The search from afar takes at most so many steps, each of which must promise this share; or
#: that share, where a mean's kinks would let it creep on at the cost of a pass a step.
MOST_STEPS, LEAST_GAIN, LEAST_SAMPLED_GAIN = 300, 1e-5, 3e-3
#: Its damping, after none: it rises by the last factor when a step fails, and falls by it.
LEAST_DAMPING, MOST_DAMPING, DAMPING_FACTOR = 1e-6, 1e8, 5.0
#: A step must bring this share of the fall in violation that was predicted.
SUFFICIENT = 0.1
#: A row takes part in a clash if it has this share of the largest violation.
CLASHING = 1e-3
#: If it fails, it starts again at these distances, in units of the variables' sizes.
RESTARTS = (0.01, 0.3, 1, 1, 1, 3, 3, 10, 30)


def pulled_back(rows: Rows, values: Callable[[Array], Array], x: Array, held: Mask) -> Rows | None:
    """Broyden's method from `x`, with the slopes of nearby `rows`. Variables `held` do not move."""
    box, units = rows.options.box, rows.options.magnitude(x)
    rows, best, least, idle = replace(rows, x=x, values=values(x)), None, math.inf, 0
    for _ in range(MOST_CORRECTIONS):
        miss = np.max(np.abs(rows.excess) / rows.slack)
        idle = 0 if miss < 0.9 * least else idle + 1
        if miss < least:
            best, least = rows, miss
        if rows.is_polished or not np.isfinite(miss) or idle >= (PATIENCE if least > 1 else 1):
            break
        step = _correction(rows, units * ~held)
        if step is None:
            break
        x = box.project(rows.x + step)
        step, after = (x - rows.x) / units, values(x)
        surprise = after - rows.values - rows.jacobian @ (step * units)
        surprise[np.abs(surprise) <= 2 * rows.slack] = 0
        jacobian = rows.jacobian + np.outer(surprise, step / units / (step @ step or 1))
        rows = replace(rows, x=x, values=after, jacobian=jacobian)
    return best if least <= 1 else None


def _correction(rows: Rows, units: Array) -> Array | None:
    """Rows that say the same thing may differ by their round-off, so each is allowed some."""
    polytope = rows.polytope(units)
    for share in (POLISH / 2, 0.5):
        allowance = np.r_[np.zeros(units.size), share * rows.slack] / polytope.lengths
        lower, upper = polytope.lower - allowance, polytope.upper + allowance
        if (step := shortest_step(polytope._replace(lower=lower, upper=upper))) is not None:
            return units * step
    return None


def least_violation(
    linearize: Callable[[Array], Rows],
    values: Callable[[Array], Array],
    start: Rows,
    restarts: bool,
) -> Rows:
    """At a feasible point, or else where the violation is least."""
    best, rng = _descend(linearize, values, start), np.random.default_rng(0)
    lengths, options = _lengths(start), start.options
    for distance in RESTARTS if restarts else ():
        if best.holds:
            break
        x = start.x + distance * options.magnitude(start.x) * rng.normal(size=start.x.size)
        with suppress(ArithmeticError, ValueError):  # the point is ours, and may be senseless
            other = _descend(linearize, values, linearize(options.box.project(x)))
            if other.holds or _violation(other, lengths) < _violation(best, lengths) / 2:
                best = other
    return best


def _descend(
    linearize: Callable[[Array], Rows], values: Callable[[Array], Array], rows: Rows
) -> Rows:
    """Levenberg and Marquardt's method on the distances to the rows' limits."""
    box, lengths, damping = rows.options.box, _lengths(rows), 0.0
    for _ in range(MOST_STEPS):
        before = _violation(rows, lengths)
        if rows.holds or damping > MOST_DAMPING or not np.isfinite([before, *lengths]).all():
            break
        step = _damped_step(rows, lengths, damping, math.sqrt(before))
        if step is not None:
            x = box.project(rows.x + step)
            linear = replace(rows, values=rows.values + rows.jacobian @ (x - rows.x))
            predicted = before - _violation(linear, lengths)
            if predicted < (LEAST_SAMPLED_GAIN if rows.grain.any() else LEAST_GAIN) * before:
                break
            achieved = before - _violation(replace(rows, values=values(x)), lengths)
            if achieved > SUFFICIENT * predicted:
                moved = linearize(x)
                if np.isfinite(moved.jacobian).all():
                    rows = moved
                    lengths = np.maximum(lengths, _lengths(moved) * moved.jacobian.any(1))
                    damping = damping / DAMPING_FACTOR if damping > LEAST_DAMPING else 0.0
                    continue
        damping = max(DAMPING_FACTOR * damping, LEAST_DAMPING)
    return rows


def _damped_step(rows: Rows, lengths: Array, damping: float, size: float) -> Array | None:
    units = rows.options.magnitude(rows.x)
    if not damping:
        return _correction(rows, units)
    normals, lower, upper, own = rows.polytope(units)
    count = units.size
    misses = np.vstack([np.zeros((count, len(lengths))), np.diag(lengths / own[count:])])
    normals = np.c_[normals, math.sqrt(damping) * misses]
    norms = np.linalg.norm(normals, axis=1)
    elastic = Polytope(normals / norms[:, None], lower / norms / size, upper / norms / size, norms)
    found = solve_qp(np.eye(len(normals)), np.zeros(len(normals)), elastic)
    return None if found is None else size * units * found[0][:count]


def _lengths(rows: Rows) -> Array:
    """Of each row's slopes. One that has none is measured against its own violation."""
    lengths = np.linalg.norm(rows.jacobian * rows.options.magnitude(rows.x), axis=1)
    return np.where(lengths == 0, np.maximum(np.abs(rows.excess), rows.slack), lengths)


def _violation(rows: Rows, lengths: Array) -> float:
    return float(np.sum((rows.excess / lengths) ** 2))


def clash(rows: Rows) -> tuple[Mask, Mask]:
    """Where the violation is least: the rows that are broken, and the bounds that they press on."""
    lengths, box, units = _lengths(rows), rows.options.box, rows.options.magnitude(rows.x)
    distances = np.where(np.abs(rows.excess) <= rows.slack, 0.0, rows.excess / lengths)
    least = CLASHING * np.abs(distances).max()
    push = distances / lengths @ rows.jacobian * units
    near = [rows.x - box.lower < least * units, box.upper - rows.x < least * units]
    return np.abs(distances) >= least, (near[0] & (push > least)) | (near[1] & (push < -least))
