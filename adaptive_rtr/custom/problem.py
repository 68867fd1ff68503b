"""The arguments of `fit_likelihood`, checked and gathered before any work is done."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .. import checks
from ..core.bounds import Box
from ..errors import InputError
from ..likelihood.checkpoint import fingerprint
from ..likelihood.nesting import MOST_INNER_DIMENSIONS
from ..likelihood.options import check_parameters
from .functions import UserFunctions
from .table import Table

#: More latents than this is surely a slip, and would take gigabytes for the proposals.
MOST_DIMENSIONS = 1000


@dataclass(frozen=True)
class Problem:
    """A user's model with its data."""

    functions: UserFunctions
    table: Table
    #: The numbers of latents of a group, and of an inner group.
    dimensions: int
    inner_dimensions: int
    bounds: Box
    #: Within the bounds.
    start: np.ndarray
    #: For each group, as the user gave them.
    weights: np.ndarray

    @classmethod
    def checked(
        cls,
        loglike: Any,
        start: Any,
        table: Any,
        *,
        groups: Any,
        dimensions: Any,
        score: Any,
        bounds: Any,
        weights: Any,
    ) -> Self:
        """Return the problem that these arguments of `fit_likelihood` state."""
        names, values, box = check_parameters(start, bounds)
        loglike = checks.function("loglike", loglike)
        functions = UserFunctions(loglike, checks.function("score", score, optional=True), names)
        data, outer, inner = _grouped(table, groups, dimensions)
        return cls(functions, data, outer, inner, box, values, data.weights(weights))

    def identity(self, signature: float) -> dict[str, Any]:
        """Return what tells it from another problem, given the function's `Probe.signature`.

        The data count by the columns that the function has read, so it must have been called.
        """
        model = self.dimensions, self.bounds.lower, self.bounds.upper, self.functions.score is None
        levels = [self.inner_dimensions] if self.inner_dimensions else []
        return {
            "list of parameters": self.functions.names,
            "model's checksum": fingerprint(*model, *levels),
            "data's checksum": fingerprint(self.table.contents(), self.weights),
            "start": self.start,
            "value of loglike near the start": signature,
        }


def _grouped(table: Any, groups: Any, dimensions: Any) -> tuple[Table, int, int]:
    """The table in its groups, and the numbers of latents at the outer and the inner level."""
    example = 'as in groups=["school", "pupil"], dimensions=[1, 2]'
    if not isinstance(dimensions, list | tuple):
        try:
            count = checks.whole("dimensions", dimensions, 0, MOST_DIMENSIONS)
            return Table(table, groups), count, 0
        except InputError as error:
            if isinstance(groups, list | tuple) and len(groups) == 2:
                raise InputError(
                    f"{error}. With two levels, give dimensions for each, {example}"
                ) from None
            raise
    if not isinstance(groups, list | tuple) or not len(groups) == len(dimensions) in (1, 2):
        raise InputError(f"groups and dimensions must list the same one or two levels, {example}")
    outer = checks.whole("dimensions[0]", dimensions[0], 0, MOST_DIMENSIONS)
    inner = checks.whole("dimensions[1]", [*dimensions, 0][1], 0, MOST_INNER_DIMENSIONS)
    data = Table(table, groups[0], groups[1:] if inner else ())
    if outer or not inner:
        return data, outer, inner
    return Table(table, data.inner_group_of_rows()), inner, 0  # the inner groups are independent
