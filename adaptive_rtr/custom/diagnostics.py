"""Diagnostics for a likelihood of unknown form: unidentified, infinite or kinked estimates."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.status import Status
from ..errors import InputError
from ..likelihood import passes
from ..likelihood.accuracy import ErrorRatios
from ..likelihood.diagnostics import Diagnostic, diagnostics
from ..likelihood.identification import unidentified_by_scores
from ..likelihood.mixture import new_sample
from ..likelihood.point import Point
from ..likelihood.problem import Settings
from ..likelihood.run import Run
from ..likelihood.sample import DRAW_TYPES, Sample
from ..likelihood.threads import Threads
from .line_tests import Fall, has_kink, runs_off

#: The Hessian is compared with a second difference over this share of a standard error, across
#: which a smooth log-likelihood is quadratic.
COMPARED_STEP = 0.05
#: The two may differ by this factor.
COMPARED_FACTOR = 10.0
#: A difference below this share of the log-likelihood may be its round-off.
ROUND_OFF_SHARE = 1e-13
#: The tests along lines take at most this many draws for a group. They compare values on common
#: random numbers, and need only the first digit of each difference.
MOST_LINE_DRAWS = 512

#: A fit that fails at a log-likelihood above this for each row has run away upwards.
UNBOUNDED_PER_ROW = 100.0

_UNBOUNDED = (
    "the likelihood grows without limit; check that loglike returns the log-likelihood itself, and "
    "not its negative or a density"
)
_UNIDENTIFIED = (
    "the data do not identify {}, so the standard errors mean nothing; remove one of these, or "
    "hold it with equal bounds"
)
_DIVERGING = (
    "the likelihood keeps rising, or stays level, as {} runs off, so there is no estimate; look "
    "for a column that predicts the outcome perfectly, or a variance that is zero"
)
_KINKED = (
    "the likelihood is not smooth in {}, so the standard errors mean nothing; round off any kink "
    "or jump, such as an absolute value or a threshold on a parameter"
)
_WRONG_HESSIAN = (
    "the Hessian does not describe the likelihood near the estimate of {}, so the standard errors "
    "mean nothing; check whether loglike loses digits there"
)
_MAY_BE_ZERO = (
    "{} is a standard deviation that may be zero, where tests on it do not hold; try the model "
    "without it"
)


def diagnose(run: Run, settings: Settings, threads: Threads) -> list[Diagnostic]:
    """Return the run's diagnostics. A cause that is found replaces the list of its symptoms."""
    point = run.point
    if run.status is Status.NOT_FINITE and run.fault:
        text = f"not converged: just beyond the estimates, {run.fault}; state that edge with bounds"
        return [Diagnostic(text, fatal=True)]
    was_cut_short = run.status is Status.ITERATION_LIMIT and not point.distance < 1
    cause = None if was_cut_short else _tested_cause(run, settings, threads)
    found = [cause] if cause else diagnostics(run, settings)
    rows = point.likelihood.kernel.data.groups.sizes.sum()
    if point.loglike > UNBOUNDED_PER_ROW * rows and any(each.fatal for each in found):
        return [Diagnostic(_UNBOUNDED, fatal=True), *found]
    may_be_zero = point.likelihood.cholesky.weakly_identified(point.parameters, point.covariance)
    if may_be_zero.any() and not any(each.fatal for each in found):
        found.append(Diagnostic(_MAY_BE_ZERO, fatal=False, about=may_be_zero))
    return found


def _tested_cause(run: Run, settings: Settings, threads: Threads) -> Diagnostic | None:
    """Why the estimate is no regular maximum, if a test shows it.

    The Hessian only says which parameters to test, since in all these cases it may be wrong.
    """
    point, lines = run.point, _Lines(run.point, settings, threads)
    unidentified = ErrorRatios(point, settings.accuracy, unidentified_by_scores).unidentified
    if unidentified.any():
        return Diagnostic(_UNIDENTIFIED, fatal=True, about=unidentified)
    has_failed = run.status not in (Status.CONVERGED, Status.SAMPLE_LIMIT) or not point.is_concave
    # With draws, a wrong Hessian shows in its simulation error.
    misdescribed = _which(lines.differs_from_hessian, point.estimated & (not run.draws))
    suspects = point.estimated & (has_failed or misdescribed.any())
    is_wide = point.bse > point.likelihood.scales  # derivatives fade on the way to infinity
    may_diverge = (suspects | is_wide) & ~point.likelihood.cholesky.diagonal
    if (diverging := _which(lines.diverges, may_diverge)).any():
        return Diagnostic(_DIVERGING, fatal=True, about=diverging)
    if (kinked := _which(lines.is_kinked, suspects & (not run.draws))).any():
        return Diagnostic(_KINKED, fatal=True, about=kinked)
    if misdescribed.any() and not has_failed:
        return Diagnostic(_WRONG_HESSIAN, fatal=True, about=misdescribed)
    return None


def _which(test: Callable[[int], bool], candidates: np.ndarray) -> np.ndarray:
    """The candidates among the parameters for which the test holds."""
    return np.array([bool(wanted) and test(index) for index, wanted in enumerate(candidates)])


@dataclass
class _Lines:
    """The log-likelihood along two lines for each parameter, which are in units of that parameter.

    On its axis the parameter moves alone. On its profile the others follow, as the Hessian says.
    """

    point: Point
    settings: Settings
    threads: Threads

    def differs_from_hessian(self, index: int) -> bool:
        """Whether a second difference along the profile is far from what the Hessian says."""
        fall, step = self._profile(index), COMPARED_STEP * self.point.bse[index]
        ratio = (fall(step) + fall(-step)) / COMPARED_STEP**2
        return bool(ratio < 1 / COMPARED_FACTOR or ratio > COMPARED_FACTOR)

    def diverges(self, index: int) -> bool:
        """Whether the estimate is infinite: alone or, if its error is wide, along with others."""
        point, lines = self.point, [self._axis(index)]
        if point.bse[index] > point.likelihood.scales[index]:
            lines.append(self._profile(index))
        return any(runs_off(fall, self._guess(index), -point.parameters[index]) for fall in lines)

    def is_kinked(self, index: int) -> bool:
        return has_kink(self._axis(index), self._guess(index), ROUND_OFF_SHARE * abs(self._here))

    def _guess(self, index: int) -> float:
        """A first distance to try."""
        return float(np.fmin(self.point.bse[index], self.point.likelihood.scales[index]))

    def _axis(self, index: int) -> Fall:
        return self._along(np.eye(len(self.point.parameters))[index])

    def _profile(self, index: int) -> Fall:
        return self._along(self.point.covariance[index] / self.point.covariance[index, index])

    def _along(self, direction: np.ndarray) -> Fall:
        return lambda t: self._here - self._loglike(self.point.parameters + t * direction)

    def _loglike(self, parameters: np.ndarray) -> float:
        """The log-likelihood, or NaN beyond the bounds and where the function fails."""
        likelihood, counts = self.point.likelihood, self._counts
        if likelihood.bounds.contains(parameters):
            with suppress(InputError):
                sums = passes.sums(self._sample, parameters, counts, self.threads, order=0)
                return float(likelihood.weights @ sums.loglike)
        return np.nan

    @cached_property
    def _counts(self) -> np.ndarray:
        return np.minimum(self.point.counts, MOST_LINE_DRAWS)

    @cached_property
    def _here(self) -> float:
        return self._loglike(self.point.parameters)

    @cached_property
    def _sample(self) -> Sample:
        point, kind = self.point, DRAW_TYPES[self.settings.sampling]
        seeds, draws = np.random.default_rng(self.settings.seed), int(self._counts.mean())
        return new_sample(
            point.likelihood.kernel, kind, point.parameters, draws, seeds, self.threads
        )
