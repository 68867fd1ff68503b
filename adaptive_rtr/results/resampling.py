"""Fits to resampled groups, for the bootstrap of any kind of fit (Efron 1979)."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..core.blas import serial_blas
from ..core.progress import Monitor, monitoring
from ..errors import InputError
from ..likelihood.context import FitContext
from ..likelihood.options import thread_count
from ..likelihood.problem import Settings
from ..likelihood.starts import Outcome, in_threads
from ..likelihood.threads import Threads
from ..workers.executors import active_dask_executor
from .record import FitRecord, worded

#: Jobs go to a cluster in batches of this many for each worker. Larger batches keep the workers
#: busier, and update the progress line less often.
JOBS_PER_WORKER = 4


class Replicate(NamedTuple):
    """A fit to a resample, or to a subset, of the groups."""

    #: NaN if the fit raised an error.
    params: np.ndarray
    #: Why the fit did not converge, or None if it did.
    failure: str | None


class Resampling(NamedTuple):
    """How a fit is bootstrapped."""

    #: Each group's weight, and its cluster as a number from zero if the errors are clustered.
    weights: np.ndarray
    clusters: np.ndarray | None
    #: The model's word for its groups, and how the user could have more than one.
    noun: str
    remedy: str
    #: Given the count, the seed, `n_jobs` and `progress`, it returns the replicates.
    run: Callable[[int, int, int | None, bool], list[Replicate]]


#: Given what the jobs share, each group's frequency, the settings and a context, it fits a model.
type Refit = Callable[[Any, np.ndarray, Settings, FitContext], Outcome]


def bootstrap_jobs(
    refit: Refit,
    shared: Any,
    names: list[str],
    settings: Settings,
    units: np.ndarray,
    count: int,
    seed: int,
) -> list[Callable[[Monitor], Replicate]]:
    """Return jobs for `run_jobs`, each of which fits a resample with draws of its own.

    `units` numbers each group's unit from zero. The units are resampled with replacement.
    """
    seeds = np.random.SeedSequence(seed).generate_state(count).tolist()
    each_settings = (replace(settings, seed=each, threads=1) for each in seeds)
    return [partial(_replicate, refit, shared, names, each, units) for each in each_settings]


def _replicate(
    refit: Refit,
    shared: Any,
    names: list[str],
    settings: Settings,
    units: np.ndarray,
    monitor: Monitor,
) -> Replicate:
    """Fit one resample. The groups of a unit that is drawn twice count twice."""
    count = units.max() + 1
    drawn = np.random.default_rng([settings.seed, 2]).integers(count, size=count)
    frequencies = np.bincount(drawn, minlength=count)[units]
    return attempt(
        partial(refit, shared, frequencies, settings, FitContext(Threads(1, monitor))), names
    )


def attempt(fit: Callable[[], Outcome], names: list[str]) -> Replicate:
    """Run a fit, and turn its error or its first fatal diagnostic into the `failure`."""
    try:
        outcome = fit()
    except InputError as error:
        return Replicate(np.full(len(names), np.nan), str(error))
    failures = (worded(each, names) for each in outcome.diagnostics if each.fatal)
    return Replicate(outcome.run.point.parameters, next(failures, None))


def run_jobs(
    jobs: list[Any], shared: Any, n_jobs: int | None, progress: bool, description: str
) -> list[Replicate]:
    """Return the jobs' results in order, from threads or from joblib's Dask backend.

    A job takes a `Monitor`. `shared` is what they all hold, and goes to each worker only once.
    """
    threads, done = thread_count(n_jobs), list[Replicate]()
    with serial_blas(), monitoring(progress, description) as monitor:

        def record(result: Replicate) -> Replicate:
            done.append(result)
            monitor.iteration(lambda: f"{len(done)} of {len(jobs)}")
            return result

        if (cluster := active_dask_executor(n_jobs, [shared])) is None:
            quiet = Monitor()
            return in_threads(lambda job: record(job(quiet)), jobs, threads, quiet)
        with cluster:
            while batch := jobs[len(done) :][: JOBS_PER_WORKER * cluster.size]:
                for result in cluster.run([partial(job, Monitor()) for job in batch]):
                    record(result)
    return done


def with_bootstrap[Record: FitRecord](record: Record, replicates: list[Replicate]) -> Record:
    """Return the record with a bootstrap's covariance, and a warning if any replicates failed."""
    estimates = np.array([each.params * (np.nan if each.failure else 1) for each in replicates])
    converged, warnings = estimates[~np.isnan(estimates[:, 0])], list(record.warnings)
    if failures := Counter(each.failure for each in replicates if each.failure):
        text = (
            f"{failures.total()} of {len(replicates)} bootstrap replicates failed, and are left "
            f"out, so the errors may be too small. Most often: {failures.most_common(1)[0][0]}"
        )
        if len(converged) < 2:
            raise InputError(text)
        warnings.append(text)
    # Without this mask, round-off would give a fixed parameter a standard error.
    varies = np.ptp(converged, axis=0) > 0
    covariance = np.atleast_2d(np.cov(converged.T)) * np.outer(varies, varies)
    return replace(
        record,
        covariance=covariance,
        cov_type="bootstrap",
        warnings=warnings,
        replicates=estimates,
    )
