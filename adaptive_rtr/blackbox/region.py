"""The shape of the region in which points are taken, and the points."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.bounds import Box
from ..core.objective import Array

#: One iteration changes the length of an axis by at most this factor.
MOST_RESHAPING = 2.0
#: No axis is longer than this many times another.
MOST_ELONGATED = 1e7


@dataclass(frozen=True)
class Region:
    """The points x + axes @ u, for u in the unit ball."""

    axes: Array

    @cached_property
    def metric(self) -> Array:
        return np.asarray(np.linalg.inv(self.axes), dtype=float)

    @cached_property
    def extents(self) -> Array:
        """How far it reaches in each variable."""
        return np.linalg.norm(self.axes, axis=1)

    def scaled(self, factor: float) -> "Region":
        return Region(self.axes * factor)

    def following(self, hessian: Array, floor: float) -> "Region":
        """Of the same volume, and nearer to a contour. Curvature below `floor` is doubtful."""
        values, vectors = np.linalg.eigh(hessian)
        logs = np.log(np.abs(values) + floor + 1e-300)
        limit = np.log(MOST_RESHAPING)
        logs = np.clip((logs.mean() - logs) / 2, -limit, limit)
        axes = self.axes @ (vectors * np.exp(logs - logs.mean()))
        rows = axes / np.linalg.norm(axes, axis=1, keepdims=True)
        return Region(axes) if np.linalg.cond(rows) < MOST_ELONGATED else self

    def square_to(self, box: Box, x: Array) -> "Region":
        """Square to any bound that is near, so that pairs can be shifted off it within a valley."""
        near = np.minimum(x - box.lower, box.upper - x) < self.extents / np.sqrt(x.size)
        if not near.any():
            return self
        axes = np.diag(1 / np.linalg.norm(self.metric, axis=0))
        axes[np.ix_(~near, ~near)] = np.linalg.inv(np.linalg.qr(self.metric[:, ~near], "r"))
        return Region(axes)

    def limited(self, most: Array, before: Array) -> "Region":
        """With at most these extents.

        A flat variable at its limit would thin the others without end, so the volume that it
        cannot use goes back to them, up to the extents that they had `before`.
        """
        factors = np.minimum(most / self.extents, 1)
        if (spare := factors == 1).any():
            room = (np.minimum(most, before) / self.extents).clip(min=1)
            factors[spare] = np.minimum(room[spare], np.exp(-np.log(factors).sum() / spare.sum()))
        return Region(self.axes * factors[:, None])

    def size(self, scale: Array) -> float:
        """The radius, in units of `scale`, of a ball of the same volume."""
        return math.exp(np.linalg.slogdet(self.axes / scale[:, None])[1] / scale.size)

    def offsets(self, rng: np.random.Generator, least: float) -> Array:
        """To the surface, along the axes of random orthogonal frames."""
        size, count = len(self.axes), math.ceil(least)
        frames, triangles = np.linalg.qr(rng.normal(size=(math.ceil(count / size), size, size)))
        frames = frames * np.sign(np.diagonal(triangles, axis1=1, axis2=2))[:, None, :]
        return frames.transpose(0, 2, 1).reshape(-1, size)[:count] @ self.axes.T
