"""The simulated likelihood at one point, with its statistical and its simulation error."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .blocks import Blocks, Counts
from .group_sums import GroupSums
from .kernel import Curvature, Sums
from .matrices import flat_rows, inverse
from .problem import Likelihood

#: A step below this share of a simulation error adds at most 12% to it, in quadrature.
STEP_WITHIN_NOISE = 0.5


@dataclass(frozen=True)
class Point:
    """The log-likelihood and its derivatives at some parameters, on one sample."""

    likelihood: Likelihood
    parameters: np.ndarray
    draws: Counts
    group_sums: GroupSums
    curvature: Curvature
    #: The share of the draws that the Hessian was taken on.
    curvature_share: float
    #: The sums on further independent samples of the same size; see `replicates.py`.
    replicates: tuple[GroupSums, ...] = ()

    @property
    def counts(self) -> np.ndarray:
        """Every group's number of draws. Like `sums`, it is for the end of a run."""
        return self.draws.whole

    @property
    def sums(self) -> Sums:
        return self.group_sums.whole

    @property
    def estimated(self) -> np.ndarray:
        """The parameters that are neither fixed nor on a bound."""
        return self.likelihood.bounds.interior(self.parameters)

    @property
    def loglike(self) -> float:
        return self.group_sums.totals.loglike

    @property
    def gradient(self) -> np.ndarray:
        return self.group_sums.totals.score

    @cached_property
    def covariance(self) -> np.ndarray:
        """The inverse of the observed information, made positive definite where it is not."""
        return inverse(-self.curvature.hessian, self.estimated)

    @cached_property
    def bse(self) -> np.ndarray:
        """The standard errors from `covariance`."""
        return np.sqrt(np.diag(self.covariance))

    @cached_property
    def newton_step(self) -> np.ndarray:
        return self.covariance @ self.gradient

    @property
    def distance(self) -> float:
        """The Newton decrement, which is the distance to the optimum in standard errors."""
        return math.sqrt(abs(self.gradient @ self.newton_step))

    @cached_property
    def noise(self) -> float:
        """The expected square of `distance`, were the gradient nothing but simulation error."""
        return float(np.vdot(self.parameter_errors, self.score_errors))

    @property
    def step_is_within_noise(self) -> bool:
        """Whether the Newton step is small beside the simulation error of every parameter."""
        return bool((abs(self.newton_step) <= STEP_WITHIN_NOISE * self.simulation_se).all())

    @cached_property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.curvature.hessian).all() and np.isfinite(self.gradient).all())

    @cached_property
    def is_concave(self) -> bool:
        """Whether the Hessian is negative definite in the estimated parameters."""
        return not flat_rows(-self.curvature.hessian, self.estimated).any()

    @property
    def samples(self) -> tuple[GroupSums, ...]:
        """The sums on the run's own sample, and on any replicates. Errors are means over these."""
        return self.group_sums, *self.replicates

    @cached_property
    def score_errors(self) -> np.ndarray:
        """Rows whose outer products add up to the simulation covariance of the gradient."""
        errors = [each.totals.score_errors for each in self.samples]
        return np.vstack(errors) / math.sqrt(len(errors))

    @cached_property
    def parameter_errors(self) -> np.ndarray:
        """The same for the estimates."""
        return self.score_errors @ self.covariance

    @property
    def loglike_se(self) -> float:
        """The log-likelihood's standard deviation over samples of draws."""
        return math.sqrt(np.mean([each.totals.loglike_variance for each in self.samples]))

    @cached_property
    def simulation_se(self) -> np.ndarray:
        """Each estimate's standard deviation over samples of draws."""
        return np.linalg.norm(self.parameter_errors, axis=0)

    @cached_property
    def bse_errors(self) -> np.ndarray:
        """The relative simulation error of each standard error.

        An error E in the Hessian changes the covariance V by V E V, to first order.
        """
        covariance = self.covariance
        variances = np.diag(covariance)
        changes = (self.curvature.errors @ covariance * covariance).sum(axis=1)
        return 0.5 * np.linalg.norm(changes, axis=0) / np.where(variances > 0, variances, np.inf)

    @property
    def loglike_bias(self) -> float:
        return float(np.mean([each.totals.loglike_bias for each in self.samples]))

    @cached_property
    def simulation_bias(self) -> np.ndarray:
        return np.mean([each.totals.score_bias for each in self.samples], axis=0) @ self.covariance

    def transformed(
        self, likelihood: Likelihood, parameters: np.ndarray, jacobian: np.ndarray
    ) -> Self:
        """Return the same point in other parameters, given the Jacobian of ours in those.

        The Hessian leaves out the gradient's term, so it is exact at an optimum.
        """
        sums, *replicates = (each.transformed(jacobian) for each in self.samples)
        return replace(
            self,
            likelihood=likelihood,
            parameters=parameters,
            group_sums=sums,
            replicates=tuple(replicates),
            curvature=Curvature._make(jacobian.T @ each @ jacobian for each in self.curvature),
        )

    def in_this_process(self) -> Self:
        """Return the point with its groups' sums brought back from any workers."""
        theirs, ours = self.draws.blocks, self.draws.blocks.in_this_process()
        sums, *replicates = (GroupSums(ours, theirs.pieces(each.parts)) for each in self.samples)
        draws = Counts(ours, theirs.pieces(self.draws.parts))
        return replace(self, draws=draws, group_sums=sums, replicates=tuple(replicates))

    def stored(self) -> list[Any]:
        """Return the point, less its replicates, in the order in which `restored` reads it."""
        own = self.parameters, self.counts, self.sums, self.curvature, self.curvature_share
        return [self.likelihood.scales, *own]

    @classmethod
    def restored(cls, likelihood: Likelihood, blocks: Blocks, stored: list[Any]) -> Self:
        scales, parameters, counts, sums, curvature, share = stored
        by_group = Counts(blocks, blocks.split(counts)), GroupSums.of(blocks, Sums(*sums))
        likelihood = replace(likelihood, scales=scales)
        return cls(likelihood, parameters, *by_group, Curvature(*curvature), share)
