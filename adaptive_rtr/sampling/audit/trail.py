"""The points of a run that other draws have confirmed, and the way back along them."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...core.objective import Array
from ..mean import SampleMean


@dataclass
class Trail:
    mean: SampleMean
    points: list[Array] = field(default_factory=list)
    _known: dict[tuple[bytes, range], float] = field(default_factory=dict)

    def decrease(self, x: Array, draws: range) -> float:
        """From the last point to `x`, on these draws."""
        return self._value(self.points[-1], draws) - self._value(x, draws)

    def retreat(self, draws: range) -> Array:
        """Give up points for as long as the one before is better on these draws."""
        points = self.points
        while len(points) > 1:
            last = self._value(points[-1], draws)
            if last < self._value(points[-2], draws):
                break
            points.pop()
        return points[-1]

    def confirm(self, x: Array) -> None:
        if not (self.points and np.array_equal(x, self.points[-1])):
            self.points.append(x)

    def _value(self, x: Array, draws: range) -> float:
        if (key := (x.tobytes(), draws)) not in self._known:
            value = self.mean.probe_value(x, draws)
            self._known[key] = math.inf if math.isnan(value) else value
        return self._known[key]
