"""The solvers that are compared. Each takes a simulator, a budget and a seed, and returns x."""

from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from scipy import optimize

import adaptive_rtr as ar
from adaptive_rtr.blackbox import run
from adaptive_rtr.blackbox.control import BlackBoxController
from adaptive_rtr.blackbox.fit import Fit
from adaptive_rtr.blackbox.rule import Adjustment
from adaptive_rtr.core.objective import details_of
from adaptive_rtr.core.state import State

from .problems import Array, Simulator


def ours(simulator: Simulator, budget: int, seed: int) -> Array:
    return ar.minimize_simulation(
        simulator, simulator.x0, budget=budget, bounds=simulator.bounds, seed=seed
    ).x


def cobyqa(simulator: Simulator, budget: int, seed: int, points_per_variable: int) -> Array:
    """SciPy's COBYQA on a fixed set of replications, with the same scaling and first region."""
    scale = np.abs(simulator.x0).clip(min=1)
    n = max(budget // (points_per_variable * scale.size), 1)

    def mean(u: Array) -> float:
        return np.mean([simulator(u * scale, np.random.default_rng([seed, k])) for k in range(n)])

    bounds = np.array(simulator.bounds) / scale[:, None]
    options = {"maxfev": budget // n, "initial_tr_radius": 0.5}
    found = optimize.minimize(
        mean, simulator.x0 / scale, method="COBYQA", bounds=bounds, options=options
    )
    return found.x * scale


def _with_rule(rule: Callable[[State, float], Adjustment], *arguments: Any) -> Array:
    with mock.patch.object(run, "BlackBoxController", partial(BlackBoxController, rule=rule)):
        return ours(*arguments)


def _classical_factor(state: State, shrink: float) -> float:
    """The radius grows after a full step that went as predicted, and otherwise shrinks."""
    fit, step = details_of(state.model.evaluation, Fit), state.last_step
    is_full = not state.progress.steps or (step.length > 0.9 * fit.radius and step.rho > 0.5)
    return 1.5 if is_full else shrink


def tied(simulator: Simulator, budget: int, seed: int, kappa: float, shrink: float) -> Array:
    """Our engine without ρ̃. As in ASTRO-DF, the noise is held below κ·radius².

    κ is a multiple of the first model's gradient, so that it suits any scale.
    """
    first: list[float] = []

    def rule(state: State, batch: float) -> Adjustment:
        fit, factor = details_of(state.model.evaluation, Fit), _classical_factor(state, shrink)
        first.append(fit.diagnostics.signal**0.5 / fit.radius**2)
        wanted = fit.local.variance / (kappa * first[0] * (factor * fit.radius) ** 2) ** 2
        return Adjustment(factor, min(wanted * fit.x.size, budget) / batch, "tied")

    return _with_rule(rule, simulator, budget, seed)


def fixed(simulator: Simulator, budget: int, seed: int, frames: int, shrink: float) -> Array:
    """Our engine without ρ̃, with the same number of replications in every batch."""

    def rule(state: State, batch: float) -> Adjustment:
        size = state.model.x.size
        return Adjustment(_classical_factor(state, shrink), frames * size / batch, "fixed")

    return _with_rule(rule, simulator, budget, seed)


#: For each solver, its settings. A rival is given whichever is best.
SOLVERS: dict[str, list[Callable[[Simulator, int, int], Array]]] = {
    "ours": [ours],
    "COBYQA": [partial(cobyqa, points_per_variable=k) for k in (6, 15, 40)],
    "tied": [partial(tied, kappa=k, shrink=s) for k in (0.03, 0.3) for s in (0.7, 0.9)],
    "fixed": [partial(fixed, frames=k, shrink=s) for k in (2, 8) for s in (0.7, 0.9)],
}
