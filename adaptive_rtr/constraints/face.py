"""Which bounds and rows hold a point back, and how hard."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import nnls

from ..core.bounds import Mask
from ..core.objective import Array
from .rows import Polytope, Rows

#: Normals of length one count as dependent below this singular value.
DEPENDENT = 1e-6


@dataclass(frozen=True)
class Face:
    rows: Rows
    #: In the variables' scale. The next two have an item for each of its rows, bounds first.
    polytope: Polytope
    #: The gradient plus these times the normals is as short as can be.
    forces: Array
    held: Mask

    @classmethod
    def at(cls, rows: Rows, gradient: Array) -> Self:
        """A ridge keeps rows that are the same but for round-off from explaining any gradient."""
        polytope = rows.polytope(rows.options.scale, snapped=True)
        slopes = gradient * rows.options.scale
        sloped = polytope.normals.any(axis=1)
        below, above = (np.flatnonzero(sloped & (gap == 0)) for gap in polytope[1:3])
        pushes = np.vstack([-polytope.normals[below], polytope.normals[above]])
        forces, size = np.zeros_like(polytope.lower), np.abs(slopes).max()
        if len(pushes) and size:
            system = np.vstack([pushes.T, DEPENDENT * np.eye(len(pushes))])
            right = np.r_[-slopes / size, np.zeros(len(pushes))]
            found = size * nnls(system, right, maxiter=100 * len(pushes))[0]
            forces[below] -= found[: len(below)]
            forces[above] += found[len(below) :]
        return cls(rows, polytope, forces, (forces != 0) | (sloped & _is_equality(polytope)))

    @cached_property
    def multipliers(self) -> Array:
        """Of the rows, in the Lagrangian f + Σ multiplier × (value − limit)."""
        return (self.forces / self.polytope.lengths)[self.rows.x.size :]

    @cached_property
    def tangent(self) -> Array:
        """Orthonormal columns, in the variables' scale."""
        return null_space(self.polytope.normals[self.held])

    @property
    def equalities(self) -> Mask:
        return _is_equality(self.polytope)

    def penalty(self, values: Array) -> Array:
        """Each row's term in the Lagrangian."""
        lower, upper = self.rows.limits
        limits = np.select([self.multipliers > 0, self.multipliers < 0], [upper, lower], values)
        return self.multipliers * np.where(self.multipliers, values - limits, 0)


def null_space(normals: Array) -> Array:
    _, values, vectors = np.linalg.svd(normals)
    basis = vectors[np.count_nonzero(values > DEPENDENT) :].T
    alone = normals[np.count_nonzero(normals, axis=1) == 1]
    basis[alone.any(axis=0)] = 0  # exactly, so that a variable stays on its bound
    return basis


def _is_equality(polytope: Polytope) -> Mask:
    return polytope.lower == polytope.upper
