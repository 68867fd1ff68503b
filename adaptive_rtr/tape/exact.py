"""The kernel of a graph with no latents, whose likelihood is exact."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..compiled.lanes import WIDTH
from ..compiled.layout import Draws
from ..compiled.packing import unpack
from ..graph.derivatives import gradient, hessian
from ..graph.nodes import BY_ROW, Node
from ..likelihood.kernel import Curvature, HessianRequest, Sums
from .data import GroupedColumns
from .rowwise import RowTape


@dataclass(frozen=True)
class ExactKernel:
    """A `Kernel` that runs a row's log-likelihood and its derivatives as tapes."""

    data: GroupedColumns
    #: For each order of derivatives: each row's value; its score too; and the summed Hessian too.
    tapes: tuple[RowTape, ...]
    #: The parameters that the derivatives are in. The others get zeros.
    free: np.ndarray
    dimensions = 0

    @classmethod
    def of(
        cls, loglike: Node, parameters: Sequence[Node], free: np.ndarray, data: GroupedColumns
    ) -> Self:
        """Return the kernel of a row's log-likelihood. `free` says which parameters can change."""
        variables = [each for each, is_free in zip(parameters, free, strict=True) if is_free]
        weight, scores = loglike.graph.input("weight", 0, BY_ROW), gradient(loglike, variables)
        weighted = hessian(gradient(weight.times(loglike), variables), variables)
        tapes = (
            RowTape.of([loglike], len(parameters)),
            RowTape.of([loglike, *scores], len(parameters)),
            RowTape.of([loglike, *scores], len(parameters), summed=weighted, given=[weight]),
        )
        return cls(data, tapes, np.flatnonzero(free))

    def on(self, data: GroupedColumns) -> Self:
        return replace(self, data=data)

    def cost(self, order: int) -> np.ndarray:
        return self.data.groups.sizes * (self.tapes[order].cost / WIDTH)  # it counts as a block

    def sums(self, parameters: np.ndarray, groups: np.ndarray, draws: Draws, order: int) -> Sums:
        return self._run(parameters, groups, order, None)[0]

    def curvature(
        self, parameters: np.ndarray, groups: np.ndarray, draws: Draws, request: HessianRequest
    ) -> tuple[Sums, Curvature]:
        weights = np.repeat(request.weights, self.data.groups.sizes[groups])
        sums, triangle = self._run(parameters, groups, 2, weights[None])
        matrix = np.zeros((len(parameters), len(parameters)))
        matrix[np.ix_(self.free, self.free)] = unpack(triangle, len(self.free))
        return sums, Curvature(matrix, np.zeros((0, *matrix.shape)))

    def _run(
        self, parameters: np.ndarray, groups: np.ndarray, order: int, weights: np.ndarray | None
    ) -> tuple[Sums, np.ndarray]:
        """The groups' sums, and at order 2 their Hessian's packed triangle."""
        nesting, rows = self.data.nesting.of(groups)
        values, triangle = self.tapes[order](parameters, self.data.table, rows, weights)
        if len(rows) > len(groups):
            values = np.add.reduceat(values, nesting.first_row[nesting.first_inner[:-1]], axis=1)
        scores = np.zeros((len(groups), len(parameters) if order else 0))
        if order:
            scores[:, self.free] = values[1:].T
        return Sums.exact(values[0], scores), triangle
