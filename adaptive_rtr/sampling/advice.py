"""Problems that `minimize_simulation` suits better: small budgets, and rounded variables."""

import numpy as np

from ..core.bounds import variable_names
from ..core.objective import Array
from .chunks import SMALLEST_CHUNK
from .problem import Problem
from .sample_average import SampleAverage

#: A budget is small if it has at most this many runs for each variable.
SMALL_BUDGET = 2500
#: The test for rounding is made with up to this many variables, as many as that function suits.
MOST_VARIABLES = 20
#: It halves a step this often, to find the first place at which the values jump.
HALVINGS = 12

_SMALL_BUDGET = (
    " On so small a budget, minimize_simulation usually comes much nearer to the minimum."
)
_ROUNDED = (
    " fun seems to round {}. For whole numbers, use minimize_simulation with integrality, which "
    "needs far fewer runs."
)


def advice(problem: Problem, average: SampleAverage, x: Array) -> str:
    """Return a sentence for the result's message, or nothing."""
    budget, widths = problem.target.budget, average.integrand.parts[0].widths
    if problem.outer or problem.integrand.parts[0].jac or x.size > MOST_VARIABLES:
        return ""
    if budget is not None and budget.total <= SMALL_BUDGET * x.size:
        return _SMALL_BUDGET
    cost = 2 * (HALVINGS + 1) * SMALLEST_CHUNK * x.size
    if widths is None or (budget is not None and average.work + cost > budget.total):
        return ""
    is_rounded = np.array([_is_rounded(average, x, step) for step in np.diag(2 * widths)])
    return _ROUNDED.format(variable_names(is_rounded)) if is_rounded.any() else ""


def _is_rounded(average: SampleAverage, x: Array, step: Array) -> bool:
    """Whether the values are level along a step, until those of different draws jump together.

    Bisection finds the first jump of the mean of some draws. An indicator's other draws would jump
    elsewhere.
    """
    box = average.integrand.options.box
    step = step if box.contains(x + step) else -step

    def differs(near: float, far: float, start: int) -> bool:
        ends = box.project(x + np.outer([near, far], step))
        found = average.try_moments("values", ends, start, start + SMALLEST_CHUNK)
        return found is not None and bool(found.mean[len(found.mean) // 2])

    near, far = 0.0, 1.0
    for _ in range(HALVINGS):
        middle = (near + far) / 2
        near, far = (near, middle) if differs(near, middle, 0) else (middle, far)
    return near > 0 and differs(near, far, 0) and differs(near, far, SMALLEST_CHUNK)
