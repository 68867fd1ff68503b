"""One whole fit: checks, start values, the engine's run from each start, and the diagnostics."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

import adaptive_rtr as ar
from adaptive_rtr.errors import InputError
from adaptive_rtr.likelihood.accuracy import ErrorRatios
from adaptive_rtr.likelihood.context import FitContext
from adaptive_rtr.likelihood.diagnostics import Diagnostic, diagnostics
from adaptive_rtr.likelihood.point import Point
from adaptive_rtr.likelihood.problem import Settings
from adaptive_rtr.likelihood.run import Run
from adaptive_rtr.likelihood.starts import Outcome, maximize_each, random_starts, ranked

from . import classes, structure
from .class_search import ClassSearch
from .identification import check_columns, check_separation
from .problem import Problem
from .rank_condition import unidentified_sds
from .screening import Screening
from .signs import wrong_signs
from .start_values import default_start, fit_multinomial

#: The most draws for a model that fails the rank condition, since no number would make it converge.
MAX_UNIDENTIFIED_DRAWS = 512


def estimate(
    problem: Problem,
    settings: Settings,
    given: dict[int, float],
    n_starts: int | None,
    context: FitContext,
) -> list[Outcome]:
    """Return the outcome from each start, with the best first.

    `given` holds the user's start values, by position. Raise an `InputError` if the data cannot
    identify the coefficients.
    """
    has_classes = problem.specification.classes is not None
    check_columns(problem.pooled)
    if has_classes:
        classes.check_classes(problem)
    multinomial_run = fit_multinomial(problem.pooled, settings, context)
    multinomial = multinomial_run.point
    check_separation(problem.pooled, multinomial)
    if unidentified := _unidentified(problem):
        settings = replace(settings, max_draws=min(settings.max_draws, MAX_UNIDENTIFIED_DRAWS))

    def fit_each(starts: list[np.ndarray], scales: np.ndarray, settings: Settings) -> list[Outcome]:
        """Run the trust region from each start, and diagnose where it ends."""
        with explaining_failure():
            runs = maximize_each(problem.likelihood(scales), settings, starts, context)
        if not problem.specification.has_draws and runs[0].history.empty:
            runs[0] = replace(runs[0], history=multinomial_run.history)  # the start was the answer
        runs = [classes.largest_first(problem, run) for run in runs] if has_classes else runs
        outcomes = [diagnosed(problem, run, settings, unidentified) for run in runs]
        if has_classes:
            return outcomes
        return [_with_signs(problem, each, multinomial) for each in outcomes]

    if has_classes:
        screening = Screening(problem, multinomial, settings, context)
        return ClassSearch(screening, fit_each, given).outcomes(n_starts)
    start = default_start(problem, multinomial.parameters, settings, context)
    start.parameters[list(given)] = list(given.values())
    if np.array_equal(start.parameters, multinomial.parameters):  # the start is the optimum
        settings = replace(settings, sample_rule="fixed")
    likelihood = problem.likelihood(start.scales)
    starts = random_starts(likelihood, start.parameters, n_starts or 1, settings.seed)
    starts = [structure.feasible_start(problem.specification, problem.bounds, x) for x in starts]
    return ranked(fit_each(starts, start.scales, settings))


@contextmanager
def explaining_failure() -> Iterator[None]:
    """Say of an `InputError` from the engine that it arose in the course of the fit."""
    try:
        yield
    except InputError as error:
        raise InputError(f"the fit cannot go on: {error}") from error


def _unidentified(problem: Problem) -> list[Diagnostic]:
    """Return the failures of the rank condition in each class, without repeats."""
    found: dict[bytes, Diagnostic] = {}
    if problem.specification.within:  # the condition is known only for one level of variation
        return []
    for number, positions in enumerate(problem.specification.class_positions):
        for diagnostic in unidentified_sds(problem.in_class(number)):
            about = np.isin(np.arange(len(problem.bounds.lower)), positions[diagnostic.about])
            found[about.tobytes()] = diagnostic._replace(about=about)
    return list(found.values())


def diagnosed(
    problem: Problem, run: Run, settings: Settings, known: Sequence[Diagnostic] = ()
) -> Outcome:
    """Return a run's outcome, with its diagnostics.

    If a cause of failure is `known` or is found here, it replaces the engine's diagnostics, which
    would only describe its symptoms.
    """
    run = problem.with_positive_within(run)
    specification, point = problem.specification, run.point
    causes = [*known, *structure.diverging_parameters(specification, point)]
    causes += classes.class_diagnostics(problem, point) if specification.classes else []
    found = causes or [
        *diagnostics(run, settings),
        *_weak_identification(run, settings),
        *structure.inconsistent_lambdas(specification, point),
    ]
    return Outcome(run, found)


def _with_signs(problem: Problem, outcome: Outcome, multinomial: Point) -> Outcome:
    """Return the outcome with any diagnostics of wrong signs put first."""
    sign_diagnostics = wrong_signs(problem, outcome.run.point, multinomial.parameters)
    return replace(outcome, diagnostics=[*sign_diagnostics, *outcome.diagnostics])


def _weak_identification(run: Run, settings: Settings) -> Iterator[Diagnostic]:
    """Yield a diagnostic for weakly identified parameters that missed the accuracy asked for."""
    ratios = ErrorRatios(run.point, settings.accuracy)
    needs_draws = ratios.own_ratios > 1
    inaccurate = ratios.inaccurate & (ratios.exempt | ~needs_draws)
    if inaccurate.any() and run.status is not ar.Status.ITERATION_LIMIT:
        text = (
            "a standard deviation is near zero, which leaves {} too weakly identified to reach the "
            "accuracy asked for; make that coefficient fixed, or leave it out of correlated"
        )
        yield Diagnostic(text, fatal=False, about=inaccurate)
