"""The simulated likelihood at one point, with its statistical and its simulation error."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .matrices import inverse
from .problem import Likelihood
from .simulator import Simulated

#: The log-likelihood's simulation error may be this many times `accuracy`: 0.25 by default.
LOGLIKE_TOLERANCE = 5.0
#: Above this many people, that tolerance grows with their square root.
LARGE_SURVEY = 1000
#: The likelihood can be almost flat in a spread near zero. Its estimate and standard error then
#: mean little, and are not worth more draws than this.
ENOUGH_FOR_VAGUE_SPREADS = 2000
#: A standard error's relative simulation error may be this many times `accuracy`: 3% by default.
BSE_TOLERANCE = 0.6


@dataclass(frozen=True)
class Point:
    parameters: np.ndarray
    simulated: Simulated
    #: Each person's number of draws.
    counts: np.ndarray
    likelihood: Likelihood

    @property
    def estimated(self) -> np.ndarray:
        """The parameters that are neither fixed nor on a bound."""
        return self.likelihood.bounds.inside(self.parameters)

    @property
    def gradient(self) -> np.ndarray:
        return self.likelihood.weights @ self.simulated.people.score

    @property
    def loglike(self) -> float:
        return float(self.likelihood.weights @ self.simulated.people.loglike)

    @cached_property
    def loglike_errors(self) -> np.ndarray:
        """People are randomized independently, so the squares of these add up to a variance."""
        return self.likelihood.weights * self.simulated.loglike_error

    @cached_property
    def score_errors(self) -> np.ndarray:
        return self.likelihood.weights[:, None] * self.simulated.people.score_error

    @property
    def loglike_se(self) -> float:
        return float(np.linalg.norm(self.loglike_errors))

    @cached_property
    def covariance(self) -> np.ndarray:
        """The inverse of the information, made positive definite where it is not."""
        return inverse(-self.simulated.hessian, self.estimated)

    @cached_property
    def parameter_errors(self) -> np.ndarray:
        """How far each person's simulation error moves each estimate."""
        return self.score_errors @ self.covariance

    @property
    def simulation_se(self) -> np.ndarray:
        return np.linalg.norm(self.parameter_errors, axis=0)

    @cached_property
    def bse_errors(self) -> np.ndarray:
        """The relative simulation error of each standard error."""
        covariance = self.covariance
        variances = np.diag(covariance)
        changes = (self.simulated.hessian_errors @ covariance * covariance).sum(axis=1)
        return 0.5 * np.linalg.norm(changes, axis=0) / np.where(variances > 0, variances, np.inf)

    @cached_property
    def excused(self) -> np.ndarray:
        """The parameters whose simulation error no longer calls for more draws."""
        if self.counts.mean() < ENOUGH_FOR_VAGUE_SPREADS:
            return np.zeros_like(self.estimated)
        return self.likelihood.spreads.vague(self.parameters, self.covariance)

    def excess_shares(self, accuracy: float) -> np.ndarray:
        """People × targets: squared errors over squared tolerances. The last is the likelihood."""
        growth = max(1.0, len(self.likelihood.weights) / LARGE_SURVEY)
        variances = np.append(
            np.diag(self.covariance) * ~self.excused, growth * LOGLIKE_TOLERANCE**2
        )
        errors = np.column_stack([self.parameter_errors, self.loglike_errors])
        return errors**2 / np.where(variances > 0, variances * accuracy**2, np.inf)

    def excess_error(self, accuracy: float) -> float:
        """The worst simulation error over its tolerance, that of the standard errors included."""
        worst = np.sqrt(self.excess_shares(accuracy).sum(axis=0).max())
        worst_bse = self.bse_errors[~self.excused].max(initial=0) / (BSE_TOLERANCE * accuracy)
        return float(max(worst, worst_bse))

    def negligible_gain(self, accuracy: float) -> float:
        """Only in the flat valley that `spreads` describes is a run let off before it is level."""
        in_valley = (self.excused & self.likelihood.spreads.below).any()
        return 0.5 * (2 * accuracy) ** 2 if in_valley else 0.0

    def with_positive_spreads(self) -> Self:
        """The same point, as the mirror image of its sample would give it."""
        signs = self.likelihood.spreads.signs(
            self.likelihood.spreads.negative_draws(self.parameters)
        )
        old, both = self.simulated, np.outer(signs, signs)
        people = old.people._replace(
            score=old.people.score * signs, score_error=old.people.score_error * signs
        )
        simulated = Simulated(people, old.hessian * both, old.hessian_errors * both)
        return replace(self, parameters=self.parameters * signs, simulated=simulated)
