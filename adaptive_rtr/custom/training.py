"""What a fit from `fit_likelihood` was made from, and its refits for the bootstrap."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..likelihood.context import FitContext
from ..likelihood.point import Point
from ..likelihood.problem import Settings
from ..likelihood.starts import Outcome
from ..results.resampling import Replicate, bootstrap_jobs, run_jobs
from .estimation import Estimation, outcome_from
from .methods import Method
from .problem import Problem
from .scaling import with_scales
from .table import Table


@dataclass(frozen=True)
class Training:
    """The function and the data behind a fit. A loaded fit lacks them."""

    problem: Problem
    estimation: Estimation
    settings: Settings
    #: Each group's cluster, if the errors are clustered.
    clusters: np.ndarray | None

    @property
    def point(self) -> Point:
        """The likelihood at the estimates, with each group's value and score."""
        return self.estimation.outcomes[0].run.point

    @property
    def table(self) -> Table:
        return self.problem.table

    def bootstrap(
        self, names: list[str], count: int, seed: int, n_jobs: int | None, progress: bool
    ) -> list[Replicate]:
        """Return fits to resamples of the groups or clusters. Each starts from the estimates."""
        method = self.estimation.method
        units = np.arange(len(self.table.sizes)) if self.clusters is None else self.clusters
        refit = partial(_fit_resample, self.point.parameters, self.point.likelihood.scales)
        jobs = bootstrap_jobs(refit, method, names, self.settings, units, count, seed)
        # A function that is not traced is called, and the user may have allowed it only one thread.
        if n_jobs is None and method.derivatives != "exact" and self.settings.threads == 1:
            n_jobs = 1
        return run_jobs(jobs, method, n_jobs, progress, "Bootstrap")


@np.errstate(all="ignore")
def _fit_resample(
    start: np.ndarray,
    scales: np.ndarray,
    method: Method,
    frequencies: np.ndarray,
    settings: Settings,
    context: FitContext,
) -> Outcome:
    """Fit the groups that were drawn, each weighted by how often it was."""
    whole, drawn = with_scales(method.likelihood, scales), np.flatnonzero(frequencies)
    weights = (whole.weights * frequencies)[drawn]
    kernel = whole.kernel.on(whole.kernel.data.of(drawn))
    likelihood = replace(whole, kernel=kernel, weights=weights / (weights.mean() or 1))
    return outcome_from(method, likelihood, context, settings, start)
