"""Fits to resampled people: the bootstrap's replicates, and the folds of a cross-validation."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from adaptive_rtr.core.progress import Monitor
from adaptive_rtr.likelihood.context import FitContext
from adaptive_rtr.likelihood.problem import Settings
from adaptive_rtr.likelihood.run import maximize
from adaptive_rtr.likelihood.starts import Outcome
from adaptive_rtr.likelihood.threads import Threads
from adaptive_rtr.results.resampling import Replicate, attempt, bootstrap_jobs, run_jobs

from . import classes
from .estimate import diagnosed
from .problem import Problem

if TYPE_CHECKING:
    from .logit_problem import LogitProblem


def bootstrap(
    problem: Problem,
    settings: Settings,
    parameters: np.ndarray,
    scales: np.ndarray,
    count: int,
    seed: int,
    n_jobs: int | None,
    progress: bool,
    clusters: np.ndarray | None,
) -> list[Replicate]:
    """Return `count` fits to people who are resampled with replacement.

    Each starts from the estimates `parameters`, and has draws of its own. If `clusters` numbers
    each person's cluster from zero, whole clusters are resampled.
    """
    units = np.arange(problem.design.n_people) if clusters is None else clusters
    refit, names = partial(_fit_resample, parameters, scales), problem.specification.names
    jobs = bootstrap_jobs(refit, problem, names, settings, units, count, seed)
    return run_jobs(jobs, problem, n_jobs, progress, "Bootstrap")


def folds_of(problem: Problem, count: int, seed: int) -> np.ndarray:
    """Return each person's fold, from their label and the seed. Sizes differ by at most one."""
    salt = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    return np.argsort(np.argsort(pd.util.hash_array(problem.design.keys ^ salt))) % count


def fit_without_each(
    problem: LogitProblem,
    settings: Settings,
    folds: np.ndarray,
    n_starts: int | None,
    n_jobs: int | None,
    progress: bool,
) -> list[Replicate]:
    """Return a fit to all but each fold.

    Each starts from its own multinomial logit, since any other fit has seen the people left out.
    """
    settings, count = replace(settings, threads=1), folds.max() + 1
    jobs = [partial(_fit_fold, problem, settings, folds != fold, n_starts) for fold in range(count)]
    return run_jobs(jobs, problem, n_jobs, progress, "Cross-validation")


def _fit_resample(
    start: np.ndarray,
    scales: np.ndarray,
    problem: Problem,
    frequencies: np.ndarray,
    settings: Settings,
    context: FitContext,
) -> Outcome:
    """Fit the model to the people, each counted as often as they were drawn."""
    resampled = problem.with_frequencies(frequencies)
    run = maximize(resampled.likelihood(scales), settings, start, context)
    if resampled.specification.classes:
        run = classes.nearest_to(resampled, run, start)
    return diagnosed(resampled, run, settings)


def _fit_fold(
    problem: LogitProblem,
    settings: Settings,
    kept: np.ndarray,
    n_starts: int | None,
    monitor: Monitor,
) -> Replicate:
    """Fit the model to the people who are `kept`."""
    context = FitContext(Threads(1, monitor))
    return attempt(
        lambda: problem.with_frequencies(kept).estimate(settings, {}, n_starts, context)[0],
        problem.specification.names,
    )
