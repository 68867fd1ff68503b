"""The subproblem in an ellipsoid, the steps `axes @ u` with |u| ≤ radius, and in a box."""

import numpy as np
from scipy.optimize import lsq_linear

from ..bounds import Box
from ..objective import Array
from .more_sorensen import more_sorensen
from .quadratic import Quadratic

#: The multiplier of the ellipsoid is found to within its range over two to this power, in logs.
BISECTIONS = 12
RANGE = 1e-10


def ellipsoid_step(quadratic: Quadratic, axes: Array, radius: float, room: Box) -> Array:
    """Where the box binds, a multiplier for the ellipsoid leaves bounded least squares."""
    gradient, hessian = quadratic.gradient @ axes, axes.T @ quadratic.hessian @ axes
    step = axes @ more_sorensen(gradient, hessian, radius)
    if room.contains(step):
        return step
    values, vectors = np.linalg.eigh(hessian)
    values -= min(values[0], 0)
    units = np.linalg.norm(axes, axis=1)
    rotation, slopes = vectors.T @ np.linalg.inv(axes) * units, gradient @ vectors
    high = (np.linalg.norm(gradient) + RANGE * values[-1]) / radius or 1.0
    low, best = RANGE * high, np.zeros_like(step)
    for _ in range(BISECTIONS):
        multiplier = np.sqrt(low) * np.sqrt(high)
        roots = np.sqrt((values + multiplier) / high)
        limits = room.lower / units, room.upper / units
        step = lsq_linear(roots[:, None] * rotation, -slopes / high / roots, limits, "bvls").x
        if np.linalg.norm(rotation @ step) > radius:
            low = multiplier
        else:
            high = multiplier
            best = np.select(
                [step <= limits[0], step >= limits[1]], [room.lower, room.upper], units * step
            )
    return best
