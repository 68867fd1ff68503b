"""A model together with its data: what estimation starts from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adaptive_rtr.likelihood.bounds import Bounds
from adaptive_rtr.likelihood.kernel import Kernel
from adaptive_rtr.likelihood.problem import Likelihood
from adaptive_rtr.likelihood.spreads import Spreads

from ..kernel.mixed import MixedKernel
from ..kernel.multinomial import MultinomialKernel
from ..kernel.wide import WideKernel, is_wide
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
        """For the engine. Another mixing, with a parameter for each bound, may stand in."""
        mixing = mixing or self.specification.mixing
        diagonal = below = np.zeros(len(units), dtype=bool)
        if len(mixing.shape):
            diagonal, below = map(self.specification.of_kind, ("spread", "loading"))
        draw, dimensions = mixing.factor - 1, len(mixing.shape)
        spreads = Spreads(self.bounds, dimensions, draw, mixing.coefficient, diagonal, below)
        weights = self.weights / self.weights.mean()
        return Likelihood(kernel_for(self.design, mixing), weights, self.bounds, units, spreads)


def kernel_for(design: Design, mixing: Mixing) -> Kernel:
    if not len(mixing.shape):
        return MultinomialKernel(design, mixing)
    if is_wide(design, mixing):
        return WideKernel.build(design, mixing)
    return MixedKernel(design.panel, mixing, design.groups)
