"""The trust-region subproblem in an ellipsoid, with bounds on the step."""

import numpy as np
from scipy.optimize import lsq_linear

from ..bounds import Box
from ..objective import Array
from .more_sorensen import more_sorensen
from .projected import projected_step
from .quadratic import Quadratic

#: The smallest multiplier that is tried, relative to the largest. A smaller one would come closer
#: to a minimizer inside the ellipsoid, but make the least-squares problem worse conditioned.
SMALLEST_RELATIVE_MULTIPLIER = 1e-10
#: Bisections of the multiplier's logarithm, each of which solves a least-squares problem. Twelve
#: find the multiplier to within 0.6%.
MULTIPLIER_BISECTIONS = 12


def ellipsoid_step(quadratic: Quadratic, axes: Array, radius: float, box: Box) -> Array:
    """Return a step s = axes @ u in the box, with ‖u‖ ≤ radius, that nearly minimizes a quadratic.

    In the variables u the ellipsoid is a ball, and the step is exact if no bound is active.
    Otherwise the Hessian is shifted to be positive semidefinite, and the ellipsoid is replaced by a
    term ½λ‖u‖² with a Lagrange multiplier λ. For each λ that leaves a least-squares problem with
    bounds. Bisection finds the smallest λ whose solution lies in the ellipsoid.

    The shift shortens the whole step, even if only an active variable has negative curvature. So
    where the axes are the variables' own, and the box stays a box, projected searches do that case.
    """
    gradient = quadratic.gradient @ axes
    hessian = axes.T @ quadratic.hessian @ axes
    step = axes @ more_sorensen(gradient, hessian, radius)
    if box.contains(step):
        return step

    eigenvalues, eigenvectors = np.linalg.eigh(hessian)
    # The unknowns are z = s / scales, which keeps the bounds simple and the problem well scaled.
    scales = np.linalg.norm(axes, axis=1)
    lower, upper = box.lower / scales, box.upper / scales

    def as_step(z: Array) -> Array:
        """An active bound is met exactly, without the round-off of scaling."""
        return np.select([z <= lower, z >= upper], [box.lower, box.upper], scales * z)

    if eigenvalues[0] < 0 and np.array_equal(axes, np.diag(scales)):
        return as_step(
            projected_step(Quadratic(gradient, hessian), radius, Box(lower, upper), _in_ball)
        )
    eigenvalues -= min(eigenvalues[0], 0)
    # In the eigenvectors' basis, u is w = to_eigenbasis @ z. With eigenvalues e and gradient c, the
    # Lagrangian is Σ cw + ½(e + λ)w², which is ½ Σ (√(e + λ) w + c / √(e + λ))² plus a constant.
    to_eigenbasis = eigenvectors.T @ np.linalg.inv(axes) * scales
    components = gradient @ eigenvectors

    high = (np.linalg.norm(gradient) + SMALLEST_RELATIVE_MULTIPLIER * eigenvalues[-1]) / radius
    high = high or 1.0
    low = SMALLEST_RELATIVE_MULTIPLIER * high
    best = np.zeros_like(step)
    for _ in range(MULTIPLIER_BISECTIONS):
        multiplier = np.sqrt(low) * np.sqrt(high)
        # Dividing the sum of squares by `high` makes it independent of the objective's scale.
        weights = np.sqrt((eigenvalues + multiplier) / high)
        matrix = weights[:, None] * to_eigenbasis
        z = lsq_linear(matrix, -components / high / weights, (lower, upper), "bvls").x
        if np.linalg.norm(to_eigenbasis @ z) > radius:
            low = multiplier
        else:
            high = multiplier
            best = as_step(z)
    return best


def _in_ball(quadratic: Quadratic, radius: float) -> Array:
    return more_sorensen(quadratic.gradient, quadratic.dense_hessian(), radius)
