"""The sizes of a function's variables, where the user gave none."""

import math
from collections.abc import Callable

import numpy as np

from ..core.objective import Array
from ..core.options import Options
from ..core.secant import LARGEST_DENSE
from ..core.subproblems.quadratic import Quadratic
from ..core.units import Response, with_units
from .function import Function


def find_units(function: Function) -> Options:
    """Probing costs as much as a few gradients by differences: too much for many exact ones."""
    options, start = function.options, function.first
    if not math.isfinite(start.value) or (
        options.x0.size > LARGEST_DENSE and not function.differenced
    ):
        return options
    value = _expansion(function) or function.probe

    def respond(points: Array) -> Response | None:
        behind, middle, ahead = (
            start.value if np.array_equal(x, options.x0) else value(x) for x in points
        )
        sizes = np.abs([middle, ahead - behind, ahead - 2 * middle + behind])
        return Response(*sizes.tolist()) if np.isfinite(sizes).all() else None

    with np.errstate(all="ignore"):
        return with_units(respond, options)


def _expansion(function: Function) -> Callable[[Array], float] | None:
    """With exact derivatives, Taylor's expansion stands in for the function, and costs no calls."""
    if function.differenced or not (callable(function.hess) or function.hess is None):
        return None
    x0 = function.options.x0
    start = function.first = function.differentiate(x0, 1, function.first)
    if start.gradient is None or np.shape(start.hessian) not in ((), 2 * x0.shape):
        return None  # the loop names the fault
    if start.hessian is None:
        return None
    quadratic = Quadratic(start.gradient, start.hessian)
    return lambda x: start.value + quadratic.at(x - x0)
