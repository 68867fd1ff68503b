"""One whole fit of a user's likelihood: the choice of method, the runs, and their diagnostics."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..core.radius import ACCEPTANCE_RATIO
from ..core.status import NotFinite
from ..errors import InputError, note
from ..likelihood.checkpoint import Checkpoint
from ..likelihood.context import FitContext, open_context
from ..likelihood.pivoting import Pivoting
from ..likelihood.problem import Likelihood, Settings
from ..likelihood.run import Run, maximize
from ..likelihood.starts import Outcome, from_each_start, random_starts, ranked
from .diagnostics import diagnose
from .methods import Method, by_differences, start_scales
from .probe import Probe
from .problem import Problem
from .scaling import find_scales, with_scales
from .traced import Untraced, by_tracing, check_agreement
from .validation import validate, validate_score
from .warm_start import warm_start

#: In a checkpoint, this starts the keys of runs with exact derivatives. Those by differences have
#: no prefix, as in the formats before there was tracing.
EXACT_PREFIX = "exact "
#: A random start at which the function is not finite is moved halfway back at most this often.
MOST_HALVINGS = 10
#: A run that creeps up to a point with infinite derivatives tries it within this many steps.
LAST_STEPS = 5


class Estimation(NamedTuple):
    """The outcome from each start, best first, and how they were reached."""

    outcomes: list[Outcome]
    method: Method
    #: What the user was told along the way.
    notes: list[str]


def estimate(
    problem: Problem,
    settings: Settings,
    n_starts: int,
    n_jobs: int | None,
    progress: bool,
    path: Any,
) -> Estimation:
    """Maximize the likelihood: with exact derivatives if it can be traced, else by differences."""
    start, dimensions = problem.start, problem.dimensions + problem.inner_dimensions
    probe = Probe(problem.functions, problem.table, dimensions, problem.bounds)
    validate(probe, start)
    checkpoint = None
    if path is not None or problem.functions.score is not None:
        scales = start_scales(probe, start)
        validate_score(probe, start, scales)
        if path is not None:
            checkpoint = Checkpoint(
                path, settings, problem.identity(probe.signature(start, scales))
            )

    with open_context(n_jobs, progress, checkpoint, [problem.functions]) as context:
        try:
            return _with_exact_derivatives(problem, settings, n_starts, context)
        except Untraced as cause:
            text = f"loglike is differentiated by finite differences, which is slow, since {cause}"
        note(text)
        method = by_differences(problem, probe)
        return Estimation(
            outcomes_from_starts(method, start, settings, n_starts, context), method, [text]
        )


def _with_exact_derivatives(
    problem: Problem, settings: Settings, n_starts: int, context: FitContext
) -> Estimation:
    """The estimation from the function's trace. Raise `Untraced` if that cannot be relied on."""
    keys = [] if context.checkpoint is None else context.checkpoint.keys()
    method = by_tracing(problem)
    if not all(key.startswith(EXACT_PREFIX) for key in keys):
        raise Untraced("the fit in the checkpoint was begun with them")
    # One-sided differences are finite where derivatives are not, as for √variance at zero.
    not_finite = Untraced("its exact derivatives are infinite at a point where it is finite")
    context = replace(context, key_prefix=EXACT_PREFIX)
    try:
        outcomes = outcomes_from_starts(method, problem.start, settings, n_starts, context)
    except NotFinite as error:
        raise error if error.fault else not_finite from None
    best = outcomes[0].run
    if _ends_at_infinite_derivatives(best):
        raise not_finite
    check_agreement(problem, method.probe.functions, best.point.parameters)
    return Estimation(outcomes, method, [])


def _ends_at_infinite_derivatives(run: Run) -> bool:
    """Whether one of the last steps raised the likelihood, and was rejected all the same."""
    last = run.history.tail(LAST_STEPS)
    return bool(len(last) and (~last["accepted"] & (last["rho"] >= ACCEPTANCE_RATIO)).any())


def outcomes_from_starts(
    method: Method, start: np.ndarray, settings: Settings, n_starts: int, context: FitContext
) -> list[Outcome]:
    """Return the outcomes from the user's start and from random ones around it, best first."""
    _, *others = random_starts(method.likelihood, start, n_starts, settings.seed)
    starts = [start, *(usable_start(method.probe, start, each) for each in others)]

    def fit(settings: Settings, own_start: np.ndarray) -> Outcome | None:
        if own_start is start:
            return outcome_from(method, method.likelihood, context, settings, start)
        scales = find_scales(method.probe, own_start, method.likelihood.scales)
        with suppress(InputError):  # the user did not choose this start, and cannot mend it
            likelihood = with_scales(method.likelihood, scales)
            return outcome_from(method, likelihood, context, settings, own_start)
        return None

    quiet = np.errstate(all="ignore")  # in each thread
    found = from_each_start(quiet(fit), settings, starts, context.monitor)
    if failed := found.count(None):
        note(f"{failed} of the random starts led to where loglike is not finite, and are left out")
    return ranked([each for each in found if each is not None])


def outcome_from(
    method: Method,
    likelihood: Likelihood,
    context: FitContext,
    settings: Settings,
    start: np.ndarray,
) -> Outcome:
    """Return one run with its diagnostics, and with its standard deviations made positive."""
    likelihood, start = warm_start(likelihood, settings, start, context, method.make_parts)
    run = maximize(likelihood, settings, start, context, method.make_parts)
    found = list(method.faults) or diagnose(run, settings, context.workers(settings.threads))
    positive = Pivoting.first(
        replace(run.point.likelihood, cholesky=method.layout), may_rotate=False
    )
    return Outcome(replace(run, point=positive.reported(run.point)), found)


def usable_start(probe: Probe, start: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return another start within the bounds, moved towards the first until it is usable."""
    other, is_finite = probe.bounds.project(other), np.isfinite(probe.trial_values(start))
    for _ in range(MOST_HALVINGS):
        if np.isfinite(probe.trial_values(other)[is_finite]).all():
            break
        other = 0.5 * (start + other)
    return other
