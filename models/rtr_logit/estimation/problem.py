"""A model together with its data: what estimation starts from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..simulation.simulator import Simulator
from ..spec.design import Design
from ..spec.specification import Specification
from .objective import SimulatedLikelihood
from .settings import Bounds, Settings
from .spreads import Spreads


@dataclass(frozen=True)
class Problem:
    specification: Specification
    design: Design
    #: As the user gave them.
    weights: np.ndarray
    bounds: Bounds

    @cached_property
    def unit_weights(self) -> np.ndarray:
        """With a mean of one, so that the weights' scale cannot change the course of a fit."""
        return self.weights / self.weights.mean()

    @cached_property
    def means(self) -> dict[int, int]:
        """The place of each coefficient's mean among the parameters. Error components have none."""
        parameters = enumerate(self.specification.parameters)
        return {each.coefficient: place for place, each in parameters if each.kind == "mean"}

    def objective(
        self, units: np.ndarray, settings: Settings, *, in_preference_space: bool = False
    ) -> SimulatedLikelihood:
        mixing = self.specification.mixing
        if in_preference_space:
            mixing = mixing._replace(scaled=False)
        simulator = Simulator(self.design, mixing, settings.threads)
        diagonal, below = map(self.specification.of_kind, ("spread", "loading"))
        spreads = Spreads(mixing, self.bounds, diagonal, below)
        return SimulatedLikelihood(simulator, self.unit_weights, spreads, units, settings)
