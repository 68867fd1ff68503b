"""The kernel of a logit with nothing random, nested or not. It needs no draws and no compiler.

With V the rows' utilities, the Hessian in the parameters θ is that of `numpy_logit` or
`numpy_nested`, which take V as linear in θ, plus Σ (∂ log P / ∂V) ∇²V. Only a scale makes ∇²V
nonzero: that of willingness-to-pay space, or a survey's.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from adaptive_rtr.compiled.layout import Draws
from adaptive_rtr.likelihood.kernel import Curvature, HessianRequest, Sums

from ..spec.design import Design, range_sum_matrix
from ..spec.nests import ONE
from ..spec.specification import Mixing
from .numpy_logit import logit_derivatives
from .numpy_nested import NestedLogit


@dataclass(frozen=True)
class MultinomialKernel:
    """A `Kernel` with no latents. That protocol describes the methods."""

    data: Design
    mixing: Mixing
    dimensions = 0

    def on(self, data: Design) -> Self:
        return replace(self, data=data)

    def cost(self, order: int) -> np.ndarray:
        size, tree = len(self.mixing.factor), self.data.tree
        if tree is None or len(tree.lambda_position) == 1:
            return self.data.rows_per_person * (10 + size + size**2 / 50)
        return np.diff(self.data.first_situation) * len(tree.child) * (40 + 8 * size + size**2 / 25)

    def sums(self, parameters: np.ndarray, groups: np.ndarray, draws: Draws, order: int) -> Sums:
        return _Utilities(self, parameters, groups).derivatives(order, None)[0]

    def curvature(
        self, parameters: np.ndarray, groups: np.ndarray, draws: Draws, request: HessianRequest
    ) -> tuple[Sums, Curvature]:
        sums, hessian = _Utilities(self, parameters, groups).derivatives(2, request.weights)
        return sums, Curvature(hessian, np.zeros((0, *hessian.shape)))


class _Utilities:
    """The utilities of some consecutive people's rows, and their derivatives in the parameters."""

    def __init__(self, kernel: MultinomialKernel, parameters: np.ndarray, people: np.ndarray):
        design, mixing = kernel.data, kernel.mixing
        first_situation = design.first_situation[people[0] : people[-1] + 2]
        situations = slice(first_situation[0], first_situation[-1])
        first_row = design.first_row[situations.start : situations.stop + 1]
        rows = slice(first_row[0], first_row[-1])
        self.first_situation = first_situation - situations.start
        self.first_row = first_row - rows.start
        self.situation = np.repeat(np.arange(len(first_row) - 1), np.diff(first_row))
        self.times_counted = design.weights_of(situations)
        self.tree = tree = design.tree and design.tree.of(situations, rows)

        #: Coefficients × parameters. This and the values are read only for the λ, the α and the
        #: surveys' scales, which are the same for everyone.
        self.coefficient_jacobian = 1.0 * (
            np.arange(len(mixing.link))[:, None] == mixing.coefficient
        )
        self.coefficients = self.coefficient_jacobian @ parameters
        attributes = columns = design.differences[rows]
        factors = np.c_[np.ones(len(people)), design.traits[people]][:, mixing.factor]
        if len(mixing.shifted) or mixing.scaled:
            factors = np.repeat(factors, design.rows_per_person[people], axis=0)
            columns = attributes[:, mixing.coefficient] * factors
        self.utility, self.jacobian = columns @ parameters, columns
        #: Pairs (a, b) of rows × parameters. Each adds a bᵀ + b aᵀ to a row's ∇²V.
        self.hessian_factors: list[tuple[np.ndarray, np.ndarray]] = []
        if mixing.scaled:  # V = scale × (−price + the terms inside) + the terms outside
            outside = columns * (mixing.coefficient >= mixing.inside)
            self.jacobian = (columns - outside) * (mixing.coefficient > 0)
            self.utility = attributes[:, 0] + self.jacobian @ parameters
            scale_jacobian = factors * (mixing.coefficient == 0)
            self._multiply(scale_jacobian @ parameters, scale_jacobian)
            self.utility = self.utility + outside @ parameters
            self.jacobian = self.jacobian + outside
        if tree is not None and (tree.scale != ONE).any():
            position = tree.scale[self.situation]  # ONE selects the item that is appended
            jacobians = np.r_[self.coefficient_jacobian, np.zeros((1, len(parameters)))]
            self._multiply(np.append(self.coefficients, 1)[position], jacobians[position])

    def _multiply(self, scale: np.ndarray, scale_jacobian: np.ndarray) -> None:
        """Multiply each utility by a scale that is linear in the parameters: the product rule."""
        self.hessian_factors = [(scale[:, None] * a, b) for a, b in self.hessian_factors]
        self.hessian_factors.append((scale_jacobian, self.jacobian))
        self.jacobian = scale[:, None] * self.jacobian + self.utility[:, None] * scale_jacobian
        self.utility = scale * self.utility

    def derivatives(self, order: int, weights: np.ndarray | None) -> tuple[Sums, np.ndarray]:
        """Return the people's sums and, given their weights, the Hessian."""
        by_person = range_sum_matrix(self.first_situation, self.times_counted)
        if weights is not None:
            weights = np.repeat(weights, np.diff(self.first_situation)) * self.times_counted
        columns = slice(None if order else 0)
        jacobian = self.jacobian[:, columns]
        if self.tree is None or len(self.tree.lambda_position) == 1:  # the root is the only nest
            found = logit_derivatives(
                self.first_row, self.situation, self.utility, jacobian, weights
            )
        else:
            nested = NestedLogit(self.tree, self.situation, self.utility, self.coefficients)
            found = nested.derivatives(jacobian, self.coefficient_jacobian[:, columns], weights)
        hessian = found.hessian
        if weights is not None:
            for a, b in self.hessian_factors:
                cross_terms = (a.T * (found.by_utility * weights[self.situation])) @ b
                hessian += cross_terms + cross_terms.T
        return Sums.exact(by_person @ found.log_probability, by_person @ found.score), hessian
