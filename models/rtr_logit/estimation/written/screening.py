"""The screening of starts for latent classes, where the utility is not linear."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adaptive_rtr.custom.estimation import usable_start
from adaptive_rtr.custom.probe import Probe

from ..screening import Screening
from ..start_values import Start


@dataclass(frozen=True)
class LinearizedScreening(Screening):
    """Screens the linear model that has the utility's slopes at the pooled estimates.

    A class that differs from the pooled fit of that model starts as far from the pooled estimates.
    """

    #: The start for the model with one class, and the coefficients at which the slopes were taken.
    pooled_start: Start
    coefficients: np.ndarray
    probe: Probe

    @cached_property
    def _pooled_scales(self) -> np.ndarray:
        return self.pooled_start.scales

    def _class_start(self, number: int, coefficients: np.ndarray) -> np.ndarray:
        moved = self.coefficients + coefficients - self.multinomial.parameters
        start = super()._class_start(number, moved)
        return usable_start(self.probe, self.pooled_start.parameters, start)
