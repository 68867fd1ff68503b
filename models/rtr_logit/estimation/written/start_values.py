"""The start values that a written model states or implies, and the check that they are usable."""

import numpy as np
from scipy.special import logit, ndtri

from adaptive_rtr.errors import InputError, shortened, show

from ...data.grouping import Grouping
from ...kernel.written.likelihood import log_density
from ...spec.expressions import columns_in
from ...spec.specification import Specification
from ...spec.written.inputs import View
from ...spec.written.linearization import utility_by_row
from ..structure import structure_start


def written_start(specification: Specification, grouping: Grouping) -> np.ndarray:
    """Return one class's parameters: the user's starts, cut points from the answers, or zero."""
    values = dict(zip(specification.structure, structure_start(specification), strict=True))
    if (written := specification.written) is not None:
        values |= written.starts
        for indicator in written.measurements:
            if names := written.cuts(indicator):
                outcomes = written.outcomes(indicator, grouping)
                counts = np.bincount(np.nan_to_num(outcomes).astype(int))[1:]
                quantile = logit if indicator.density == "ordered_logit" else ndtri
                values |= zip(names, quantile(np.cumsum(counts)[:-1] / counts.sum()), strict=True)
    return np.array([values.get(each.name, 0.0) for each in specification.parameters])


def check_start(specification: Specification, grouping: Grouping, start: np.ndarray) -> None:
    """Raise if a utility or an indicator's density is not finite, with the latents at zero."""
    written, table = specification.written, grouping.table
    assert written is not None
    inputs, nodes, utility = utility_by_row(specification, grouping)
    parts = {"the utility": (utility, list(written.utilities.values()))}
    for indicator in written.measurements:
        outcomes = written.outcomes(indicator, grouping)
        outcomes = outcomes[grouping.person_of_row]
        view = View(np.arange(len(table)), ~np.isnan(outcomes))
        density = log_density(specification, indicator, outcomes, nodes, inputs, view)
        answered = inputs.column(view.used).times(density)
        parts[f"the density of the indicator {show(indicator.column)}"] = answered, indicator.trees
    values = dict(zip(specification.one_class.names, start, strict=True))
    found = inputs.evaluate([node for node, _ in parts.values()], start, [0] * len(nodes.latents))
    for (what, (_, trees)), own in zip(parts.items(), found, strict=True):
        if (wrong := np.flatnonzero(~np.isfinite(own))).size:
            used = dict.fromkeys(name for tree in trees for name in columns_in(tree))
            at = shortened([f"{name} = {values[name]:.4g}" for name in used if name in values])
            raise InputError(
                f"{what} is {own[wrong[0]]} in {table.describe_rows(wrong)} at the start values "
                f"({at}); look for a division by zero, or the log or a power of a value that is "
                "not positive, and change the start or use where()"
            )
