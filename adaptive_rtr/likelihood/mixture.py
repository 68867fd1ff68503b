"""Latent classes: a finite mixture of one kernel, of which each group belongs to one class.

A group's likelihood is Σ π × L over the classes, where L is the kernel's at that class's parameters
and the prior π is a logit in the group's characteristics. The score is the posterior mean of the
classes' scores, and the Hessian adds their posterior covariance (Louis 1982). A group's latents
have another posterior in each class, so each class has its own proposals.
"""

from dataclasses import dataclass, replace
from typing import Any, Protocol, Self, cast

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax

from .kernel import Curvature, Data, HessianRequest, Kernel, Sums
from .proposals import Proposals
from .sample import DrawType, Sample, new_seed
from .threads import Threads


def log_shares(characteristics: np.ndarray, membership: np.ndarray) -> np.ndarray:
    """Return log π, as groups × classes. `membership` has a block for each class but the first."""
    scores = characteristics @ membership.reshape(-1, characteristics.shape[1]).T
    return log_softmax(np.c_[np.zeros(len(characteristics)), scores], axis=1)


class Members(Data, Protocol):
    """The data of a kernel that can be mixed."""

    #: Groups × the characteristics that predict their class. The first column is the constant.
    members: np.ndarray


@dataclass(frozen=True)
class Mixture:
    """The mixture's kernel. The membership parameters come last; `draws` is a list by class."""

    kernel: Kernel
    #: Classes × the kernel's parameters: their places among the mixture's.
    places: np.ndarray
    #: Classes × the kernel's latents: numbers that are equal where classes share a parameter.
    latents: np.ndarray

    @property
    def data(self) -> Members:
        return cast(Members, self.kernel.data)

    def on(self, data: Members) -> Self:
        return replace(self, kernel=self.kernel.on(data))

    @property
    def dimensions(self) -> int:
        return self.kernel.dimensions

    def cost(self, order: int) -> np.ndarray:
        return len(self.places) * (self.kernel.cost(order) + (order > 1) * self.kernel.cost(0))

    def sums(self, parameters: np.ndarray, groups: np.ndarray, draws: Any, order: int) -> Sums:
        parts = self._parts(parameters, groups, draws, order)
        return _Classes(self, parameters, groups, parts, bool(order)).sums()

    def curvature(
        self, parameters: np.ndarray, groups: np.ndarray, draws: Any, request: HessianRequest
    ) -> tuple[Sums, Curvature]:
        """The Hessians are weighted by the posterior, so a first pass finds that."""
        first = _Classes(self, parameters, groups, self._parts(parameters, groups, draws, 0), False)
        size, parts = len(parameters), []
        hessian = np.zeros((size, size))
        errors = np.zeros((request.parts * bool(self.dimensions), size, size))
        for places, own, posterior in zip(self.places, draws, first.posterior.T, strict=True):
            weighted = request._replace(weights=request.weights * posterior)
            sums, curvature = self.kernel.curvature(parameters[places], groups, own, weighted)
            parts.append(sums)
            hessian[np.ix_(places, places)] += curvature.hessian
            errors[: len(curvature.errors), places[:, None], places] += curvature.errors

        classes = _Classes(self, parameters, groups, parts, True)
        between = _covariance(classes.posterior, classes.scores, request.weights)
        hessian += between - _covariance(classes.prior, classes.prior_scores, request.weights)
        halves = [classes.half(0), classes.half(1)] if self.dimensions else []
        for part in range(len(errors)):
            some = slice(part, None, len(errors))
            one, other = (_covariance(p[some], s[some], request.weights[some]) for p, s in halves)
            errors[part] += 0.5 * (one - other)
            hessian -= request.jackknife * 0.5 * (one + other)
        return classes.sums(), Curvature(
            hessian + request.jackknife * between * bool(halves), errors
        )

    def _parts(
        self, parameters: np.ndarray, groups: np.ndarray, draws: Any, order: int
    ) -> list[Sums]:
        pairs = zip(self.places, draws, strict=True)
        return [self.kernel.sums(parameters[places], groups, own, order) for places, own in pairs]


class _Classes:
    """Some groups' sums in all the classes. Arrays are groups × classes (× parameters)."""

    def __init__(
        self,
        mixture: Mixture,
        parameters: np.ndarray,
        groups: np.ndarray,
        parts: list[Sums],
        scored: bool,
    ) -> None:
        characteristics, count = mixture.data.members[groups], len(parts)
        start = len(parameters) - (count - 1) * characteristics.shape[1]
        log_prior = log_shares(characteristics, parameters[start:])
        joint = log_prior + np.column_stack([each.loglike for each in parts])
        self.loglike, self.posterior = logsumexp(joint, axis=1), softmax(joint, axis=1)
        self.prior = np.exp(log_prior)
        self.first_share = np.column_stack([each.first_share for each in parts])
        self.efficiency = np.column_stack([each.efficiency for each in parts])

        self.prior_scores = np.zeros((len(groups), count, len(parameters) * scored))
        if scored:
            by_logit = np.eye(count)[:, 1:] - self.prior[:, None, 1:]
            gradients = by_logit[..., None] * characteristics[:, None, None]
            self.prior_scores[:, :, start:] = gradients.reshape(len(groups), count, -1)
        self.scores, self.errors = self.prior_scores.copy(), np.zeros_like(self.prior_scores)
        for c, (places, each) in enumerate(
            zip(mixture.places, parts, strict=True) if scored else ()
        ):
            self.scores[:, c, places], self.errors[:, c, places] = each.score, each.score_error
        self._is_exact = not mixture.dimensions

    def half(self, which: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the posterior and the classes' scores on half 0 or 1 of the draws."""
        share = 1 - self.first_share if which else self.first_share
        mass = self.posterior * np.maximum(share, 1e-100)
        offset = (2 * (1 - share) * (-1) ** which)[..., None] * self.errors
        return mass / mass.sum(axis=1, keepdims=True), self.scores + offset

    def sums(self) -> Sums:
        score = _mean(self.posterior, self.scores)
        if self._is_exact:
            return Sums.exact(self.loglike, score)
        return Sums(
            self.loglike,
            np.vecdot(self.posterior, self.first_share),
            1 / np.vecdot(self.posterior, 1 / self.efficiency),
            score,
            0.5 * (_mean(*self.half(0)) - _mean(*self.half(1))),
        )


def _mean(shares: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Each group's mean score over the classes."""
    return (shares[:, None] @ scores)[:, 0]


def _covariance(shares: np.ndarray, scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted sum over the groups of their covariances over the classes."""
    rows = (scores - _mean(shares, scores)[:, None]) * np.sqrt(shares * weights[:, None])[..., None]
    rows = rows.reshape(-1, scores.shape[2])
    return rows.T @ rows


@dataclass(frozen=True)
class MixtureSample(Sample):
    """A sample for each class. All start from the same uniform points."""

    kernel: Mixture
    parts: tuple[Sample, ...] = ()

    @property
    def first_seed(self) -> np.uint64:
        return self.parts[0].seed

    @property
    def all_proposals(self) -> list[Proposals]:
        return [proposals for each in self.parts for proposals in each.all_proposals]

    def on(self, kernel: Any, proposals: list[Proposals]) -> Self:
        parts = (each.on(kernel.kernel, proposals[c : c + 1]) for c, each in enumerate(self.parts))
        return replace(self, kernel=kernel, parts=tuple(parts))

    def draws(self, parameters: np.ndarray | None, groups: np.ndarray, counts: np.ndarray) -> Any:
        return [
            each.draws(None if parameters is None else parameters[places], groups, counts)
            for each, places in zip(self.parts, self.kernel.places, strict=True)
        ]

    def adapted(
        self, parameters: np.ndarray, n: int, seeds: np.random.Generator, threads: Threads
    ) -> Self:
        pairs = zip(self.parts, parameters[self.kernel.places], strict=True)
        return replace(
            self, parts=tuple(each.adapted(own, n, seeds, threads) for each, own in pairs)
        )

    def stored(self) -> list[Any]:
        return [self.anchor, [each.stored() for each in self.parts]]

    def restored(self, stored: list[Any]) -> Self:
        anchor, parts = stored
        return replace(
            self, anchor=anchor, parts=tuple(map(Sample.restored, self.parts, parts, strict=True))
        )

    def reseeded(self, seeds: np.random.Generator) -> Self:
        seed = new_seed(seeds)
        return replace(self, parts=tuple(replace(each, seed=seed) for each in self.parts))

    def rotated(self, kernel: Kernel, anchor: np.ndarray, rotation: np.ndarray) -> Self:
        mixture = self.kernel
        parts = (
            each.rotated(mixture.kernel, anchor[places], rotation[np.ix_(latents, latents)])
            for each, places, latents in zip(
                self.parts, mixture.places, mixture.latents, strict=True
            )
        )
        return replace(self, anchor=anchor, parts=tuple(parts))


def sample_without_proposals(kernel: Kernel, kind: DrawType, seed: np.uint64, block: int) -> Sample:
    """Return a sample that draws from the population, for a mixture or any other kernel."""
    if not isinstance(kernel, Mixture):
        return Sample(kernel, kind, seed, block)
    parts = (Sample(kernel.kernel, kind, seed, block),) * len(kernel.places)
    return MixtureSample(kernel, kind, seed, block, parts=parts)


def new_sample(
    kernel: Kernel,
    kind: DrawType,
    parameters: np.ndarray,
    n: int,
    seeds: np.random.Generator,
    threads: Threads,
) -> Sample:
    """Return a sample for n draws a group, with proposals fitted at these parameters."""
    return sample_without_proposals(kernel, kind, new_seed(seeds), n).adapted(
        parameters, n, seeds, threads
    )
