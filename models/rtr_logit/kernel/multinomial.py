"""The logit with nothing random, in matrix products. It needs no draws and no compiler."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adaptive_rtr.compiled.layout import Draws
from adaptive_rtr.likelihood.kernel import Curvature, Groups, Sums, Wanted

from ..spec.design import Design, summing
from ..spec.specification import Mixing
from .choices import SAFE_UTILITY


@dataclass(frozen=True)
class MultinomialKernel:
    design: Design
    mixing: Mixing
    dimensions = 0

    @property
    def groups(self) -> Groups:
        return self.design.groups

    def cost(self, order: int) -> np.ndarray:
        size = len(self.mixing.factor)
        return self.design.rows_per_person * (10 + size + size**2 / 50)

    def sums(self, parameters: np.ndarray, groups: np.ndarray, draws: Draws, order: int) -> Sums:
        return _Choices(self, parameters, groups).sums()

    def curvature(
        self, parameters: np.ndarray, groups: np.ndarray, draws: Draws, wanted: Wanted
    ) -> tuple[Sums, Curvature]:
        choices, size = _Choices(self, parameters, groups), len(parameters)
        return choices.sums(), Curvature(choices.hessian(wanted.weights), np.zeros((0, size, size)))


class _Choices:
    """Those of some consecutive people. Utility is scale × value, each linear in the parameters."""

    def __init__(self, kernel: MultinomialKernel, parameters: np.ndarray, people: np.ndarray):
        design, mixing = kernel.design, kernel.mixing
        first_situation = design.first_situation[people[0] : people[-1] + 2]
        first_row = design.first_row[first_situation[0] : first_situation[-1] + 1]
        self.first_situation = first_situation - first_situation[0]
        self.first_row = first_row - first_row[0]
        self.sizes, self.rows = np.diff(first_row), design.rows_per_person[people]

        attributes = columns = design.differences[first_row[0] : first_row[-1]]
        factors = np.c_[np.ones(len(people)), design.traits[people]]
        if len(mixing.shifted):
            columns = attributes[:, mixing.coefficient]
            columns = columns * np.repeat(factors[:, mixing.factor], self.rows, axis=0)
        self.scaled = mixing.scaled
        if mixing.scaled:
            of_scale = mixing.coefficient == 0
            self.scale_slopes = np.repeat(factors[:, mixing.factor] * of_scale, self.rows, axis=0)
            self.value_slopes = columns * ~of_scale
            scale = self.scale_slopes @ parameters
            value = attributes[:, 0] + self.value_slopes @ parameters
            self.utility = scale * value
            self.slopes = scale[:, None] * self.value_slopes + value[:, None] * self.scale_slopes
        else:
            self.utility, self.slopes = columns @ parameters, columns
        self.probability, self.log_chosen = self._logit()

    def sums(self) -> Sums:
        by_person = summing(self.first_situation, np.ones(len(self.sizes)))
        return Sums.exact(by_person @ self.log_chosen, -(by_person @ self._mean_slopes))

    def hessian(self, weights: np.ndarray) -> np.ndarray:
        """Minus the covariance of the utilities' slopes, and minus the mean of their curvature."""
        mass = np.repeat(weights, self.rows) * self.probability
        rows = self.slopes * np.sqrt(mass)[:, None]
        means = self._mean_slopes * np.repeat(weights**0.5, np.diff(self.first_situation))[:, None]
        hessian = means.T @ means - rows.T @ rows
        if self.scaled:
            crossed = (self.scale_slopes * mass[:, None]).T @ self.value_slopes
            hessian -= crossed + crossed.T
        return hessian

    def _logit(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's probability, and the log of that of each situation's reference."""
        situation = np.repeat(np.arange(len(self.sizes)), self.sizes)
        shift = np.zeros(len(self.sizes))
        large = np.flatnonzero(self.utility > SAFE_UTILITY)
        np.maximum.at(shift, situation[large], self.utility[large])
        odds = np.exp(self.utility - shift[situation])
        total = np.exp(-shift) + np.bincount(situation, odds, len(shift))
        return odds / total[situation], -shift - np.log(total)

    @cached_property
    def _mean_slopes(self) -> np.ndarray:
        return summing(self.first_row, self.probability) @ self.slopes
