"""A written utility in each row of the data, and its derivatives in the coefficients.

Those derivatives are the columns of a linear model with the same slopes. For a linear utility that
is the model itself. For any other, it gives start values, scales and the screening of classes.
"""

from collections.abc import Mapping

import numpy as np

from adaptive_rtr.graph.derivatives import gradient
from adaptive_rtr.graph.nodes import Node

from ...data.grouping import Grouping
from ..specification import Specification
from .inputs import TableInputs, View
from .nodes import ModelNodes


def utility_by_row(
    specification: Specification, grouping: Grouping
) -> tuple[TableInputs, ModelNodes, Node]:
    """Return the utility on a table with a line for each row of the data."""
    rows, situation = np.arange(len(grouping.table)), grouping.situation_of_row
    first, size = grouping.first_row[situation], np.diff(grouping.first_row)[situation]
    inputs, rivals = TableInputs(np.ones(len(rows), dtype=int)), []
    if specification.written and specification.written.has_regret:
        for step in range(1, size.max()):
            rival = View(first + (rows - first + step) % size, step < size)
            rivals.append((rival, inputs.column(rival.used)))
    nodes = ModelNodes(specification, grouping.table, inputs, View.of(rows))
    return inputs, nodes, nodes.utility(View.of(rows), rivals)


def derivative_columns(
    specification: Specification, grouping: Grouping, at: Mapping[str, float] | None
) -> np.ndarray:
    """Return the written coefficients × rows, at some coefficients or else at their start values.

    Latent variables are at zero. A derivative that is not finite counts as zero.
    """
    written, simple = specification.written, specification.without_draws
    assert written is not None
    inputs, nodes, utility = utility_by_row(simple, grouping)
    variables = dict(zip(simple.names, nodes.parameters, strict=True))
    present = [name for name in written.coefficients if name in variables]
    slopes = dict(zip(present, gradient(utility, [variables[k] for k in present]), strict=True))
    values = [(at or written.starts).get(name, 0.0) for name in simple.names]
    found = inputs.evaluate([slopes.get(k, nodes.graph.zero) for k in written.coefficients], values)
    return found if written.is_linear else np.nan_to_num(found, posinf=0, neginf=0)
