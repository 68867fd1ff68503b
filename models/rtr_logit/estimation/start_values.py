"""Start values and the parameters' scales, from a fit of the multinomial logit."""

from dataclasses import dataclass, replace

import numpy as np

from adaptive_rtr.core.bounds import Box
from adaptive_rtr.likelihood.context import FitContext
from adaptive_rtr.likelihood.problem import Settings
from adaptive_rtr.likelihood.run import Run, maximize

from ..spec.distributions import IDENTITY
from ..spec.specification import SCALE, Mixing, Specification
from .problem import Problem
from .structure import structure_start

#: Zero is a stationary point, so standard deviations start where they move utilities by about one.
#: If there are more than this many they start smaller, or they would swamp the logit's own error.
MAX_FULL_SIZE_SDS = 6
#: The start for the standard deviation of a lognormal's log, which has no units.
START_LOG_SD = 0.5
#: A multinomial logit takes random tastes for noise, which attenuates its coefficients. Each random
#: coefficient is guessed to add this share to the variance of the logit's own error.
ADDED_VARIANCE_SHARE = 0.15
#: A coefficient of one sign, or the scale, starts with at least this effect on utilities. Nearer to
#: zero, the likelihood is almost flat in its log.
MIN_START_EFFECT = 0.05
#: The most iterations of the multinomial logit. It needs far fewer unless choices are separated.
MULTINOMIAL_ITERATIONS = 100
#: The draws of the preference-space fit that starts a willingness-to-pay fit. It may be rough.
PRELIMINARY_DRAWS = 64
#: The most iterations of that fit.
PRELIMINARY_ITERATIONS = 30
#: A bound on the log of a coefficient is clipped to this, so that its exponential is finite.
MAX_LOG_BOUND = 100


@dataclass(frozen=True)
class Start:
    """Where a fit begins."""

    parameters: np.ndarray
    #: Changes of these sizes move utilities about equally, whatever the columns' units.
    scales: np.ndarray


def multinomial_bounds(problem: Problem) -> Box:
    """Return the bounds for the multinomial logit that has one coefficient for each column.

    A free one whose column is all zeros, as a loading's is, stays at zero.
    """
    bounds = coefficient_bounds(problem)
    is_unused = bounds.free & (np.diag(problem.design.gram) == 0)
    return Box(np.where(is_unused, 0, bounds.lower), np.where(is_unused, 0, bounds.upper))


def coefficient_bounds(problem: Problem) -> Box:
    """Return the bounds on the coefficients of the same model with nothing random."""
    mixing, bounds = problem.specification.mixing, problem.bounds
    count, distributions = len(mixing.link), problem.specification.distributions
    lower, upper = np.zeros((2, count))  # a coefficient with no mean stays at zero
    for k, mean in problem.mean_positions.items():
        low, high = bounds.lower[mean], bounds.upper[mean]
        if distributions[k].logarithmic:  # the sign is left free, to see if the data agree
            value = distributions[k].sign * np.exp(min(low, MAX_LOG_BOUND))
            low, high = (value, value) if low == high else (-np.inf, np.inf)
        # Of the bounds on a willingness to pay, only a fixed zero carries over to a coefficient.
        if mixing.scaled and 0 < k < mixing.inside and not low == high == 0:
            low, high = -np.inf, np.inf
        lower[k], upper[k] = low, high
    return Box(lower, upper)


def fit_multinomial(problem: Problem, settings: Settings, context: FitContext) -> Run:
    """Fit the logit with one fixed coefficient for each column, and no nests, from zero."""
    count, design = len(problem.specification.coefficients), problem.design
    none, zeros = np.zeros(0, dtype=np.int64), np.zeros(count, dtype=np.int64)
    all_fixed = Mixing(np.arange(count, dtype=np.int64), zeros, zeros + IDENTITY, none, none, False)
    unnested = design if design.tree is None else replace(design, tree=None)
    multinomial = replace(problem, design=unnested, bounds=multinomial_bounds(problem))
    likelihood = multinomial.likelihood(1 / design.typical_difference, all_fixed)
    settings = replace(settings, maxiter=MULTINOMIAL_ITERATIONS)
    return maximize(likelihood, settings, np.zeros(count), context)


def default_start(
    problem: Problem, coefficients: np.ndarray, settings: Settings | None, context: FitContext
) -> Start:
    """Return the start for a model with one class, from a multinomial logit's coefficients.

    In willingness-to-pay space this makes a preliminary fit, unless `settings` is None.
    """
    specification, mixing = problem.specification, problem.specification.mixing
    column_scales = 1 / problem.design.typical_difference
    logarithmic, dimensions = specification.logarithmic, len(mixing.shape)
    scaled_sd = min(1, MAX_FULL_SIZE_SDS / max(dimensions, 1)) ** 0.25
    added = ADDED_VARIANCE_SHARE * dimensions * scaled_sd**2 * specification.has_linear_utility
    means = coefficients * np.sqrt(1 + added)
    for k, distribution in enumerate(specification.distributions):
        if distribution.sign:
            means[k] = max(distribution.sign * means[k], MIN_START_EFFECT * column_scales[k])
    means[logarithmic] = np.log(means[logarithmic])

    scales = np.where(logarithmic, 1.0, column_scales)[mixing.coefficient]
    trait_sizes = np.sqrt((problem.design.traits**2).mean(axis=0))
    scales[specification.of_kind("shift")] /= np.where(trait_sizes > 0, trait_sizes, 1)
    parameters = np.where(specification.of_kind("mean"), means[mixing.coefficient], 0.0)
    sds = np.where(logarithmic, START_LOG_SD, scaled_sd * column_scales)[mixing.coefficient]
    parameters += np.where(specification.of_kind("sd", "within"), sds, 0.0)
    parameters[specification.of_kind("structure")] = structure_start(specification)
    start = Start(parameters, scales)
    if not mixing.scaled:
        return start
    if specification.mixed and not specification.needs_graph and settings is not None:
        start = _fit_in_preference_space(problem, start, settings, context)
    return _in_wtp_space(problem, start)


def _fit_in_preference_space(
    problem: Problem, start: Start, settings: Settings, context: FitContext
) -> Start:
    """Return the start moved to a rough optimum of the same model in preference space."""
    specification, bounds = problem.specification, problem.bounds
    # Only a fixed zero, and the bounds of nests and surveys' scales, mean the same in both spaces.
    kept = ((bounds.lower == 0) & (bounds.upper == 0)) | specification.of_kind("structure")
    relaxed = Box(np.where(kept, bounds.lower, -np.inf), np.where(kept, bounds.upper, np.inf))
    unscaled = specification.mixing._replace(scaled=False)
    likelihood = replace(problem, bounds=relaxed).likelihood(start.scales, unscaled)
    preliminary = replace(
        settings,
        sampling="auto",
        sample_rule="retrospective",
        draws=PRELIMINARY_DRAWS,
        maxiter=PRELIMINARY_ITERATIONS,
    )
    run = maximize(likelihood, preliminary, start.parameters.copy(), context)
    return Start(run.point.parameters, start.scales)


def _in_wtp_space(problem: Problem, start: Start) -> Start:
    """Return a start in preference space, divided by the typical coefficient of price."""
    specification, mixing = problem.specification, problem.specification.mixing
    parameters, of_scale = start.parameters.copy(), specification.distributions[0]
    scale = of_scale.sign * np.exp(parameters[0]) if of_scale.logarithmic else parameters[0]
    least = MIN_START_EFFECT / problem.design.typical_difference[0]
    scale = np.copysign(max(abs(scale), least), scale)
    logarithmic = specification.logarithmic[mixing.coefficient]
    is_wtp = (mixing.coefficient > 0) & (mixing.coefficient < mixing.inside)
    parameters[is_wtp & logarithmic & specification.of_kind("mean")] -= np.log(abs(scale))
    parameters[is_wtp & ~logarithmic] /= scale
    scales = np.where(is_wtp & ~logarithmic, start.scales / abs(scale), start.scales)
    if SCALE in specification.correlated:
        _remove_scale_variation(specification, parameters, 1 if of_scale.logarithmic else scale)
    return Start(parameters, scales)


def _remove_scale_variation(
    specification: Specification, parameters: np.ndarray, per_log_scale: float
) -> None:
    """Take out of the Cholesky factor the variation that each coefficient owes to the scale.

    A willingness to pay w = β / scale changes by dβ / scale − w d log(scale). A change of
    `per_log_scale` in the scale's index is one in its log. The result is exact for lognormals. For
    other distributions it holds only while the scale varies little, so that variation is limited.
    """
    mixing, correlated = specification.mixing, specification.correlated
    rows = [specification.coefficients.index(name) for name in correlated]
    factor, triangle = np.zeros((len(rows), len(rows))), np.tril_indices(len(rows))
    factor[triangle] = parameters[specification.in_cholesky]
    means = np.bincount(mixing.coefficient, parameters * specification.of_kind("mean"))
    # The rate at which each index decreases with the log of the scale.
    rates = np.where(specification.logarithmic, 1, means)
    rates[0] = rates[mixing.inside :] = 0
    of_scale = factor[correlated.index(SCALE)]
    if rates[~specification.logarithmic].any():
        of_scale /= max(1, np.linalg.norm(of_scale / per_log_scale) / START_LOG_SD)
    factor -= np.outer(rates[rows], of_scale / per_log_scale)
    parameters[specification.in_cholesky] = np.linalg.qr(factor.T).R.T[triangle]
