"""One run of the trust region on a simulated likelihood, from one start."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..accuracy.control import Rule
from ..accuracy.minimize import check_rule
from ..accuracy.rule import MIN_GROWTH, SampleState, retrospective
from ..accuracy.target import Target
from ..core.options import check_options
from ..core.status import Status
from ..errors import InputError
from . import group_subsample, hessian_subsample
from .checkpoint import fingerprint
from .context import FitContext
from .objective import SimulatedLikelihood, assessment_of
from .parts import PartsFactory, exact_parts
from .point import Point
from .problem import FIRST_DRAWS, Likelihood, Settings
from .resuming import solve_or_resume
from .simulation import Simulation

#: The draws for a model with nothing left to estimate, which takes a single pass.
EVALUATION_DRAWS = 4096
#: With a set number of draws, users compare digits with other programs, so the last sample is
#: solved until this little log-likelihood is left.
SET_DRAWS_FTOL = 1e-7
#: Each new sample costs a refit of the proposals, so the rule skips sizes as soon as one step
#: should leave less than this share of the last sample's noise.
SKIP_SIZES_BELOW = 1.0
#: The first radius, in scaled parameters, of a model without draws. With draws it is 1, since a
#: longer step would leave the proposals behind.
RADIUS_WITHOUT_DRAWS = 10.0
#: The columns of a history that mean nothing without draws.
COLUMNS_ABOUT_DRAWS = ["n_samples", "reason", "noise"]


@dataclass(frozen=True)
class Run:
    """Where a run ended, in the parameters as the user wrote them, and how."""

    point: Point
    status: Status
    history: pd.DataFrame
    #: The last sample's size, or zero for a model without draws.
    draws: int
    #: More draws would lower the variance as draws ** -noise_decay.
    noise_decay: float
    #: Why the latest trial point with no likelihood had none, if that is known.
    fault: str | None = None


class _Sizes(NamedTuple):
    """Sample sizes, as mean numbers of draws over all the groups."""

    initial: int
    #: The first size on all the groups. It is above `initial` if the groups are subsampled.
    first_whole: int
    largest: int


def maximize(
    likelihood: Likelihood,
    settings: Settings,
    start: np.ndarray,
    context: FitContext,
    make_parts: PartsFactory = exact_parts,
) -> Run:
    """Maximize the likelihood from a start, which is first moved within the bounds."""
    first, largest = _size_range(likelihood, settings, make_parts(likelihood, settings).first_draws)
    x0 = likelihood.bounds.project(start)[likelihood.bounds.free]

    def new_objective() -> SimulatedLikelihood:
        simulation = Simulation(likelihood, settings, first, context.workers(settings.threads))
        return SimulatedLikelihood(simulation, make_parts(likelihood, settings))

    if not len(x0):
        objective, draws = new_objective(), first * (likelihood.kernel.dimensions > 0)
        point = objective.point_at(x0, first).in_this_process()
        return Run(point, Status.CONVERGED, pd.DataFrame(), draws, objective.noise_decay)
    initial = group_subsample.first_size(likelihood, first)
    if initial < first and settings.sample_rule == "retrospective":
        objective = new_objective()
        try:
            return _run(objective, x0, _Sizes(initial, first, largest), context)
        except InputError:  # some groups may lead to where others have no likelihood
            if objective.has_used_all_groups:
                raise
    return _run(new_objective(), x0, _Sizes(first, first, largest), context)


def _size_range(likelihood: Likelihood, settings: Settings, first_draws: int) -> tuple[int, int]:
    """The first sample's size on all the groups, and the largest."""
    is_simulated = likelihood.kernel.dimensions > 0
    largest = (settings.draws or settings.max_draws) if is_simulated else FIRST_DRAWS
    if not likelihood.bounds.free.any():
        return settings.draws or min(largest, EVALUATION_DRAWS), largest
    return largest if settings.sample_rule == "fixed" else min(first_draws, largest), largest


def _run(objective: SimulatedLikelihood, x0: np.ndarray, sizes: _Sizes, context: FitContext) -> Run:
    likelihood, settings = objective.simulation.likelihood, objective.simulation.settings
    bounds, is_simulated = likelihood.bounds, likelihood.kernel.dimensions > 0
    options = check_options(
        x0,
        bounds=np.column_stack([bounds.lower, bounds.upper])[bounds.free],
        x_scale=likelihood.scales[bounds.free],
        initial_radius=1.0 if is_simulated else RADIUS_WITHOUT_DRAWS,
        maxiter=settings.maxiter,
    )
    rule, target = _rule_and_target(objective, sizes)
    key = context.key_prefix + fingerprint(x0, sizes, settings.accuracy)
    result = solve_or_resume(
        objective, rule, sizes.initial, target, options, context.checkpoint, key
    )
    return Run(
        objective.final_point(result.evaluation, result.x).in_this_process(),
        result.status,
        _user_history(result.history, sizes, is_simulated),
        max(result.n_samples, sizes.first_whole) * is_simulated,
        objective.noise_decay,
        objective.fault,
    )


def _rule_and_target(objective: SimulatedLikelihood, sizes: _Sizes) -> tuple[Rule, Target]:
    """How the sample grows, and when it is large enough."""
    settings, target = objective.simulation.settings, Target(sizes.largest)
    rule = check_rule(settings.sample_rule, sizes.first_whole, sizes.largest)[0]
    if not objective.simulation.likelihood.kernel.dimensions:
        rule = retrospective
    elif settings.draws is not None:
        target = Target(sizes.largest, ftol=SET_DRAWS_FTOL)
    else:
        target = Target(sizes.largest, lambda m: objective.error_over_tolerance(m.evaluation))
        rule = partial(_automatic_rule, objective.simulation) if rule is retrospective else rule
    if sizes.initial < sizes.first_whole:
        rule = group_subsample.groups_first(rule, sizes.first_whole, SKIP_SIZES_BELOW)
    return rule, target


def _automatic_rule(simulation: Simulation, state: SampleState) -> tuple[float, str]:
    """The retrospective rule, but never with fewer draws than are cheap beside the Hessian."""
    size, reason = retrospective(state, finish_below=SKIP_SIZES_BELOW)
    point = assessment_of(state.evaluation).point
    cheap = hessian_subsample.cheap_sample_size(point, simulation.sample.cost_ratio)
    cheap = min(cheap, state.max_samples)
    if cheap > max(size, MIN_GROWTH * state.n_samples):
        return cheap, "grow: draws are cheap beside the Hessian"
    return max(size, min(cheap, state.n_samples)), reason


def _user_history(history: pd.DataFrame, sizes: _Sizes, is_simulated: bool) -> pd.DataFrame:
    """The loop's history, with the share of the groups apart from the number of draws."""
    if history.empty:
        return history
    if sizes.initial < sizes.first_whole:
        history["share_of_data"] = (history["n_samples"] / sizes.first_whole).clip(upper=1)
        history["n_samples"] = history["n_samples"].clip(lower=sizes.first_whole)
    for column in [] if is_simulated else COLUMNS_ABOUT_DRAWS:
        del history[column]
    return history
