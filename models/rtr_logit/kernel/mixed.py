"""The mixed logit, as a model for the toolkit's accumulation over draws."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from adaptive_rtr.accumulation.kernel import CompiledKernel
from adaptive_rtr.accumulation.model import IndexModel, ModelStages, StageCosts

from ..spec.design import Design, Panel
from ..spec.distributions import LOGARITHMIC
from ..spec.specification import Mixing
from .coefficients import standard_draw
from .compilation import compile_together
from .layout import LogitArrays, Scratch, index_map_of, scratch_sizes
from .probability import log_probability

#: About how many multiply-adds a row's `exp` takes.
ROW_COST = 20

compile_together()


@dataclass(frozen=True)
class LogitIndexModel(IndexModel):
    """The probability of each person's choices, given an index for each coefficient.

    `IndexModel` describes the methods.
    """

    data: Design
    mixing: Mixing

    stages = ModelStages(log_probability, standard_draw)

    def on(self, data: Design) -> Self:
        return replace(self, data=data)

    @property
    def panel(self) -> Panel:
        return self.data.panel

    @cached_property
    def arrays(self) -> LogitArrays:
        return LogitArrays.of(self.panel, self.mixing)

    @property
    def covariates(self) -> np.ndarray:
        return self.data.traits

    def scratch_sizes(self, order: int) -> Scratch:
        return scratch_sizes(len(self.mixing.link), self._widest_situation, order, self.data.tree)

    def costs(self) -> StageCosts:
        panel, count = self.panel, len(self.mixing.link)
        rows, entries = panel.rows_per_person, panel.entries_per_person
        situations = np.diff(panel.first_situation)
        gradient = ROW_COST * rows + 3 * entries
        if not panel.tree.leaves:
            return StageCosts(gradient, entries**2 / np.maximum(rows, 1) + situations * count**2)
        edges = situations * len(panel.tree.child)
        return StageCosts(gradient + 3 * ROW_COST * edges, edges * count * (count + 10))

    def steepness(self, loadings: np.ndarray) -> np.ndarray:
        """Return the variance of each lognormal coefficient's log, capped at the second largest.

        The probability is nearly discontinuous where two large coefficients cancel, and the
        smaller of the two sets how sharply.
        """
        log_loadings = loadings * np.isin(self.mixing.link, LOGARITHMIC)[:, None]
        if self.mixing.scaled:
            log_loadings[1 : self.mixing.inside] += log_loadings[0]
        variances = (log_loadings**2).sum(axis=1)
        second_largest = np.sort(np.r_[0, variances])[-2]
        return np.minimum(variances, second_largest)

    def log_signs(self, n_indices: int) -> np.ndarray:
        signs = np.isin(self.mixing.link, LOGARITHMIC) * 1.0
        if self.mixing.scaled:
            signs[0] *= -1
        return signs

    @cached_property
    def _widest_situation(self) -> int:
        return self.panel.widest_situation


def mixed_kernel(design: Design, mixing: Mixing) -> CompiledKernel:
    """Return the kernel of a mixed logit whose draws see every column."""
    return CompiledKernel(LogitIndexModel(design, mixing), index_map_of(mixing))
