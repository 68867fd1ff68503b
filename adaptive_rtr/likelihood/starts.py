"""Multistart: runs from several starts, and the distinct local optima where they end."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..core.progress import Monitor
from .context import FitContext
from .diagnostics import Diagnostic
from .problem import Likelihood, Settings
from .run import Run, maximize

#: More starts than this is surely a slip.
MOST_STARTS = 1000
#: Two runs found the same optimum if no estimate differs by more than this many standard errors,
#: which no user would tell apart, beyond what the simulation error explains.
SAME_OPTIMUM = 0.25
#: It explains this many of its standard deviations, enough for the largest of many estimates.
SIMULATION_ERRORS = 4
#: Some consoles deliver Ctrl-C without waking a thread that waits, so it wakes this often.
WAKE_SECONDS = 0.05


@dataclass(frozen=True)
class Outcome:
    """A finished run with its diagnostics."""

    run: Run
    diagnostics: list[Diagnostic]
    #: How many starts led here.
    starts: int = 1

    @property
    def converged(self) -> bool:
        return not any(diagnostic.fatal for diagnostic in self.diagnostics)


def maximize_each(
    likelihood: Likelihood, settings: Settings, starts: list[np.ndarray], context: FitContext
) -> list[Run]:
    """Return a run from each start."""
    run = partial(maximize, likelihood, context=context)
    return from_each_start(run, settings, starts, context.monitor)


def from_each_start[Result](
    job: Callable[[Settings, np.ndarray], Result],
    settings: Settings,
    starts: list[np.ndarray],
    monitor: Monitor,
) -> list[Result]:
    """Return the job's result for each start. Each takes a thread, which beats taking turns."""
    if len(starts) == 1:
        return [job(settings, starts[0])]
    workers = min(len(starts), settings.threads)
    settings = replace(settings, threads=settings.threads // workers)
    return in_threads(partial(job, settings), starts, workers, monitor)


def in_threads(job: Callable[[Any], Any], items: list[Any], threads: int, monitor: Monitor) -> Any:
    """Return the job's result for each item. An error or Ctrl-C ends all that `monitor` follows."""
    with ThreadPoolExecutor(threads) as pool:
        try:
            futures = [pool.submit(job, each) for each in items]
            for future in futures:
                while wait([future], WAKE_SECONDS).not_done:
                    pass
                future.result()
            return [future.result() for future in futures]
        except BaseException:
            monitor.abandon()
            pool.shutdown(cancel_futures=True)
            raise


def random_starts(
    likelihood: Likelihood, start: np.ndarray, count: int, seed: int
) -> list[np.ndarray]:
    """Return `count` starts: the given one, and random ones around it.

    A standard deviation is multiplied by a lognormal factor and a random sign. Other parameters get
    normal noise.
    """
    rng, shape = np.random.default_rng([seed, 1]), (count - 1, len(start))
    noise = rng.normal(size=shape)
    moved = start + noise * np.hypot(likelihood.scales, 0.5 * start)
    deviations = start * np.exp(noise) * rng.choice([-1, 1], size=shape)
    return [start, *np.where(likelihood.cholesky.diagonal, deviations, moved)]


def ranked(outcomes: list[Outcome]) -> list[Outcome]:
    """Return the outcomes with those that converged first, and then by log-likelihood."""
    return sorted(outcomes, key=lambda each: (not each.converged, -each.run.point.loglike))


def distinct_optima(outcomes: list[Outcome]) -> list[list[Outcome]]:
    """Return the outcomes grouped by the optimum that they found, in order of first appearance."""
    optima: list[list[Outcome]] = []
    for outcome in outcomes:
        same = next((found for found in optima if _same_optimum(found[0], outcome)), None)
        if same is None:
            optima.append([outcome])
        else:
            same.append(outcome)
    return optima


def _same_optimum(one: Outcome, other: Outcome) -> bool:
    a, b = one.run.point, other.run.point
    tolerance = SAME_OPTIMUM * a.bse
    tolerance += SIMULATION_ERRORS * np.hypot(a.simulation_se, b.simulation_se)
    close = (np.abs(a.parameters - b.parameters) <= tolerance).all()
    return bool(close) and one.converged == other.converged
