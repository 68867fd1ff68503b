"""Finds where an expression is discontinuous in its latents.

A comparison need not make a jump: `where(x > 0, x, 0)` has none. So the search bisects between
random latents for the points where a comparison changes, and looks at the value on either side.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .evaluation import evaluate
from .nodes import BY_DRAW, Node, in_order
from .operations import JUMPS

#: After this many halvings, a continuous expression differs by round-off across the interval.
HALVINGS = 45
#: A difference above this share of the value, or of 1 if that is more, is a jump.
LEAST_JUMP = 1e-6


@np.errstate(all="ignore")
def find_jumps(root: Node, value_of_input: Callable[[Node], Any], ends: np.ndarray) -> list[Node]:
    """Return the comparisons and steps in the latents at which the expression jumps.

    `ends` is 2 × latents × rows: the ends of an interval for each row. `value_of_input` gives the
    parameters, and the columns in those rows.
    """
    steps = [each for each in in_order([root]) if each.operation in JUMPS and each.varies & BY_DRAW]

    def at(nodes: list[Node], z: np.ndarray) -> np.ndarray:
        values = evaluate(
            nodes, lambda x: z[x.value] if x.operation == "latent" else value_of_input(x)
        )
        return np.array([np.broadcast_to(each, z.shape[1]) for each in values])

    if not steps:
        return []
    low, high = ends
    first = at(steps, low)
    for _ in range(HALVINGS):
        middle = 0.5 * (low + high)
        is_same = (at(steps, middle) == first).all(axis=0)
        low, high = np.where(is_same, middle, low), np.where(is_same, high, middle)
    (before,), (after,) = at([root], low), at([root], high)
    jumps = np.abs(after - before) > LEAST_JUMP * np.clip(np.fmin(abs(before), abs(after)), 1, None)
    return [
        each
        for each, changes in zip(steps, at(steps, high) != first, strict=True)
        if (changes & jumps).any()
    ]
