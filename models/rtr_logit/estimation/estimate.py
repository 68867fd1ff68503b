"""One whole fit: checks, start values, the engine's run from each start, and the verdict."""

from dataclasses import replace

import adaptive_rtr as ar
from adaptive_rtr.core.progress import watching
from adaptive_rtr.likelihood.problem import Settings
from adaptive_rtr.likelihood.starts import Outcome, maximize_each, ranked, scattered
from adaptive_rtr.likelihood.threads import serial_blas
from adaptive_rtr.likelihood.verdict import findings

from ..errors import InputError
from .identification import check_columns, check_separation
from .problem import Problem
from .rank import unidentified_spreads
from .signs import wrong_signs
from .start import default_start, fit_multinomial

#: No number of draws would make such a fit converge, so it gets no more than these.
UNIDENTIFIED_DRAWS = 512


def estimate(
    problem: Problem, settings: Settings, given: dict[int, float], n_starts: int, progress: bool
) -> list[Outcome]:
    """The outcome from each start, best first. `given` are the user's start values."""
    with serial_blas(), watching(progress) as watcher:
        check_columns(problem)
        first = fit_multinomial(problem, settings, watcher)
        multinomial = first.point
        check_separation(problem, multinomial)
        if unidentified := unidentified_spreads(problem):
            settings = replace(settings, max_draws=min(settings.max_draws, UNIDENTIFIED_DRAWS))
        start = default_start(problem, multinomial, settings, watcher)
        start.parameters[list(given)] = list(given.values())
        likelihood = problem.likelihood(start.units)
        starts = scattered(likelihood, start.parameters, n_starts, settings.seed)
        try:
            runs = maximize_each(likelihood, settings, starts, watcher)
        except ar.InputError as error:
            raise InputError(f"the fit cannot go on: {error}") from error
    if not problem.specification.mixed and runs[0].history.empty:  # the start was the answer
        runs[0] = replace(runs[0], history=first.history)
    outcomes = []
    for run in runs:
        signs = wrong_signs(problem, run.point, multinomial)
        outcomes.append(Outcome(run, [*signs, *(unidentified or findings(run, settings))]))
    return ranked(outcomes)
