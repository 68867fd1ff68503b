"""The columns that a graph reads, sorted into groups."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..likelihood.groups import Groups
from ..likelihood.nesting import Nesting


@dataclass(frozen=True, eq=False)
class GroupedColumns:
    """The `Data` of a graph's kernel. The rows of a group are adjacent, as are an inner group's."""

    #: Columns × rows.
    table: np.ndarray
    groups: Groups
    #: With one level of groups, each group is its own one inner group.
    nesting: Nesting
    #: Each row's place in the user's table, for messages.
    places: np.ndarray

    def of(self, groups: np.ndarray) -> Self:
        nesting, rows = self.nesting.of(groups)
        return type(self)(
            self.table.take(rows, axis=1), self.groups.of(groups), nesting, self.places[rows]
        )
