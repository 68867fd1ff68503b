"""One whole fit: checks, start values, the trust region from each start, and the verdict."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache
from threading import Event
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

import adaptive_rtr as ar

from ..errors import InputError
from .identification import check_columns, check_separation
from .problem import Problem
from .progress import progress_line
from .run import Run, maximize
from .settings import Settings
from .start import Start, default_start, fit_multinomial, scattered
from .verdict import Finding, findings

#: Two runs found the same optimum if no estimate differs by more than this many standard errors,
#: beyond four times the simulation error.
SAME_OPTIMUM = 0.25

_thread_pools = cache(ThreadpoolController)  # finding the loaded libraries takes milliseconds


@dataclass(frozen=True)
class Outcome:
    run: Run
    findings: list[Finding]

    @property
    def converged(self) -> bool:
        return not any(finding.fatal for finding in self.findings)


def estimate(
    problem: Problem, settings: Settings, given: dict[int, float], n_starts: int, progress: bool
) -> list[Outcome]:
    """The outcome from each start, best first. `given` are the user's start values."""
    with _thread_pools().limit(limits=1, user_api="blas"), progress_line(progress) as report:
        check_columns(problem)
        first = fit_multinomial(problem, settings)
        multinomial = first.point
        check_separation(problem, multinomial)
        start = default_start(problem, multinomial, settings)
        start.parameters[list(given)] = list(given.values())
        runs = _runs(problem, settings, start, n_starts, report)
    if not problem.specification.mixed and runs[0].history.empty:  # the start was the answer
        runs[0] = replace(runs[0], history=first.history)
    outcomes = [
        Outcome(run, findings(problem, run, multinomial, start.units, settings)) for run in runs
    ]
    return sorted(outcomes, key=lambda each: (not each.converged, -each.run.point.loglike))


def _runs(
    problem: Problem,
    settings: Settings,
    start: Start,
    n_starts: int,
    report: Callable[[Any], None] | None,
) -> list[Run]:
    """Several starts take a thread each, which is faster than sharing the threads in turn."""
    abandoned = Event()
    workers = min(n_starts, settings.threads)
    settings = replace(settings, threads=settings.threads // workers)

    def watch(state: Any) -> None:
        if abandoned.is_set():
            raise StopIteration
        if report is not None:
            report(state)

    def run(parameters: np.ndarray) -> Run:
        try:
            return maximize(problem.objective(start.units, settings), parameters, watch)
        except ar.InputError as error:
            raise InputError(f"the fit cannot go on: {error}") from error

    if n_starts == 1:
        return [run(start.parameters)]
    with ThreadPoolExecutor(workers) as pool:
        try:
            return list(pool.map(run, scattered(start, problem, n_starts, settings.seed)))
        finally:
            abandoned.set()


def distinct_optima(problem: Problem, outcomes: list[Outcome]) -> pd.DataFrame:
    """One row for each place where runs ended, best first, with the number of starts that did."""
    leaders: list[Outcome] = []
    counts: list[int] = []
    for outcome in outcomes:
        same = next((at for at, each in enumerate(leaders) if _same_optimum(each, outcome)), None)
        if same is None:
            leaders.append(outcome)
            counts.append(1)
        else:
            counts[same] += 1
    about = {
        "llf": [each.run.point.loglike * problem.weights.mean() for each in leaders],
        "starts": counts,
        "converged": [each.converged for each in leaders],
    }
    estimates = [each.run.point.parameters for each in leaders]
    return pd.concat(
        [pd.DataFrame(about), pd.DataFrame(estimates, columns=problem.specification.names)], axis=1
    )


def _same_optimum(one: Outcome, other: Outcome) -> bool:
    a, b = one.run.point, other.run.point
    slack = SAME_OPTIMUM * np.sqrt(np.diag(a.covariance))
    slack += 4 * np.hypot(a.simulation_se, b.simulation_se)
    close = (np.abs(a.parameters - b.parameters) <= slack).all()
    return bool(close) and one.converged == other.converged
