"""One run of the trust region on a simulated likelihood, and when it should stop."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import adaptive_rtr as ar

from ..spec.distributions import CENSORED
from .objective import FIRST_DRAWS, SimulatedLikelihood
from .point import Point

#: For a model with nothing left to estimate.
EVALUATION_DRAWS = 4096
#: With a set number of draws, users compare digits with other programs, so the last sample is
#: solved until this little log-likelihood is left.
POLISH = 1e-7
#: A step this short, in natural units, can fail only at a kink.
KINK_WIDTH = 1e-3
#: Errors further above their tolerance than this are too rough to plan the last sample by.
TRUSTED_EXCESS = 12.0


@dataclass(frozen=True)
class Run:
    point: Point
    status: ar.Status
    history: pd.DataFrame
    #: The last sample's size, and how fast more draws would lower the variance.
    draws: int
    noise_decay: float


def maximize(
    objective: SimulatedLikelihood, start: np.ndarray, callback: Callable[..., None] | None = None
) -> Run:
    settings, bounds = objective.settings, objective.bounds
    x0 = bounds.clip(start)[bounds.free]
    if not len(x0):
        n = settings.draws or min(settings.max_draws, EVALUATION_DRAWS)
        objective.refresh(x0, n)
        return _ended(objective, objective.evaluate(x0, n), ar.Status.CONVERGED, pd.DataFrame())

    rested = False

    def watch(state: Any) -> None:
        nonlocal rested
        if callback is not None:
            callback(state)
        if rested := _is_resting(objective, state):
            raise StopIteration

    options = {"sample_rule": settings.sample_rule} | _last_sample(objective)
    result = ar.minimize_objective(
        objective,
        x0,
        bounds=np.column_stack([bounds.lower, bounds.upper])[bounds.free],
        initial_samples=min(FIRST_DRAWS, options["max_samples"]),
        x_scale=objective.units[bounds.free],
        maxiter=settings.maxiter,
        callback=watch,
        **options,
    )
    if result.status is ar.Status.INTERRUPTED:
        raise KeyboardInterrupt
    status = ar.Status.CONVERGED if rested else result.status
    return _ended(objective, result.evaluation, status, result.history)


def _is_resting(objective: SimulatedLikelihood, state: Any) -> bool:
    """Two kinds of maximum where the gradient on the last sample may never vanish."""
    point, settings = objective.current, objective.settings
    if point is None or settings.draws not in (None, objective.size):
        return False
    blocked = not state.accepted and state.step_length < KINK_WIDTH and state.signal < state.noise
    at_kink = blocked and CENSORED in objective.simulator.mixing.link
    if not (at_kink or point.is_level_in_valley(settings.accuracy)):
        return False
    return settings.draws is not None or point.excess_error(settings.accuracy) <= 1


def _last_sample(objective: SimulatedLikelihood) -> dict[str, Any]:
    settings = objective.settings
    if not objective.sample.dimensions:
        return {"max_samples": FIRST_DRAWS, "sample_rule": "fixed"}
    if settings.draws is not None:
        return {"max_samples": settings.draws, "ftol": POLISH}

    def excess_error(evaluation: ar.Evaluation) -> float:
        return min(evaluation.details.excess_error(settings.accuracy), TRUSTED_EXCESS)

    return {"max_samples": settings.max_draws, "excess_error": excess_error}


def _ended(
    objective: SimulatedLikelihood, last: ar.Evaluation, status: ar.Status, history: pd.DataFrame
) -> Run:
    draws = objective.size if objective.sample.dimensions else 0
    return Run(last.details.with_positive_spreads(), status, history, draws, objective.noise_decay)
