"""One run of the trust region on a simulated likelihood."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..accuracy.minimize import minimize_objective
from ..core.objective import Evaluation
from ..core.status import Status
from .objective import FIRST_DRAWS, SimulatedLikelihood
from .point import Point
from .problem import Likelihood, Settings
from .progress import Watcher

#: For a model with nothing left to estimate.
EVALUATION_DRAWS = 4096
#: With a set number of draws, users compare digits with other programs, so the last sample is
#: solved until this little log-likelihood is left.
POLISH = 1e-7
#: Errors further above their tolerance than this are too rough to plan the last sample by.
TRUSTED_EXCESS = 12.0
#: The columns of a history that mean nothing without draws.
ABOUT_DRAWS = ["n_samples", "reason", "noise"]


@dataclass(frozen=True)
class Run:
    point: Point
    status: Status
    history: pd.DataFrame
    #: The last sample's size, and how fast more draws would lower the variance.
    draws: int
    noise_decay: float


def maximize(
    likelihood: Likelihood, settings: Settings, start: np.ndarray, watcher: Watcher
) -> Run:
    bounds, simulated = likelihood.bounds, likelihood.kernel.dimensions > 0
    start, free = bounds.clip(start), bounds.free
    first, last = _sizes(likelihood, settings)
    objective = SimulatedLikelihood(likelihood, settings, start, first, watcher)
    if not free.any():
        point = objective.evaluate(start[free], first).details
        return Run(
            point, Status.CONVERGED, pd.DataFrame(), first * simulated, objective.noise_decay
        )

    def excess_error(evaluation: Evaluation) -> float:
        return min(evaluation.details.excess_error(settings.accuracy), TRUSTED_EXCESS)

    target: dict[str, Any] = {"excess_error": excess_error}
    if settings.draws is not None:
        target = {"ftol": POLISH}
    result = minimize_objective(
        objective,
        objective.start[free],
        bounds=np.column_stack([bounds.lower, bounds.upper])[free],
        initial_samples=first,
        max_samples=last,
        sample_rule=settings.sample_rule if simulated else "fixed",
        x_scale=likelihood.units[free],
        maxiter=settings.maxiter,
        callback=lambda state: watcher.iteration(f"log-likelihood {-state.fun:,.2f}"),
        **target if simulated else {},
    )
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    point = result.evaluation.details.with_positive_spreads()
    history = result.history.drop(columns=[] if simulated else ABOUT_DRAWS, errors="ignore")
    return Run(point, result.status, history, result.n_samples * simulated, objective.noise_decay)


def _sizes(likelihood: Likelihood, settings: Settings) -> tuple[int, int]:
    """The first sample's size, and the largest."""
    last = (settings.draws or settings.max_draws) if likelihood.kernel.dimensions else FIRST_DRAWS
    if not likelihood.bounds.free.any():
        return settings.draws or min(last, EVALUATION_DRAWS), last
    return last if settings.sample_rule == "fixed" else min(FIRST_DRAWS, last), last
