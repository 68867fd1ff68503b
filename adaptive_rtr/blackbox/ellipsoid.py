"""The ellipsoid that is a black box's trust region, and the design points on its surface."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.bounds import Box
from ..core.objective import Array

#: One iteration changes the length of an axis by at most this factor, since its Hessian is noisy.
MAX_RESHAPING = 2.0
#: The axes' largest condition number. Its square, that of the Hessian, must leave some digits.
MAX_CONDITION = 1e7


@dataclass(frozen=True)
class Ellipsoid:
    """The points x + axes @ u, for u in the unit ball."""

    axes: Array

    @cached_property
    def metric(self) -> Array:
        """The inverse of `axes`, which maps a step into the unit ball."""
        return np.asarray(np.linalg.inv(self.axes), dtype=float)

    @cached_property
    def extents(self) -> Array:
        """How far it reaches in each variable."""
        return np.linalg.norm(self.axes, axis=1)

    def scaled(self, factor: float) -> Ellipsoid:
        return Ellipsoid(self.axes * factor)

    def reshaped_to(self, hessian: Array, floor: float) -> Ellipsoid:
        """Return an ellipsoid of the same volume, nearer in shape to the Hessian's contours.

        `floor` is added to each curvature, so that the shape does not follow noise.
        """
        values, vectors = np.linalg.eigh(hessian)
        logs = np.log(np.abs(values) + floor + 1e-300)
        limit = np.log(MAX_RESHAPING)
        logs = np.clip((logs.mean() - logs) / 2, -limit, limit)
        axes = self.axes @ (vectors * np.exp(logs - logs.mean()))
        rows = axes / np.linalg.norm(axes, axis=1, keepdims=True)
        return Ellipsoid(axes) if np.linalg.cond(rows) < MAX_CONDITION else self

    def aligned_to_bounds(self, box: Box, x: Array) -> Ellipsoid:
        """Return the ellipsoid with an axis normal to each bound that is near.

        Pairs can then be shifted off the bound without leaving a valley.
        """
        near = np.minimum(x - box.lower, box.upper - x) < self.extents / np.sqrt(x.size)
        if not near.any():
            return self
        axes = np.diag(1 / np.linalg.norm(self.metric, axis=0))
        axes[np.ix_(~near, ~near)] = np.linalg.inv(np.linalg.qr(self.metric[:, ~near], "r"))
        return Ellipsoid(axes)

    def limited(self, most: Array, before: Array) -> Ellipsoid:
        """Return the ellipsoid with extents of at most `most`.

        `reshaped_to` keeps the volume, so it lengthens a flat variable at the others' expense. If
        that variable were merely cut back each time, the others would shrink without end. So the
        volume cut off is returned to them, up to the extents that they had `before`.
        """
        factors = np.minimum(most / self.extents, 1)
        if (below_limit := factors == 1).any():
            room = (np.minimum(most, before) / self.extents).clip(min=1)
            same_volume = np.exp(-np.log(factors).sum() / below_limit.sum())
            factors[below_limit] = np.minimum(room[below_limit], same_volume)
        return Ellipsoid(self.axes * factors[:, None])

    def at_least(self, extents: Array) -> Ellipsoid:
        """Return the ellipsoid widened to hold the one that has these extents along the axes."""
        if not extents.any():
            return self
        vectors, ratios, _ = np.linalg.svd(self.axes / extents[:, None])
        return (
            self if ratios[-1] >= 1 else Ellipsoid(extents[:, None] * vectors * ratios.clip(min=1))
        )

    def size(self, scale: Array) -> float:
        """Return the radius, in x / scale, of a ball of the same volume."""
        return math.exp(np.linalg.slogdet(self.axes / scale[:, None])[1] / scale.size)

    def offsets(self, rng: np.random.Generator, least: float) -> Array:
        """Return at least `least` offsets to the surface, along random orthogonal frames."""
        size, count = len(self.axes), math.ceil(least)
        frames, triangles = np.linalg.qr(rng.normal(size=(math.ceil(count / size), size, size)))
        frames = frames * np.sign(np.diagonal(triangles, axis1=1, axis2=2))[:, None, :]
        return frames.transpose(0, 2, 1).reshape(-1, size)[:count] @ self.axes.T
