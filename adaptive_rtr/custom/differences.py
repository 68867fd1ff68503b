"""Simulated log-likelihoods of a block of groups, and their derivatives by finite differences.

Results are arrays of groups × 3: for all the draws, and for each half of them. The draws are
reparameterized: a step in the parameters shifts them by −sensitivity × step, and changes their
weights to match. A compiled kernel differentiates that motion exactly. Here it is simply applied at
each point of a difference.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import softmax

from ..tables.ranges import offsets
from .functions import LARGEST_CALL, UserFunctions
from .inner_integral import InnerIntegral
from .table import Rows

#: Each step balances truncation against round-off. For forward differences, in scaled parameters:
GRADIENT_STEP = 1e-7
#: For second differences, in scaled parameters.
HESSIAN_STEP = 2e-5
#: For central differences in a latent.
LATENT_STEP = 1e-5
#: A draw with no likelihood counts as having this log-likelihood, relative to its group's best.
NO_LIKELIHOOD = -1e300


@dataclass
class Block:
    """Some groups that have the same number of draws, at some parameters."""

    functions: UserFunctions
    parameters: np.ndarray
    #: The scales, with signs that point away from a near bound. Zero for a fixed parameter.
    signed_scales: np.ndarray
    #: The directions of second differences: columns of about that size, with similar curvatures.
    axes: np.ndarray
    rows: Rows
    #: Each group's number of rows.
    sizes: np.ndarray
    #: Dimensions × groups × draws.
    z: np.ndarray
    #: Groups × draws: the logs of the importance weights.
    log_weight: np.ndarray
    #: Groups × dimensions × parameters.
    sensitivity: np.ndarray
    #: None with one level of groups.
    inner: InnerIntegral | None = None

    def log_probability(self, parameters: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Return the log-probability of all of a group's rows, as groups × draws."""
        if self.inner is not None:
            return self.inner.log_probability(parameters, z)
        parts = (self.functions.values(parameters, self.rows, each) for each in self._by_row(z))
        return np.hstack([self._by_group(each) for each in parts])

    def fault(self, group: int) -> str:
        """Return why one group's likelihood is not a positive number."""
        rows = self.rows.part(slice(self._starts[group], self._starts[group] + self.sizes[group]))
        inner_dimensions = 0 if self.inner is None else self.inner.dimensions
        return self.functions.fault(self.parameters, rows, self.z[:, group], inner_dimensions)

    @cached_property
    def log_probability_here(self) -> np.ndarray:
        return self.log_probability(self.parameters, self.z)

    @cached_property
    def log_offset(self) -> np.ndarray:
        """Each group's largest weighted log-probability, which its sums are taken relative to."""
        return (self.log_probability_here + self.log_weight).max(axis=1, keepdims=True)

    @cached_property
    def weights(self) -> np.ndarray:
        """Groups × draws: the posterior weights, with 1 for the largest."""
        return np.exp(self.log_probability_here + self.log_weight - self.log_offset)

    @cached_property
    def loglikes(self) -> np.ndarray:
        """Groups × 3: the logs of the sums of `weights`."""
        return self._log_sums(self.log_probability_here + self.log_weight)

    def scores(self) -> np.ndarray:
        """Return the scores, as groups × 3 × parameters."""
        if self.functions.score is not None:
            return self._given_scores(np.zeros_like(self.signed_scales))
        return self._quotients([self._difference(step) for step in np.diag(self._steps)])

    def scores_and_hessians(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the scores and the Hessians, by one-sided differences along the `axes`."""
        free = self.signed_scales != 0
        steps = (self.parameters + HESSIAN_STEP * self.axes.T[free]) - self.parameters
        inverse = np.zeros(steps.shape)  # it turns differences along the steps into derivatives
        inverse[:, free] = np.linalg.inv(steps[:, free]).T
        if self.functions.score is not None:
            scores = self.scores()
            differences = [self._given_scores(step) - scores for step in steps]
            hessians = _stacked(differences, scores) @ inverse * free[:, None]
            return scores, 0.5 * (hessians + hessians.mT)
        first = [self._difference(step) for step in steps]
        second = np.zeros((*self.loglikes.shape, len(steps), len(steps)))
        for i, j in combinations_with_replacement(range(len(steps)), 2):
            crossed = self._difference(steps[i] + steps[j]) - first[i] - first[j]
            second[..., i, j] = second[..., j, i] = crossed
        # Less half the second difference, a forward difference is accurate to second order.
        corrected = _stacked(first, self.loglikes) - 0.5 * np.diagonal(second, axis1=-2, axis2=-1)
        return corrected @ inverse, inverse.T @ second @ inverse

    def draw_scores(self, parameters: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Return each draw's score with z held still, as groups × parameters × draws.

        Unless the user gave a `score`, the parameters and z must be the block's own.
        """
        if self.functions.score is not None:
            parts = (self.functions.scores(parameters, self.rows, each) for each in self._by_row(z))
            return np.dstack([np.stack(list(map(self._by_group, each)), 1) for each in parts])
        moved = (self.log_probability(parameters + step, z) for step in np.diag(self._steps))
        return self._quotients([each - self.log_probability_here for each in moved]).mT

    def latent_gradients(self, parameters: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Return the log-posterior's gradient in z, as groups × dimensions × draws."""
        gradients = np.empty_like(z)
        for k, step in enumerate(LATENT_STEP * np.eye(len(z))[:, :, None, None]):
            ahead = self.log_probability(parameters, z + step)
            behind = self.log_probability(parameters, z - step)
            gradients[k] = (ahead - behind) / (2 * LATENT_STEP) - z[k]
        return gradients.swapaxes(0, 1)

    @cached_property
    def _steps(self) -> np.ndarray:
        """The forward steps, rounded so that they are exact."""
        return (self.parameters + GRADIENT_STEP * self.signed_scales) - self.parameters

    def _reparameterized(self, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The draws and their log-weights, after a step in the parameters."""
        shift = -(self.sensitivity @ step).T[:, :, None]
        if not shift.any():
            return self.z, self.log_weight
        return self.z + shift, self.log_weight - (shift * (self.z + 0.5 * shift)).sum(axis=0)

    def _difference(self, step: np.ndarray) -> np.ndarray:
        """The change in `loglikes` over a step in the parameters."""
        if not step.any():
            return np.zeros_like(self.loglikes)
        z, log_weight = self._reparameterized(step)
        terms = self.log_probability(self.parameters + step, z) + log_weight
        return self._log_sums(terms) - self.loglikes

    def _given_scores(self, step: np.ndarray) -> np.ndarray:
        """The scores after a step: the posterior mean of the user's, with the draws' own motion."""
        parameters, (z, log_weight) = self.parameters + step, self._reparameterized(step)
        scores = self.draw_scores(parameters, z)
        if self.sensitivity.any():
            scores -= self.sensitivity.mT @ self.latent_gradients(parameters, z)
        if not len(z):
            return scores.mT
        terms = self.log_probability(parameters, z) + log_weight
        weights = softmax(_by_half(terms - self.log_offset)[0], axis=-1)[:, None]
        scores = scores.reshape(*scores.shape[:2], 2, -1)
        halves = np.where(weights > 0, weights * scores, 0).sum(axis=-1).mT
        shares = softmax(self._log_sums(terms)[:, 1:], axis=1)
        return np.concatenate([shares[:, None] @ halves, halves], axis=1)

    def _log_sums(self, terms: np.ndarray) -> np.ndarray:
        """The logs of the sums of exp(terms) over all the draws and each half, less the offset."""
        if not len(self.z):
            return terms - self.log_offset
        shifted, offsets = _by_half(terms - self.log_offset)
        halves = np.log(np.exp(shifted).sum(axis=-1)) + offsets
        return np.c_[np.logaddexp(halves[:, 0], halves[:, 1]), halves]

    def _quotients(self, differences: list[np.ndarray]) -> np.ndarray:
        """Forward differences over their steps, along a new last axis; zero where there is none."""
        return np.stack(differences, axis=-1) / np.where(self._steps, self._steps, np.inf)

    def _by_row(self, z: np.ndarray) -> Iterator[np.ndarray]:
        """The draws repeated for each of a group's rows, as many at a time as one call may have."""
        width = max(LARGEST_CALL // len(self.rows.places), 1)
        for start in range(0, z.shape[2], width):
            yield np.repeat(z[:, :, start : start + width], self.sizes, axis=1)

    def _by_group(self, values: np.ndarray) -> np.ndarray:
        """The rows' values, summed within each group."""
        return values if len(values) == len(self.sizes) else np.add.reduceat(values, self._starts)

    @cached_property
    def _starts(self) -> np.ndarray:
        return offsets(self.sizes)[:-1]


def _by_half(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Log-weights as groups × 2 × draws, less the largest in each half; and those largest.

    Each half has its own offset, since far from the optimum a step can change the log-likelihood,
    and one half can trail the other, by more than `exp` can hold.
    """
    halves = np.maximum(terms, NO_LIKELIHOOD).reshape(len(terms), 2, -1)
    largest = halves.max(axis=-1)
    return halves - largest[..., None], largest


def _stacked(parts: list[np.ndarray], like: np.ndarray) -> np.ndarray:
    """The arrays along a new last axis, which is empty if no parameter is free."""
    return np.moveaxis(np.reshape(parts, (len(parts), *like.shape)), 0, -1)
