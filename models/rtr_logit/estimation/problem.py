"""A model together with its data: what estimation starts from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adaptive_rtr.likelihood.bounds import Bounds
from adaptive_rtr.likelihood.problem import Likelihood
from adaptive_rtr.likelihood.spreads import Spreads

from ..kernel.mixed import MixedKernel
from ..spec.design import Design
from ..spec.specification import Mixing, Specification


@dataclass(frozen=True)
class Problem:
    specification: Specification
    design: Design
    #: As the user gave them.
    weights: np.ndarray
    bounds: Bounds

    @cached_property
    def means(self) -> dict[int, int]:
        """The place of each coefficient's mean among the parameters. Error components have none."""
        parameters = enumerate(self.specification.parameters)
        return {each.coefficient: place for place, each in parameters if each.kind == "mean"}

    def likelihood(self, units: np.ndarray, mixing: Mixing | None = None) -> Likelihood:
        """For the engine. Another mixing, of as many parameters as the bounds, may stand in."""
        mixing = mixing or self.specification.mixing
        return Likelihood(
            MixedKernel(self.design, mixing),
            self.weights / self.weights.mean(),
            self.bounds,
            units,
            Spreads(
                self.bounds,
                len(mixing.shape),
                mixing.factor - 1,
                mixing.coefficient,
                *(
                    self.specification.of_kind(kind)
                    if len(mixing.shape)
                    else np.zeros(len(units), bool)
                    for kind in ("spread", "loading")
                ),
            ),
        )
