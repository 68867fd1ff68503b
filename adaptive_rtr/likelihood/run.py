"""One run of the trust region on a simulated likelihood."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..accuracy.minimize import minimize_objective
from ..accuracy.rule import MIN_GROWTH, SampleState, retrospective
from ..core.progress import Watcher
from ..core.status import Status
from . import subsample
from .objective import FIRST_DRAWS, SimulatedLikelihood
from .point import Point
from .problem import Likelihood, Settings
from .threads import Threads

#: For a model with nothing left to estimate.
EVALUATION_DRAWS = 4096
#: With a set number of draws, users compare digits with other programs, so the last sample is
#: solved until this little log-likelihood is left.
POLISH = 1e-7
#: Each new sample costs a refit of the proposals, so the rule skips sizes as soon as one step
#: should get within the last sample's noise.
FINISH_BELOW = 1.0
#: With no draws to go stale, the first step may be this long, in natural units.
EXACT_RADIUS = 10.0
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
    likelihood: Likelihood,
    settings: Settings,
    start: np.ndarray,
    watcher: Watcher,
    kind: type[SimulatedLikelihood] = SimulatedLikelihood,
) -> Run:
    bounds, simulated = likelihood.bounds, likelihood.kernel.dimensions > 0
    start, free = bounds.clip(start), bounds.free
    first, last = _sizes(likelihood, settings, kind.first_draws(likelihood))
    objective = kind(likelihood, settings, start, first, Threads(settings.threads, watcher))
    if not free.any():
        x0 = objective.x0
        found = objective.differentiate(x0, first, objective.evaluate(x0, first))
        point, draws = found.details.excess.point, first * simulated
        return Run(point, Status.CONVERGED, pd.DataFrame(), draws, objective.noise_decay)

    result = minimize_objective(
        objective,
        objective.x0,
        bounds=np.column_stack([bounds.lower, bounds.upper])[free],
        initial_samples=first,
        max_samples=last,
        x_scale=objective.x_scale,
        maxiter=settings.maxiter,
        **_options(settings) if simulated else {"initial_radius": EXACT_RADIUS},
    )
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    point = result.evaluation.details.excess.point
    history = result.history
    for column in ABOUT_DRAWS if len(history) and not simulated else []:
        del history[column]
    return Run(point, result.status, history, result.n_samples * simulated, objective.noise_decay)


def _options(settings: Settings) -> dict[str, Any]:
    rule = settings.sample_rule
    if settings.draws is not None:
        return {"sample_rule": rule, "ftol": POLISH}
    if rule == "retrospective":
        rule = _automatic_rule
    return {"sample_rule": rule, "excess_error": lambda found: found.details.excess.planned}


def _automatic_rule(state: SampleState) -> tuple[float, str]:
    size, reason = retrospective(state, finish_below=FINISH_BELOW)
    assert state.evaluation is not None
    cheap = min(subsample.cheap_sample(state.evaluation.details.point), state.max_samples)
    if cheap > max(size, MIN_GROWTH * state.n_samples):
        return cheap, "grow: draws are cheap beside the Hessian"
    return max(size, min(cheap, state.n_samples)), reason


def _sizes(likelihood: Likelihood, settings: Settings, first: int) -> tuple[int, int]:
    """The first sample's size, and the largest."""
    last = (settings.draws or settings.max_draws) if likelihood.kernel.dimensions else FIRST_DRAWS
    if not likelihood.bounds.free.any():
        return settings.draws or min(last, EVALUATION_DRAWS), last
    return last if settings.sample_rule == "fixed" else min(first, last), last
