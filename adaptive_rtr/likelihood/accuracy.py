"""The accuracy that a fit must reach, and how far a point is from it.

There are three tolerances on the simulation error, all in proportion to `accuracy`: one for each
estimate, one for each standard error, and one for the log-likelihood.

No number of draws meets them along a direction in which the likelihood is flat. So parameters that
diverge or are weakly identified are exempt, and so is the error that they pass on to the others.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .blocks import ByBlock
from .kernel import Sums
from .matrices import flat_rows, inverse
from .point import Point
from .problem import Settings

#: The log-likelihood's simulation error may be this many times `accuracy`. That is 0.25 by default,
#: which is small beside the 1.92 that decides a likelihood-ratio test of one restriction.
LOGLIKE_TOLERANCE = 5.0
#: Above this many groups, that tolerance grows with their square root, as the error itself does.
MANY_GROUPS = 1000
#: Above this many, it grows in proportion to them, so that the estimates' tolerance soon governs.
#: It is by then too large to decide a close test, and a clear one at such sizes turns on hundreds.
VERY_MANY_GROUPS = 20_000
#: A standard error's relative simulation error may be this many times `accuracy`: 3% by default.
BSE_TOLERANCE = 0.6
#: The likelihood can be almost flat in a standard deviation near zero. Its estimate and standard
#: error then mean little, so the draws for its sake are capped at this / `accuracy` for each group.
CAP_FOR_WEAK_DEVIATION = 100.0
#: The same for a whole Cholesky factor that is weakly identified, which costs far more a draw.
CAP_FOR_WEAK_FACTOR = 50.0
#: Along the ridge that such a factor makes, a run ends once a damped step would gain less than this
#: share of the log-likelihood's tolerance.
RIDGE_GAIN = 0.5
#: The damping is that of a normal prior with this standard deviation, in scaled parameters.
RIDGE_STEP = 0.3
#: An error of more than this many tolerances is itself too uncertain to size the next sample by.
LARGEST_TRUSTED_RATIO = 12.0
#: The same for the standard errors. A noisy Hessian overstates its own error most.
LARGEST_TRUSTED_BSE_RATIO = 2.0

#: Given a point and the parameters to leave out, it returns those that the data do not identify.
Identification = Callable[[Point, np.ndarray], np.ndarray]


def all_identified(point: Point, left_out: np.ndarray) -> np.ndarray:
    """The test for a model whose identification was checked from its form, before the run."""
    return np.zeros_like(left_out)


@dataclass(frozen=True)
class ErrorRatios:
    """A point's simulation errors over their tolerances. The fit is accurate if none is above 1.

    The variance must fall by the square of a ratio, for the error to meet its tolerance.
    """

    point: Point
    accuracy: float
    identification: Identification = all_identified

    @cached_property
    def exempt(self) -> np.ndarray:
        """The parameters that diverge, and weakly identified ones whose draws are at the cap."""
        return self._diverging | self._weak & (self._cap_over_draws <= 1)

    @cached_property
    def unidentified(self) -> np.ndarray:
        """The parameters that the data do not identify, of those that are not exempt."""
        return self.identification(self.point, self.exempt)

    @cached_property
    def flat(self) -> np.ndarray:
        """The parameters, bar the exempt ones, in which the likelihood is not strictly concave."""
        return flat_rows(-self.point.curvature.hessian, self.point.estimated & ~self.exempt)

    @cached_property
    def by_parameter(self) -> np.ndarray:
        """The ratio of each estimate, without the error that exempt parameters pass on."""
        return np.minimum(*(_of_estimates(each, self.accuracy) for each in self._both_points))

    @cached_property
    def by_standard_error(self) -> np.ndarray:
        """The same for each standard error."""
        return np.minimum(*(_of_standard_errors(each, self.accuracy) for each in self._both_points))

    @property
    def own_ratios(self) -> np.ndarray:
        """The larger of those two ratios, for each parameter."""
        return np.maximum(self.by_parameter, self.by_standard_error)

    @cached_property
    def inaccurate(self) -> np.ndarray:
        """The parameters whose estimate or standard error misses its tolerance, for any reason."""
        point, accuracy = self.point, self.accuracy
        return np.maximum(_of_estimates(point, accuracy), _of_standard_errors(point, accuracy)) > 1

    @cached_property
    def of_estimates(self) -> float:
        """The largest ratio among the estimates and the log-likelihood."""
        return float(self.by_parameter[~self.exempt].max(initial=self._of_loglike))

    @cached_property
    def of_standard_errors(self) -> float:
        """The largest ratio among the standard errors."""
        return float(self.by_standard_error[~self.exempt].max(initial=0))

    @property
    def worst(self) -> float:
        """The largest ratio of all."""
        return max(self.of_estimates, self.of_standard_errors)

    @property
    def planned(self) -> float:
        """The ratio by which to size the next sample: `worst`, as far as it can be trusted.

        It is zero if a parameter is not identified, since no number of draws would mend that.
        """
        if self.unidentified.any():
            return 0.0
        weak_limit = min(self._cap_over_draws**0.5, LARGEST_TRUSTED_RATIO)
        limits = np.where(self._weak, weak_limit, LARGEST_TRUSTED_RATIO)
        estimates = np.minimum(self.by_parameter, limits)[~self.exempt].max(initial=0)
        loglike = min(self._of_loglike, LARGEST_TRUSTED_RATIO)
        # If only the standard errors miss, the Hessian's subsample grows before the sample does.
        share, bse = self.point.curvature_share, self.of_standard_errors
        bse *= share**0.5 if share == 1 or self.of_estimates > 1 else 0
        return float(max(estimates, loglike, min(bse, LARGEST_TRUSTED_BSE_RATIO)))

    def only_ridge_is_left(self, pivoted: Point) -> bool:
        """Whether all that is left is to follow an exempt factor's ridge, or to diverge further.

        `pivoted` is the same point in the parameters that the run works in. The Newton step along
        the ridge is long and means nothing, so the test takes a damped one.
        """
        likelihood, gradient = pivoted.likelihood, pivoted.gradient
        if not (self.exempt & likelihood.cholesky.below | self._diverging).any():
            return False
        if self.inherits_error:  # go on: that error usually shrinks nearer the optimum
            return False
        free = likelihood.bounds.inactive(pivoted.parameters, -gradient)
        information = -_damped(pivoted, self.exempt).curvature.hessian
        step = inverse(information, free) @ gradient
        tolerances = _tolerances(self.point, self.accuracy)
        others_are_settled = (np.abs(step) <= tolerances)[~self.exempt].all()
        gains_little = step @ gradient / 2 < RIDGE_GAIN * self._loglike_tolerance
        return bool(others_are_settled and gains_little and not flat_rows(information, free).any())

    @property
    def inherits_error(self) -> bool:
        """Whether a parameter misses its tolerance only by the error that exempt ones pass on."""
        return bool((self.inaccurate & (self.own_ratios <= 1) & ~self.exempt).any())

    def by_group(self) -> ByBlock[np.ndarray]:
        """Return each group's parts in the squared ratios, each times that squared ratio, added up.

        The ratios are those of the noise in the estimates and in the log-likelihood.
        """
        point = self._both_points[1]
        per_error = ~self.exempt / _tolerances(point, self.accuracy)
        of_estimates = point.covariance * (point.simulation_se * per_error**2)
        of_loglike = point.loglike_se / self._loglike_tolerance**2
        blocks, samples = point.draws.blocks, (each.parts for each in point.samples)
        return blocks.map(
            partial(_mean_squares, of_estimates, of_loglike), blocks.weights, *samples
        )

    @cached_property
    def _both_points(self) -> tuple[Point, Point]:
        """The point as it is, and with its exempt parameters damped."""
        return self.point, _damped(self.point, self.exempt)

    @cached_property
    def _diverging(self) -> np.ndarray:
        return self.point.likelihood.diverging(self.point)

    @property
    def _of_loglike(self) -> float:
        return self.point.loglike_se / self._loglike_tolerance

    @cached_property
    def _weak(self) -> np.ndarray:
        point = self.point
        return point.likelihood.cholesky.weakly_identified(point.parameters, point.covariance)

    @property
    def _cap_over_draws(self) -> float:
        """The draws that weakly identified parameters are worth, over those in use."""
        is_factor = (self._weak & self.point.likelihood.cholesky.below).any()
        cap = CAP_FOR_WEAK_FACTOR if is_factor else CAP_FOR_WEAK_DEVIATION
        return cap / self.accuracy / self.point.draws.mean

    @property
    def _loglike_tolerance(self) -> float:
        groups = self.point.draws.blocks.size
        growth = max(1.0, groups / MANY_GROUPS) * max(1.0, groups / VERY_MANY_GROUPS)
        return LOGLIKE_TOLERANCE * self.accuracy * growth**0.5


def _mean_squares(
    of_scores: np.ndarray, of_loglike: float, weights: np.ndarray, *samples: Sums
) -> np.ndarray:
    """The squared length of each group's errors times these factors, as a mean over the samples."""
    squares = [
        ((each.score_error @ of_scores) ** 2).sum(axis=1) + (of_loglike * each.half_difference) ** 2
        for each in samples
    ]
    return weights**2 * np.mean(squares, axis=0)


def _tolerances(point: Point, accuracy: float) -> np.ndarray:
    """For each estimate; infinite for one that is fixed or on a bound."""
    return np.where(point.bse > 0, accuracy * point.bse, np.inf)


def _of_estimates(point: Point, accuracy: float) -> np.ndarray:
    """The ratio of each estimate, for its noise and its bias together.

    With r² times the draws, both the variance v and the bias b fall by r². The ratio is the r that
    solves v / r² + b² / r⁴ = 1, in tolerances.
    """
    tolerances = _tolerances(point, accuracy)
    variance, bias = (point.simulation_se / tolerances) ** 2, point.simulation_bias / tolerances
    return np.sqrt(0.5 * (variance + np.hypot(variance, 2 * bias)))


def _of_standard_errors(point: Point, accuracy: float) -> np.ndarray:
    return point.bse_errors / (BSE_TOLERANCE * accuracy)


def _damped(point: Point, parameters: np.ndarray) -> Point:
    """The point with more curvature in these parameters, as in a Levenberg-Marquardt step."""
    if not parameters.any():
        return point
    damping = np.diag(parameters / (RIDGE_STEP * point.likelihood.scales) ** 2)
    hessian = point.curvature.hessian - damping
    return replace(point, curvature=point.curvature._replace(hessian=hessian))


class Assessment(NamedTuple):
    """A point with its error ratios."""

    #: In the parameters that the run works in. `ratios.point` is in those that the user wrote.
    point: Point
    ratios: ErrorRatios


Assess = Callable[[Point], Assessment]


def negligible_gain(found: Assessment, settings: Settings) -> float:
    """Return the gain in log-likelihood that is not worth another step.

    With automatic draws, all the gain that is left is negligible once the Newton step is within the
    simulation error.
    """
    point, ratios = found
    if ratios.only_ridge_is_left(point):
        return math.inf
    is_within_noise = settings.draws is None and point.step_is_within_noise
    return point.distance**2 if is_within_noise and point.is_concave else 0.0
