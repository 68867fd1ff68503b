"""The size of a variable, from how the function responds to it at the start."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .objective import Array
from .options import Options

#: A variable's size is this many times a step over which the function is nearly straight.
STEPS_PER_UNIT = 16.0
#: It is straight if the second difference is below this share of the first.
STRAIGHT = 0.25
#: Or below this share of its value, which single precision loses.
ROUNDING = 1e-6
#: A step that changes it by less than the first share is stretched until it reaches the second.
EFFECTS = (1e-4, 1e-2)
#: Steps are tried on a ladder of this ratio, for at most so many rungs.
RATIO = 8.0
RUNGS = 20
#: A size within this factor of 1 is left at 1.
ORDINARY = 50.0


class Response(NamedTuple):
    """The sizes of the function and of its first and second differences, on three points."""

    value: float
    rise: float
    bend: float


#: The response on three evenly spaced points, a row each. None if the function fails on one.
Responder = Callable[[Array], Response | None]


def with_units(respond: Responder, options: Options) -> Options:
    x = options.x0
    sizes = np.array([_size(respond, options, index) for index in range(x.size)])
    scale = np.where((sizes > ORDINARY) | (sizes < 1 / ORDINARY), sizes, 1.0)
    origin = np.where(ORDINARY * sizes < np.abs(x), x, 0.0)
    return replace(options, scale=scale, origin=origin)


def _size(respond: Responder, options: Options, index: int) -> float:
    """Shrink a step that bends, or stretch one that does nothing. NaN if that has no end."""
    x, box = options.x0, options.box
    room = (box.upper[index] - box.lower[index]) / 2
    magnitude = options.magnitude(x)[index]
    step, heading, least = min(magnitude / STEPS_PER_UNIT, room), 0, 0.0
    for _ in range(RUNGS if room else 0):
        found = respond(box.stencil(x, index, step * np.array([-1.0, 0.0, 1.0])))
        if found is None or not found.bend <= max(STRAIGHT * found.rise, ROUNDING * found.value):
            if heading > 0:
                return math.nan if found is None else STEPS_PER_UNIT * step / RATIO
            # Where there is no slope, no step is straight, and the curvature must give the size.
            least = step * math.sqrt(found.value / found.bend) / RATIO if found else 0.0
            step, heading = step / RATIO, -1
        elif heading < 0 or RATIO * step > room or found.rise > EFFECTS[heading] * found.value:
            return max(STEPS_PER_UNIT * step, min(least, magnitude))
        else:
            step, heading = step * RATIO, 1
    return math.nan
