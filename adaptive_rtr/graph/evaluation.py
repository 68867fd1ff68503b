"""The values of a graph's nodes, by NumPy."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .nodes import Node, in_order
from .operations import OPERATIONS


@np.errstate(all="ignore")
def evaluate(roots: Sequence[Node], value_of_input: Callable[[Node], Any]) -> list[Any]:
    """Return the value of each root. The inputs may be numbers, or arrays that broadcast."""
    values: dict[Node, Any] = {}
    for node in in_order(roots):
        if node.arguments:
            arguments = (values[each] for each in node.arguments)
            values[node] = OPERATIONS[node.operation].function(*arguments)
        elif node.operation == "constant":
            values[node] = np.float64(node.value)
        else:
            values[node] = np.asarray(value_of_input(node), dtype=float)
    return [values[each] for each in roots]
