"""The mixed logit, as a kernel of the likelihood engine."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adaptive_rtr.compiled.lanes import WIDTH
from adaptive_rtr.compiled.layout import Draws
from adaptive_rtr.likelihood.kernel import Moments, Sums

from ..spec.design import Design
from ..spec.specification import Mixing
from .layout import new_scratch
from .likelihood import likelihood
from .posterior import importance_sampling

#: Making a draw and using its derivatives costs about as much as this many rows.
ROWS_PER_DRAW = 4


@dataclass(frozen=True)
class MixedKernel:
    design: Design
    mixing: Mixing

    @property
    def dimensions(self) -> int:
        return len(self.mixing.shape)

    @property
    def keys(self) -> np.ndarray:
        return self.design.keys

    @property
    def rank(self) -> np.ndarray:
        return self.design.rank

    @cached_property
    def cost(self) -> np.ndarray:
        return self.design.rows_per_person + ROWS_PER_DRAW

    def sums(
        self,
        groups: np.ndarray,
        parameters: np.ndarray,
        draws: Draws,
        weights: np.ndarray,
        out: Sums,
    ) -> np.ndarray:
        size = out.score.shape[1]
        hessian = np.zeros((2, size * (size + 1) // 2))
        memory = new_scratch(self.mixing, self.design.widest_situation, size + hessian.shape[1])
        panel = self.design.panel
        likelihood(groups, parameters, panel, self.mixing, draws, memory, weights, out, hessian)
        return hessian

    def moments(
        self, groups: np.ndarray, parameters: np.ndarray, draws: Draws, least: float, out: Moments
    ) -> None:
        sums = -(-draws.counts.max() // WIDTH) + self.dimensions * (self.dimensions + 3) // 2
        memory = new_scratch(self.mixing, self.design.widest_situation, sums)
        panel = self.design.panel
        importance_sampling(groups, parameters, panel, self.mixing, draws, memory, least, out)
