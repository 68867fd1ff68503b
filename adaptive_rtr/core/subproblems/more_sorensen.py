"""The exact trust-region step for a dense Hessian, after Moré and Sorensen (1983)."""

import math

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.blas import dnrm2
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtrs

from ..objective import Array

BOUNDARY_TOLERANCE = 1e-8
MAX_FACTORIZATIONS = 60
EPSILON = float(np.finfo(float).eps)


def more_sorensen(gradient: Array, hessian: Array, radius: float) -> Array:
    """Minimize gᵀs + ½sᵀHs over ‖s‖ ≤ radius.

    The answer solves (H + λI)s = −g with H + λI positive semidefinite. Newton's method on
    1/‖s(λ)‖ rises monotonically to that λ from any smaller one with a Cholesky factor, so an
    indefinite H needs no bracket: the search starts just above its lowest eigenvalue.
    """
    shift, downhill = 0.0, None
    factor = _cholesky(hessian, shift)
    if factor is None:
        shift, factor, downhill = _smallest_shift(gradient, hessian, radius)

    step = dpotrs(factor, -gradient, lower=True)[0]
    length = dnrm2(step)
    if length <= radius:
        return step if downhill is None else _to_boundary(step, downhill, radius)  # the hard case

    for _ in range(MAX_FACTORIZATIONS):
        whitened = dtrtrs(factor, step / length, lower=True)[0]
        raised = shift + (length - radius) / radius / (whitened @ whitened)
        raised_factor = _cholesky(hessian, raised) if raised > shift else None
        if raised_factor is None:
            break
        shift, factor = raised, raised_factor
        step = dpotrs(factor, -gradient, lower=True)[0]
        length = dnrm2(step)
        if length <= radius * (1 + BOUNDARY_TOLERANCE):
            break
    if abs(length - radius) > BOUNDARY_TOLERANCE * radius:
        # Nearly the hard case: the last digit of λ is too coarse, so follow the tangent of s(λ).
        tangent = dpotrs(factor, step / length, lower=True)[0]
        return _to_boundary(step, tangent / dnrm2(tangent), radius)
    return step * min(1.0, radius / length)


def _cholesky(hessian: Array, shift: float) -> Array | None:
    shifted = np.array(hessian, order="F")
    shifted.flat[:: len(shifted) + 1] += shift
    factor, failed = dpotrf(shifted, lower=True, overwrite_a=True, clean=False)
    return None if failed else factor


def _smallest_shift(
    gradient: Array, hessian: Array, radius: float
) -> tuple[float, Array, Array | None]:
    """A shift that just makes H definite, its factor, and any direction of negative curvature."""
    (lowest,), vectors = eigh(hessian, subset_by_index=(0, 0), check_finite=False)
    size = max(np.abs(hessian).max(), np.abs(gradient).max() / radius) or 1.0
    margin = 4 * EPSILON * size
    for _ in range(MAX_FACTORIZATIONS):
        shift = max(-lowest, 0.0) + margin
        factor = _cholesky(hessian, shift)
        if factor is not None:
            return shift, factor, vectors[:, 0] if lowest < -margin else None
        margin *= 4
    raise np.linalg.LinAlgError("no shift makes the Hessian positive definite")


def _to_boundary(step: Array, direction: Array, radius: float) -> Array:
    """Reach the boundary along a unit vector by the shorter way, which lowers the model more."""
    along = float(step @ direction)
    across = step - along * direction
    room = radius**2 - float(across @ across)
    if room < 0:
        return step * (radius / dnrm2(step))
    return across + math.copysign(math.sqrt(room), along) * direction
