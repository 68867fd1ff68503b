"""A trust-region step from Hessian products alone, after Steihaug (1983) and Toint (1981)."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..objective import Array
from .quadratic import dot

#: In exact arithmetic n iterations suffice; round-off asks for more.
ITERATIONS_PER_VARIABLE = 5
#: The search for negative curvature: its length, and the residual at which it gives up.
SEARCH_ITERATIONS = 50
SEARCH_TOLERANCE = 1e-6


class _Line(NamedTuple):
    """A direction, and the quadratic's slope and curvature along it."""

    direction: Array
    slope: float
    curvature: float

    @property
    def lowest(self) -> float:
        return -self.slope / self.curvature if 0 < self.curvature < math.inf else math.inf


def truncated_cg(
    gradient: Array, hessian: Any, radius: float, tolerance: float, workspace: Array | None = None
) -> tuple[Array, float]:
    """Follow conjugate gradients to the boundary, or until the residual falls by `tolerance`.

    Returns the step and the quadratic's value there, which would otherwise cost a product.
    `workspace` is three vectors to overwrite: allocating a long one costs more than filling it.
    """
    workspace = np.empty((3, gradient.size)) if workspace is None else workspace
    step, value = np.zeros_like(gradient), 0.0
    limit = ITERATIONS_PER_VARIABLE * gradient.size
    for line in _conjugate_lines(gradient, hessian, tolerance, limit, workspace):
        distance = min(line.lowest, _distance_to_boundary(step, line.direction, radius))
        step += np.multiply(distance, line.direction, out=workspace[-1])
        value += distance * (line.slope + distance * line.curvature / 2)
        if distance < line.lowest:
            break
    return step, value


def negative_curvature(hessian: Any, size: int) -> Array | None:
    """A direction in which H does not curve upwards, if a short search finds one.

    From a random right-hand side, conjugate gradients cannot converge without meeting one.
    """
    start, workspace = np.random.default_rng(0).standard_normal(size), np.empty((3, size))
    lines = _conjugate_lines(start, hessian, SEARCH_TOLERANCE, SEARCH_ITERATIONS, workspace)
    return next((line.direction for line in lines if line.curvature <= 0), None)


def _conjugate_lines(
    gradient: Array, hessian: Any, tolerance: float, limit: int, workspace: Array
) -> Iterator[_Line]:
    size = float(max(gradient.max(), -gradient.min()))
    if not size:
        return
    residual, direction, scratch = workspace
    np.divide(gradient, size, out=residual)  # squares of the gradient itself could overflow
    np.negative(residual, out=direction)
    square = dot(residual, residual)
    target = tolerance**2 * square
    for _ in range(limit):
        product = hessian @ direction
        curvature = dot(direction, product)
        yield _Line(direction, -size * square, curvature)
        if not 0 < curvature < math.inf:
            return
        residual += np.multiply(square / curvature, product, out=scratch)
        previous, square = square, dot(residual, residual)
        if square <= target:
            return
        direction *= square / previous
        direction -= residual


def _distance_to_boundary(step: Array, direction: Array, radius: float) -> float:
    along, square = dot(step, direction), dot(direction, direction)
    room = max(radius**2 - dot(step, step), 0.0)
    return (math.sqrt(along**2 + square * room) - along) / square
