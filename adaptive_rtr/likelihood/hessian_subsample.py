"""The size of the Hessian's subsample: the first few of each group's draws.

With many parameters a draw's Hessian costs many times its gradient, and Newton's method needs far
less accuracy in it (Byrd, Chin, Neveitt and Nocedal 2011). On common random numbers the value and
the gradient agree exactly, so an error of the quadratic model is an error of its Hessian. The
ratios ρ and ρ̃ measure that error, and so set the size.
"""

import math
from dataclasses import replace

import numpy as np

from ..compiled.lanes import WIDTH
from ..core.objective import Review
from ..core.radius import ACCEPTANCE_RATIO
from .accuracy import Assessment
from .allocation import nearest_power_of_two
from .blocks import Counts
from .kernel import Curvature
from .point import Point
from .problem import Likelihood, Settings
from .sample import DRAW_TYPES

#: The subsample grows when the Hessian's relative error along a step is above this. It is about
#: the share of the distance to the optimum that the next Newton step would leave.
TOLERATED_ERROR = 0.2
#: A rejected step has no ρ̃. It counts as this error, which doubles the subsample.
REJECTED_ERROR = 0.25
#: One step is a noisy measurement, so it grows the subsample by at most this factor.
MOST_SUBSAMPLE_GROWTH = 4.0
#: Steps judge the Hessian only within this many squared standard errors of the optimum, for each
#: parameter. Further off, the model fails through third derivatives, and the radius deals with it.
NEAR_OPTIMUM = 0.25
#: A poor step wastes a gradient and a Hessian, so each gets at least this share of the work that
#: the other does.
LEAST_WORK_SHARE = 0.25
#: Unless the Hessian already gives the standard errors to within this share.
AMPLE_BSE_ACCURACY = 0.005


def first_size(draws: int, likelihood: Likelihood, settings: Settings) -> float:
    """Return the first size: `draws`, or infinity for all if there is no importance sampling.

    Without that, a few draws carry all the weight, and a subsample would miss them.
    """
    return draws if DRAW_TYPES[settings.sampling].adapts(likelihood.kernel) else math.inf


def after_step(size: float, n: int, review: Review, point: Point, cost_ratio: float) -> float:
    """Return the size for the next step, on a sample of size n. It never shrinks.

    `cost_ratio` is the cost of a draw's Hessian over that of its gradient.
    """
    as_costly_as_gradient = n / cost_ratio
    if point.curvature_share < 1 and point.distance**2 < NEAR_OPTIMUM * len(point.parameters):
        wanted = size * _growth(hessian_error(review) / TOLERATED_ERROR)
        size = max(size, min(wanted, as_costly_as_gradient / LEAST_WORK_SHARE))
    ample = size * max(point.bse_errors.max(initial=0) / AMPLE_BSE_ACCURACY, 1) ** 2
    return max(size, min(LEAST_WORK_SHARE * as_costly_as_gradient, ample))


def hessian_error(review: Review) -> float:
    """Return the Hessian's relative error along the last step.

    1/ρ and 1/ρ̃ are the old and the new model's predictions over the real decrease. A third
    derivative moves both the same way, and an error in the Hessian moves them apart.
    """
    if review.rho < ACCEPTANCE_RATIO:
        return REJECTED_ERROR
    if math.isnan(review.rho_tilde) or not review.rho_tilde:
        return 0.0
    return abs(1 / review.rho_tilde - 1 / review.rho) / 2


def cheap_sample_size(point: Point, cost_ratio: float) -> float:
    """Return the sample size up to which the gradient costs little beside this point's Hessian."""
    if not len(point.curvature.errors):  # a stand-in for the Hessian, which took no draws
        return 0.0
    return LEAST_WORK_SHARE * cost_ratio * point.curvature_share * point.draws.mean


def is_whole(size: float, n: int) -> bool:
    """Whether the Hessian takes all the draws. Leaving out under half would save nothing."""
    return 2 * size >= n


def draw_counts(size: float, n: int, counts: Counts) -> Counts:
    """Return each group's draws for the Hessian, given its draws in the sample of size n."""
    return counts if is_whole(size, n) else counts.changed(_first_few, size, n)


def _first_few(size: float, n: int, counts: np.ndarray) -> np.ndarray:
    wanted = nearest_power_of_two(counts * size / n)
    return np.clip(wanted, min(size, WIDTH), counts).astype(int)


def is_too_noisy(found: Assessment, n: int, settings: Settings) -> bool:
    """Whether the point could be the answer, but its Hessian is too noisy for standard errors."""
    point, ratios = found
    if point.curvature_share == 1 or not point.is_finite:
        return False
    if settings.draws is not None:
        return n == settings.draws and (point.distance < 1 or ratios.only_ridge_is_left(point))
    if ratios.of_estimates > 1 and n < settings.max_draws:
        return False
    is_near = point.distance**2 < point.noise or point.step_is_within_noise
    if is_near or ratios.only_ridge_is_left(point):
        return bool((ratios.inaccurate & ~ratios.exempt | ratios.flat).any())
    return False


def pooled(point: Point, other: Curvature, other_counts: Counts) -> Point:
    """Return the point with its Hessian averaged with one on this many independent draws."""
    share = point.curvature_share + other_counts.total / point.draws.total
    kept = point.curvature_share / share
    parts = (kept * old + (1 - kept) * new for old, new in zip(point.curvature, other, strict=True))
    return replace(point, curvature=Curvature(*parts), curvature_share=min(share, 1.0))


def _growth(ratio: float) -> float:
    """The power of two by which to multiply the draws, for an error `ratio` times its tolerance."""
    if not ratio > 1:
        return 1.0
    return max(nearest_power_of_two(min(ratio * ratio, MOST_SUBSAMPLE_GROWTH)), 2.0)
