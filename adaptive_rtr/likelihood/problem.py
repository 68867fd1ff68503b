"""What the engine is given: a likelihood with its parameters, and the settings of the fit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.bounds import Box
from .cholesky import CholeskyLayout
from .kernel import Kernel

#: The draws for each group in a run's first sample: one block of the compiled kernels.
FIRST_DRAWS = 32
#: The most draws that any group gets.
MOST_DRAWS = 2**20
#: A step is short if no scaled parameter moves further than this. The posteriors, and the error of
#: a few draws, then change by so little that what was computed before the step still holds.
SHORT_STEP = 0.1


def is_short(step: np.ndarray, scales: np.ndarray) -> bool:
    """Whether every parameter moves by at most `SHORT_STEP` of its scale."""
    return bool((np.abs(step) <= SHORT_STEP * scales).all())


def none_diverge(point: Any) -> np.ndarray:
    """The test for a run that waits for every parameter to settle."""
    return np.zeros(len(point.parameters), dtype=bool)


@dataclass(frozen=True)
class Likelihood:
    """A weighted sum over groups of log-likelihoods, with what is known of its parameters."""

    kernel: Kernel
    #: For each group. Their mean is one, so that their size cannot change the course of a fit.
    weights: np.ndarray
    bounds: Box
    #: The sizes of comparable changes in the parameters; see `scaling.py`.
    scales: np.ndarray
    cholesky: CholeskyLayout
    #: Given a `Point`, it returns the parameters that run off to infinity. A run does not wait for
    #: them, so the model's diagnostics must name them.
    diverging: Callable[[Any], np.ndarray] = none_diverge
    #: Whether the probability has kinks in the latents; see `kinks.py`.
    has_kinks: bool = False


@dataclass(frozen=True)
class Settings:
    """The options of a fit, checked. `fit_likelihood` describes them."""

    #: The number of draws to end on, or None to go by `accuracy`.
    draws: int | None
    sampling: str
    sample_rule: Any
    accuracy: float
    max_draws: int
    maxiter: int
    seed: int
    threads: int

    @property
    def iterate_settings(self) -> dict[str, Any]:
        """The settings on which the iterates depend, by the names that stored files give them."""
        return {
            "draws": self.draws,
            "sampling": self.sampling,
            "accuracy": self.accuracy,
            "max_draws": self.max_draws,
            "seed": self.seed,
            "sample_rule": self.sample_rule if isinstance(self.sample_rule, str) else "a function",
        }
