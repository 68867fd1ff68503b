"""Bounds on the parameters, which also say which ones are fixed."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Bounds:
    """For each parameter. Equal ones hold it fixed."""

    lower: np.ndarray
    upper: np.ndarray

    @property
    def free(self) -> np.ndarray:
        return self.lower < self.upper

    def of(self, places: Any) -> "Bounds":
        return Bounds(self.lower[places], self.upper[places])

    def clip(self, parameters: np.ndarray) -> np.ndarray:
        return np.clip(parameters, self.lower, self.upper)

    def inside(self, parameters: np.ndarray) -> np.ndarray:
        """Which parameters are neither fixed nor on a bound."""
        return (self.lower < parameters) & (parameters < self.upper)

    def movable(self, parameters: np.ndarray, uphill: np.ndarray) -> np.ndarray:
        """Which parameters no bound holds back."""
        return np.where(uphill > 0, parameters < self.upper, parameters > self.lower)

    def complete(self, free_values: np.ndarray) -> np.ndarray:
        """All the parameters, given the free ones."""
        parameters = self.lower.copy()
        parameters[self.free] = free_values
        return parameters
