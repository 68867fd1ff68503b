"""The protocol between the trust-region loop and whatever it minimizes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """An objective at one point, on one sample.

    `gradient_covariance` and `value_variance` describe the sampling error of `gradient` and
    `value` on this sample, not the spread of single draws. Without a `hessian` the loop builds
    one from secant pairs. `fault` may say why a value is not finite, for the error message.
    A decrease below `negligible` is not worth a step. `smoothing` holds the half-widths of a
    gradient that comes from wide differences. `details` is the objective's own.

    The rest serve where no two points share their noise. A trial value may be too high by `slack`
    through noise alone. The trust region is the unit ball times `axes` and the radius. `rho_tilde`
    replaces the loop's own, which one noisy step could not measure.
    """

    value: float
    gradient: Array | None = None
    hessian: Any = None
    gradient_covariance: Any = None
    value_variance: float = 0.0
    fault: str | None = None
    negligible: float = 0.0
    smoothing: Array | None = None
    slack: float = 0.0
    axes: Array | None = None
    rho_tilde: float | None = None
    details: Any = None
    #: The loop's own: under constraints, those that hold the point.
    face: Any = None


class Review(NamedTuple):
    """What the loop has seen of the current sample."""

    n_samples: int
    #: At the current point.
    evaluation: Evaluation
    #: Of the last step, or NaN if none was tried on this sample. ρ̃ is NaN after a rejection too.
    rho: float
    rho_tilde: float


class Objective(ABC):
    """A function estimated from `n` draws. Only `evaluate` is required.

    The same `n` must mean the same draws at every point, until `refresh` says otherwise.
    """

    #: The noise falls as n ** -noise_decay: 1 for independent draws, more for Sobol points.
    noise_decay: float = 1.0
    #: The effort spent so far, in the objective's own unit. It is copied into the history.
    work: int = 0

    @abstractmethod
    def evaluate(self, x: Array, n: int) -> Evaluation:
        """Return the value at `x` on `n` draws, with any derivatives that come cheaply."""

    def differentiate(self, x: Array, n: int, evaluation: Evaluation) -> Evaluation:
        """Add the derivatives that `evaluate` left out. Never called at a rejected point."""
        return evaluation

    def extend(self, x: Array, n: int, evaluation: Evaluation) -> Evaluation:
        """Like `evaluate`, given the evaluation at `x` on fewer draws, whose work may be reused."""
        return self.evaluate(x, n)

    def refresh(self, x: Array, n: int) -> Array | None:
        """Take the chance, offered before each step, to replace the draws.

        Return None to keep them. Otherwise return the point to go on from, usually `x`: the
        loop evaluates it afresh, and compares nothing across the two samples.
        """
        return None

    def reconsider(self, x: Array, n: int, review: Review) -> Array | None:
        """`refresh`, for an objective that decides by how the run is going."""
        return self.refresh(x, n)

    def round_size(self, n: int) -> int:
        """Return the usable sample size nearest to `n`, such as a power of two."""
        return n
