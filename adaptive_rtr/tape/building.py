"""From the graph of a row's log-likelihood to its kernel."""

from typing import Any

import numpy as np

from ..graph.jumps import find_jumps
from ..graph.nodes import Node, in_order
from ..likelihood.diagnostics import Diagnostic
from ..likelihood.kernel import Kernel
from ..tracing.trace import Trace
from .data import GroupedColumns
from .exact import ExactKernel
from .kernel import TapeKernel
from .model import LatentModel

#: Jumps are sought along this many random intervals of the latents,
JUMP_INTERVALS = 512
#: whose ends have this standard deviation, so that they reach a jump in the tails.
JUMP_SPREAD = 2.0

_MOVING_JUMP = (
    "the likelihood jumps at a value of a latent that depends on {}, which no derivative of a "
    "simulated likelihood sees, so the estimates are wrong; smooth the jump, or integrate it out"
)


def kernel_of(
    graph: Trace,
    data: GroupedColumns,
    dimensions: tuple[int, int],
    free: np.ndarray,
    point: np.ndarray,
) -> tuple[Kernel, tuple[Diagnostic, ...]]:
    """Return the kernel, and what its form shows to be wrong with any fit.

    `dimensions` are the numbers of outer and inner latents. Jumps are sought at the parameters
    `point`, which should have no zeros that would hide a term.
    """
    if not dimensions[0]:
        return ExactKernel.of(graph.loglike, graph.parameters, free, data), ()
    at_jumps = _inputs_at_jumps(graph, point)
    unmovable = [each.value for each in graph.latents if each in at_jumps]
    model = LatentModel.of(graph.loglike, graph.parameters, free, dimensions, unmovable)
    moves_jump = free & [each in at_jumps for each in graph.parameters]
    faults = (Diagnostic(_MOVING_JUMP, fatal=True, about=moves_jump),) if moves_jump.any() else ()
    return TapeKernel(model, data), faults


def _inputs_at_jumps(graph: Trace, parameters: np.ndarray) -> set[Node]:
    """The nodes that decide where the log-likelihood jumps, as the latents change."""
    rng = np.random.default_rng(0)
    rows = rng.integers(graph.table.shape[1], size=JUMP_INTERVALS)
    ends = JUMP_SPREAD * rng.normal(size=(2, len(graph.latents), JUMP_INTERVALS))

    def value_of(node: Node) -> Any:
        return (
            graph.table[node.value, rows] if node.operation == "column" else parameters[node.value]
        )

    return set(in_order(find_jumps(graph.loglike, value_of, ends)))
