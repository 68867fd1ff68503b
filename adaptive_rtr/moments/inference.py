"""The covariance of a moment estimator, and the J test (Hansen 1982; McFadden 1989)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.bounds import Box, Mask
from ..core.objective import Array
from .data import Observed

#: A difference's first step, as a share of the parameter's size or of 1.
FIRST_STEP = 1e-2
#: The step is then set so that it moves the moments by about their standard errors. That is wide
#: enough for moments that jump, and short enough for curved ones. It may take this many tries.
MOST_TRIES = 8
#: One try changes the step by at most the first factor. The second is near enough.
LARGEST_FACTOR, NEAR_ENOUGH = 30.0, 2.0
#: A combination of parameters is not identified if its effect on the moments is below this share of
#: what its parts have alone.
LEAST_EFFECT = 1e-4


def jacobian(means: Callable[[Array], Array], x: Array, box: Box, observed: Observed) -> Array:
    """Return moments × parameters, by central differences on common random numbers."""
    columns, precision = (
        np.zeros((x.size, len(observed.names))),
        observed.count * observed.precision,
    )
    for k in np.flatnonzero(box.free).tolist():
        step = FIRST_STEP * (abs(x[k]) or 1)
        for _ in range(MOST_TRIES):
            low, high = box.stencil(x, k, np.array([-step, step]))
            change = means(high) - means(low)
            if not np.isfinite(change).all():
                step /= LARGEST_FACTOR
                continue
            columns[k], effect = (
                change / (high[k] - low[k]),
                np.sqrt(change @ precision @ change) / 2,
            )
            wanted = min(
                step / np.clip(effect, 1 / LARGEST_FACTOR, LARGEST_FACTOR), max(abs(x[k]), 1) / 2
            )
            if 1 / NEAR_ENOUGH < wanted / step < NEAR_ENOUGH:
                break
            step = float(wanted)
    return columns.T


@dataclass(frozen=True)
class Linearized:
    """The estimator near its answer. `jacobian` has zeros for parameters that cannot move."""

    observed: Observed
    weights: Array
    jacobian: Array

    @cached_property
    def covariance(self) -> Array:
        """The sandwich (GᵀWG)⁻¹ GᵀW S W G (GᵀWG)⁻¹ / N, which is that of the data's noise alone."""
        values, vectors, lengths = self._spectrum
        kept = vectors[:, values > LEAST_EFFECT**2] / lengths[:, None]
        sensitivity = (
            kept / values[values > LEAST_EFFECT**2] @ kept.T @ self.jacobian.T @ self.weights
        )
        return sensitivity @ self.observed.covariance @ sensitivity.T / self.observed.count

    @cached_property
    def flat(self) -> Mask:
        """The parameters of which some combination does not move the weighted moments."""
        values, vectors, _ = self._spectrum
        return (np.abs(vectors[:, values <= LEAST_EFFECT**2]) > LEAST_EFFECT**0.5).any(axis=1)

    @property
    def rank(self) -> int:
        """The number of combinations of parameters that the moments identify."""
        return int((self._spectrum[0] > LEAST_EFFECT**2).sum())

    def j_statistic(self, residuals: Array, n_draws: int) -> float:
        """Return the least value that optimal weights would leave, which suits any weights.

        The draws add N / n to the variance of the residuals, if the model is right.
        """
        observed = self.observed
        root = np.linalg.cholesky(observed.precision).T
        slopes = root @ self.jacobian / self._spectrum[2]
        left = root @ residuals - slopes @ np.linalg.lstsq(slopes, root @ residuals)[0]
        return float(observed.count * (left @ left) / (1 + observed.count / n_draws))

    @cached_property
    def _spectrum(self) -> tuple[Array, Array, Array]:
        """The eigenvalues and vectors of GᵀWG with a unit diagonal, and the scales for that."""
        information = self.jacobian.T @ self.weights @ self.jacobian
        lengths = np.sqrt(information.diagonal().clip(min=0))
        lengths[lengths == 0] = 1
        values, vectors = np.linalg.eigh(information / np.outer(lengths, lengths))
        return values, vectors, lengths
