"""The tapes of a model with latents. Each node is computed where it varies, and no more often.

once a pass                  what depends on the parameters alone     `ScalarTape`
once a row                   what depends on the data too             `RowTape`
once a group and draw        what depends on the latents too          `Tape.before`
once a row and draw          the rest                                 `Tape.each_row`
once a group and draw        what follows from the sums over rows     `Tape.after`

With inner latents, the last three run once a point, and `Tape.outer` has what the points share.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..compiled.lanes import WIDTH
from ..graph.derivatives import gradient, gradient_over_rows, hessian
from ..graph.nodes import AFTER_ROWS, BY_DRAW, BY_GROUP, BY_ROW, Node, in_order
from ..likelihood.kernel import Curvature, HessianRequest, Sums
from .assembly import AFTER, BEFORE, EACH_ROW, OUTER, assemble
from .instructions import Tape
from .rowwise import RowTape, ScalarTape


class GroupProgram(NamedTuple):
    """Computes some sums over a group's rows, for a block of draws."""

    tape: Tape
    #: These two compute its scalars: those that all rows share, and each row's own.
    shared: ScalarTape
    by_row: RowTape

    @classmethod
    def of(
        cls,
        outputs: Sequence[Node],
        inputs: Sequence[Node],
        n_parameters: int,
        inner: Sequence[Node] = (),
    ) -> Self:
        """Return the program. `inner` are those of the inputs that are inner latents."""
        by_point = set(inner)
        for node in in_order(outputs) if inner else ():
            if not by_point.isdisjoint(node.arguments):
                by_point.add(node)
        shared: dict[Node, int] = {}
        by_row: dict[Node, int] = {}

        def address(node: Node) -> int:
            if node.varies & (BY_GROUP | BY_ROW):
                return ~(WIDTH * by_row.setdefault(node, len(by_row)))
            return shared.setdefault(node, len(shared))

        def section(node: Node) -> int:
            if node.varies & (AFTER_ROWS | BY_ROW):
                return AFTER if node.varies & AFTER_ROWS else EACH_ROW
            return OUTER if inner and node not in by_point else BEFORE

        tape = assemble(outputs, inputs, lambda node: not node.varies & BY_DRAW, address, section)
        return cls(
            tape, ScalarTape.of([*shared], n_parameters), RowTape.of([*by_row], n_parameters)
        )

    def scalars(self, parameters: np.ndarray, table: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the tape's scalars: the shared ones, and then those of each block of rows."""
        shared = self.shared(parameters)
        blocks, size = -(-len(rows) // WIDTH), self.by_row.n_by_row * WIDTH
        scalars = np.empty(len(shared) + blocks * size)
        scalars[: len(shared)] = shared
        self.by_row.fill(scalars[len(shared) :].reshape(blocks, size), parameters, table, rows)
        return scalars


def group_programs(
    loglike: Node,
    inputs: Sequence[Node],
    variables: Sequence[Node],
    n_parameters: int,
    inner: Sequence[Node] = (),
) -> tuple[GroupProgram, ...]:
    """Return a program for each order: the rows' sum, then its gradient and Hessian too."""
    value = [loglike.graph.row_sum(loglike)]
    first = gradient_over_rows(loglike, variables)
    second = hessian(first, variables)
    outputs = value, [*value, *first], [*value, *first, *second]
    return tuple(GroupProgram.of(each, inputs, n_parameters, inner) for each in outputs)


@dataclass(frozen=True)
class Coefficients:
    """The coefficients of the indices as functions of the parameters, with the chain rule back.

    The accumulation takes these for its parameters. Most are the model's parameters as they stand,
    but a standard deviation may be an exponential, for example.
    """

    values: ScalarTape
    #: It computes the first derivatives that are not zero, and then the second ones.
    derivatives: ScalarTape
    #: The places of those: rows of a coefficient and a parameter, or two parameters.
    first_places: np.ndarray
    second_places: np.ndarray

    @classmethod
    def of(cls, coefficients: Sequence[Node], free: Sequence[Node], n_parameters: int) -> Self:
        first: dict[tuple[int, ...], Node] = {}
        second: dict[tuple[int, ...], Node] = {}
        for i, coefficient in enumerate(coefficients):
            zero = coefficient.graph.zero
            slopes = zip(free, gradient(coefficient, free), strict=True)
            own = {variable: slope for variable, slope in slopes if slope is not zero}
            first |= {(i, variable.value): slope for variable, slope in own.items()}
            pairs = [(a.value, b.value) for k, a in enumerate(own) for b in [*own][: k + 1]]
            curvatures = zip(pairs, hessian([*own.values()], [*own]), strict=True)
            second |= {(i, *pair): node for pair, node in curvatures if node is not zero}
        return cls(
            ScalarTape.of(coefficients, n_parameters),
            ScalarTape.of([*first.values(), *second.values()], n_parameters),
            np.array([*first], np.int64).reshape(-1, 2),
            np.array([*second], np.int64).reshape(-1, 3),
        )

    def sums_in(self, parameters: np.ndarray, sums: Sums) -> Sums:
        """Return sums with scores in the parameters, from those with scores in the coefficients."""
        jacobian = self._derivatives(parameters)[0]
        return sums._replace(score=sums.score @ jacobian, score_error=sums.score_error @ jacobian)

    def curvature_in(
        self, parameters: np.ndarray, sums: Sums, curvature: Curvature, request: HessianRequest
    ) -> Curvature:
        """Return the Hessian in the parameters, from the Hessian and scores in the coefficients."""
        jacobian, second = self._derivatives(parameters)
        matrices = jacobian.T @ np.concatenate([[curvature.hessian], curvature.errors]) @ jacobian
        if len(second):
            errors = request.weights[:, None] * sums.score_error
            by_part = [errors[k :: request.parts].sum(axis=0) for k in range(len(curvature.errors))]
            i, a, b = self.second_places.T
            terms = np.array([request.weights @ sums.score, *by_part])[:, i] * second
            for matrix, own in zip(matrices, terms, strict=True):
                np.add.at(matrix, (a, b), own)
                np.add.at(matrix, (b, a), own * (a != b))
        return Curvature(matrices[0], matrices[1:])

    def _derivatives(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobian, as coefficients × parameters, and the second derivatives."""
        first, second = np.split(self.derivatives(parameters), [len(self.first_places)])
        jacobian = np.zeros((len(self.values.tape.outputs), len(parameters)))
        jacobian[*self.first_places.T] = first
        return jacobian, second
