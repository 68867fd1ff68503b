"""The protocol between the likelihood engine and a model.

A group, such as a person with several choices, has the likelihood L = E[P(z)]. Here P is the
probability of what was observed, given the parameters and a vector z of latent standard normals.
The engine chooses the draws of z, and a kernel returns each group's simulated log L with its
derivatives. The engine asks for some of the groups at a time, in rising order and from any thread;
`draws` then has a row for each of those groups.

Each group's draws form two independent halves. The difference between the halves measures the
simulation error, so a kernel reports on both.
"""

from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from ..compiled.layout import Draws
from .groups import Groups

#: A half of the draws counts as holding at least this share of the likelihood, to keep logs finite.
LEAST_HALF_SHARE = 1e-6


class Data(Protocol):
    """Everything in a kernel that grows with the number of groups. It is hashed by identity."""

    @property
    def groups(self) -> Groups: ...

    def of(self, groups: np.ndarray) -> Self:
        """Return the data of some groups, which are given in rising order."""


class Sums(NamedTuple):
    """The simulated log-likelihood and score, with one row for each group."""

    loglike: np.ndarray
    #: The share of the likelihood that comes from the first half of the draws.
    first_share: np.ndarray
    #: The effective sample size (Σw)² / Σw² of the draws' weights, over the number of draws.
    efficiency: np.ndarray
    score: np.ndarray
    #: Half the difference between the scores from the two halves of the draws.
    score_error: np.ndarray

    @property
    def half_difference(self) -> np.ndarray:
        """Half the difference between the log-likelihoods on the two halves of the draws."""
        share = np.clip(self.first_share, LEAST_HALF_SHARE, 1 - LEAST_HALF_SHARE)
        return 0.5 * np.log(share / (1 - share))

    @classmethod
    def empty(cls, groups: int, size: int) -> Self:
        """Return unfilled arrays for this many groups and parameters."""
        return cls(*map(np.empty, 3 * [(groups,)] + 2 * [(groups, size)]))

    @classmethod
    def exact(cls, loglike: np.ndarray, score: np.ndarray) -> Self:
        """Return the sums of a likelihood that needs no draws, and so has no simulation error."""
        ones = np.ones_like(loglike)
        return cls(loglike, 0.5 * ones, ones, score, np.zeros(score.shape))


class HessianRequest(NamedTuple):
    """How a kernel is to add up the groups' Hessians."""

    weights: np.ndarray
    #: The number of batches of groups for which `Curvature.errors` has a matrix.
    parts: int
    #: How much of the jackknife's correction to add: the whole's Hessian less the mean of the
    #: halves'. At 0 the result is exact for these draws; at 1 it has no bias of order 1 / draws.
    jackknife: float


class Curvature(NamedTuple):
    """The Hessian of the log-likelihood, with its simulation error."""

    #: The weighted sum of the groups' Hessians.
    hessian: np.ndarray
    #: For each batch of groups, half the difference between the Hessians on the two halves of the
    #: draws. The squares of these matrices add up to the Hessian's simulation variance.
    errors: np.ndarray


class Kernel(Protocol):
    """A model: given parameters and some groups' draws, it returns those groups' sums."""

    @property
    def data(self) -> Data: ...

    def on(self, data: Any) -> Self:
        """Return the same model on a part of its data. It must not read that data yet.

        On a cluster, `data` is a placeholder until the kernel reaches a worker.
        """

    @property
    def dimensions(self) -> int:
        """The number of latent standard normals. With any, the kernel must be a `LatentKernel`."""

    def cost(self, order: int) -> np.ndarray:
        """Return about how many multiply-adds a draw of each group takes, for this derivative."""

    def sums(self, parameters: np.ndarray, groups: np.ndarray, draws: Draws, order: int) -> Sums:
        """Return the groups' sums: with scores if `order` is 1, and perhaps none if it is 0."""

    def curvature(
        self, parameters: np.ndarray, groups: np.ndarray, draws: Draws, request: HessianRequest
    ) -> tuple[Sums, Curvature]:
        """Return the groups' sums, with scores, and their Hessians added up."""


class Indices(NamedTuple):
    """The linear indices η = centre + loadings × z, or a change in them."""

    centre: np.ndarray  # groups × indices
    loadings: np.ndarray  # indices × dimensions


class LatentDependence(NamedTuple):
    """How the probability depends on the latents, at some parameters."""

    #: Which latents act only through the indices, so that their draws can be reparameterized.
    movable: np.ndarray
    loadings: np.ndarray
    #: For each index, how far it makes the probability nearly discontinuous in the latents, as
    #: large lognormal coefficients do. It is the variance of the log of the step's sharpness, and
    #: zero for an index that makes no such step.
    steepness: np.ndarray
    #: For each index, 1 if it is the log of a term that is added to the others, as a lognormal
    #: coefficient is; −1 if it is the log of a factor that multiplies them all; and otherwise 0.
    log_signs: np.ndarray


def lognormal_steepness(loadings: np.ndarray, log_signs: np.ndarray) -> np.ndarray:
    """Return `steepness` as the variance of each lognormal's log, capped at the second largest.

    The probability is nearly discontinuous where two large coefficients cancel, and the smaller of
    the two sets how sharply. A lognormal scale multiplies every other lognormal.
    """
    of_scale = loadings[log_signs < 0].sum(axis=0)
    of_logs = (loadings + of_scale * (log_signs > 0)[:, None]) * (log_signs != 0)[:, None]
    variances = (of_logs**2).sum(axis=1)
    return np.minimum(variances, np.sort(np.r_[0, 0, variances])[-2])


class PilotDraws(NamedTuple):
    """Single draws, from which proposals are fitted. Arrays are groups × ... × draws."""

    #: The log of the importance weight: the population's density over the proposal's.
    log_weight: np.ndarray
    #: The log of the probability of what the group was observed to do.
    log_probability: np.ndarray
    #: Groups × rows × draws. The rows are the latents; the gradient in them of the log-posterior,
    #: which is log P plus the normal log-density; and the gradient of log P in the indices.
    values: np.ndarray


class LatentKernel(Kernel, Protocol):
    """A kernel with latents: it adds what importance sampling and reparameterization need.

    The indices are linear forms in the latents, whose coefficients depend on the parameters. The
    probability depends on both through them. A kernel may have none; its draws then do not move.

    The draws are reparameterized (see `proposals.py`): they move with the parameters, and their
    weights change to match. `sums` and `curvature` must return total derivatives, which include
    that motion. Its rates are `draws.sensitivity` and `draws.mean_gradient`.
    """

    def index_change(self, start: np.ndarray, end: np.ndarray, groups: np.ndarray) -> Indices:
        """Return the change in the indices, as the parameters go from `start` to `end`."""

    def rewired(self, sources: np.ndarray) -> LatentKernel:
        """Return a copy in which each parameter p adds to the index that `sources[p]` does here.

        It is needed only where the loadings are a Cholesky factor, whose rows may be pivoted.
        """

    def dependence(self, parameters: np.ndarray) -> LatentDependence: ...

    def pilot(self, parameters: np.ndarray, groups: np.ndarray, draws: Draws) -> PilotDraws:
        """Return each draw with its probability and gradients. All groups have equally many."""
