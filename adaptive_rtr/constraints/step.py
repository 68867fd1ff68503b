"""The trust-region subproblem under linearized constraints, in a cube of half-width one.

A convex program, on the Hessian with its eigenvalues made positive, finds which rows bind. Steps
along that face and along the current one then use the true curvature.
"""

import numpy as np

from ..core.bounds import Mask
from ..core.objective import Array
from ..core.subproblems.more_sorensen import more_sorensen
from ..core.subproblems.quadratic import Quadratic
from .face import DEPENDENT, null_space
from .qp import TOLERANCE, solve_qp
from .rows import Polytope

#: The convex program's least curvature, as a share of its largest coefficient.
CONVEXITY = 1e-8
MOST_FACES = 20


def constrained_step(
    lagrangian: Quadratic, forces: Array, held: Mask, polytope: Polytope, downhill: Array | None
) -> tuple[Array, float]:
    """The step, and the change in the objective's model. The origin must be feasible."""
    normals, count = polytope.normals, len(lagrangian.gradient)
    lower, upper = polytope.lower.copy(), polytope.upper.copy()
    lower[:count], upper[:count] = lower[:count].clip(min=-1), upper[:count].clip(max=1)
    cube = polytope._replace(lower=lower, upper=upper)
    objective = lagrangian._replace(gradient=lagrangian.gradient - forces @ normals)

    def change(step: Array) -> float:
        """Round-off across a held row would swamp the last gains along it."""
        across = normals @ step
        leaves = (across * forces < 0) & (np.abs(across) > DEPENDENT * np.abs(step).max())
        return lagrangian.at(step) - float(forces[leaves] @ across[leaves])

    origin = np.zeros(count)
    steps = [origin, _along_faces(lagrangian, cube, origin, held)]
    if downhill is not None:
        steps.append(downhill * _room(cube, origin, downhill, held)[0])
    if found := _convex_step(objective, cube):
        step, binding = found
        steps.append(_along_faces(objective, cube, step, binding))
    best = min(steps, key=change)
    return best, change(best)


def _convex_step(quadratic: Quadratic, cube: Polytope) -> tuple[Array, Mask] | None:
    """With the rows that bind it, on which it lies exactly."""
    values, vectors = np.linalg.eigh(quadratic.hessian)
    size = max(np.abs(quadratic.gradient).max(), np.abs(values).max()) or 1.0
    for floor in (CONVEXITY, CONVEXITY**0.5):
        hessian = vectors * np.abs(values / size).clip(min=floor) @ vectors.T
        if found := solve_qp(hessian, quadratic.gradient / size, cube):
            step, binding = found[0], (found[1] != 0) | (cube.lower == cube.upper)
            rows, levels = cube.normals[binding], cube.normals[binding] @ step
            aims = np.where(found[1] > 0, cube.upper, cube.lower)[binding]
            return step + np.linalg.lstsq(rows, aims - levels, rcond=DEPENDENT)[0], binding
    return None


def _along_faces(quadratic: Quadratic, cube: Polytope, step: Array, binding: Mask) -> Array:
    """Go downhill with the binding rows held, and hold each row that is met on the way."""
    binding = binding.copy()
    for _ in range(MOST_FACES):
        tangent = null_space(cube.normals[binding])
        if not tangent.size:
            break
        slopes = (quadratic.gradient + quadratic.hessian @ step) @ tangent
        move = tangent @ more_sorensen(slopes, tangent.T @ quadratic.hessian @ tangent, 1.0)
        share, wall = _room(cube, step, move, binding)
        step = step + share * move
        if share == 1:
            break
        binding[wall] = True
    return step


def _room(cube: Polytope, start: Array, move: Array, held: Mask) -> tuple[float, int]:
    """The share of a move, up to one, that stays inside, and the row that stops it."""
    levels, rates = cube.normals @ start, cube.normals @ move
    moving = ~held & (np.abs(rates) > TOLERANCE * np.abs(move).max())
    gaps = np.where(rates > 0, cube.upper, cube.lower) - levels
    shares = np.where(moving, gaps / np.where(moving, rates, 1), np.inf)
    return float(np.clip(shares.min(), 0, 1)), int(shares.argmin())
