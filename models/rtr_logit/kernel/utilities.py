"""The utilities of a situation's rows, given a person's coefficients."""

import numpy as np

from adaptive_rtr.compiled.jit import stage
from adaptive_rtr.compiled.lanes import Lanes, maximum, splat

from ..spec.design import Panel
from .layout import Scratch


@stage
def children(starts: np.ndarray, parent: int) -> tuple[np.uint64, np.uint64]:
    """A range's ends. They are unsigned, which spares each index Numba's test for negatives."""
    return np.uint64(starts[np.uint64(parent)]), np.uint64(starts[np.uint64(parent + 1)])


@stage
def fill_utilities(panel: Panel, situation: int, rows: Scratch) -> Lanes:
    """Put them in `odds`, and return the highest. The reference's is zero."""
    first, last = children(panel.first_row, situation)
    best = splat(0)
    for row in range(first, last):
        utility = splat(0)
        start, end = children(panel.first_entry, row)
        for entry in range(start, end):
            utility += panel.value[entry] * rows.beta[panel.column[entry]]
        rows.odds[row - first] = utility
        best = maximum(best, utility)
    return best
