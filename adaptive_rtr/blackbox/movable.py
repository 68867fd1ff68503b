"""A variable that equal bounds fix has no room for pairs, so the search leaves it out."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..core.bounds import Box
from ..core.objective import Array
from ..core.options import Options
from ..core.subproblems.quadratic import embed
from ..errors import InputError


@dataclass
class Movable:
    given: Options

    def __post_init__(self) -> None:
        lower, upper = self.given.box.lower, self.given.box.upper
        self.mask = lower < upper
        self.size, self.box = int(self.mask.sum()), Box(lower[self.mask], upper[self.mask])
        if not self.size:
            raise InputError("the bounds fix every variable; leave at least one some room")

    def options(self, **changes: Any) -> Options:
        x0, scale = self.given.x0[self.mask], self.given.scale[self.mask]
        return replace(self.given, x0=x0, box=self.box, scale=scale, **changes)

    def whole(self, points: Array) -> Array:
        """A point, or a row for each, with the fixed variables in their places."""
        return np.where(self.mask, embed(points.T, self.mask).T, self.given.x0)

    def whole_result(self, result: OptimizeResult) -> OptimizeResult:
        others = {name: embed(result[name], self.mask) for name in {"jac", "x_se"} & set(result)}
        return OptimizeResult(result, x=self.whole(result.x), **others)
