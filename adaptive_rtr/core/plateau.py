"""Where derivatives show neither slope nor curvature, the values further off must decide."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..errors import shortened
from .bounds import Mask
from .model import Model
from .objective import Array

#: The distances tried, in units of the variables' magnitudes. Those near 1 approach zero.
NEARING = 2.0 ** -np.arange(1, 11)
DISTANCES = np.unique([*NEARING, *(1 - NEARING), 1, 1.25, 1.5, 2, 3, 4, 6, 8, 12, 16, 32, 64])
#: The edge of a level stretch is found by so many bisections. It is sharp if the function has
#: risen by this many times the least that counts, one such interval further on.
BISECTIONS = 7
SHARP = 100.0

PLATEAU = "The objective is level in {}, as on a plateau. Try another start, or bounds."


class Ground(NamedTuple):
    """What lies along a line through x."""

    #: The lowest point seen, if it is lower than x.
    lower: Array | None
    #: Whether the function sinks gently into a level stretch that runs on without end. One that
    #: rises on both sides, on neither, or from a sharp edge has a minimum here, or many.
    plateau: bool
    #: Whether it rises on either side.
    rises: bool


def survey(value: Callable[[Array], float], model: Model, direction: Array, slack: float) -> Ground:
    """`value` is NaN where the function fails. Changes within `slack` count as none."""
    box, x = model.options.box, model.x
    unit = direction / np.max(np.abs(direction) / model.options.magnitude(x))

    def point(distance: float) -> Array | None:
        return model.landed(box.project(x + distance * unit))

    def rise(distance: float) -> float:
        reached = point(distance)
        found = math.inf if reached is None else value(reached) - model.value
        return found if math.isfinite(found) else math.inf

    lowest, open_sides, edges = (-slack, 0.0), 0, []
    for side in (1.0, -1.0):
        level = 0.0
        for distance in side * DISTANCES:
            if (found := rise(distance)) > slack:
                edges.append((level, distance))
                break
            lowest, level = min(lowest, (found, distance)), distance
            if not box.contains(x + distance * unit):
                break
        else:
            open_sides += 1
    if lowest[1]:
        return Ground(point(lowest[1]), False, bool(edges))
    gentle = open_sides == len(edges) == 1 and not _is_sharp(rise, *edges[0], slack)
    return Ground(None, gentle, bool(edges))


def _is_sharp(rise: Callable[[float], float], level: float, risen: float, slack: float) -> bool:
    for _ in range(BISECTIONS):
        middle = (level + risen) / 2
        level, risen = (level, middle) if rise(middle) > slack else (middle, risen)
    return rise(2 * risen - level) > SHARP * slack


def named(variables: Mask) -> str:
    """These variables, for a message."""
    return shortened([f"x[{index}]" for index in np.flatnonzero(variables)], 5)
