"""The solvers that are compared. Each takes a simulator, a budget and a seed, and returns x."""

import warnings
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


def solve(simulator: Simulator, budget: int, seed: int) -> optimize.OptimizeResult:
    return ar.minimize_simulation(
        simulator, simulator.x0, budget=budget, bounds=simulator.bounds, seed=seed
    )


def ours(simulator: Simulator, budget: int, seed: int) -> Array:
    return solve(simulator, budget, seed).x


def cobyqa(simulator: Simulator, budget: int, seed: int, points_per_variable: int) -> Array:
    """SciPy's COBYQA on a fixed set of replications, with the same scaling and first region."""
    scale = np.abs(simulator.x0).clip(min=1)
    n = max(budget // (points_per_variable * scale.size), 1)

    mean = _mean_of(simulator, n, seed)
    bounds = np.array(simulator.bounds) / scale[:, None]
    options = {"maxfev": budget // n, "initial_tr_radius": 0.5}
    found = optimize.minimize(
        lambda u: mean(u * scale),
        simulator.x0 / scale,
        method="COBYQA",
        bounds=bounds,
        options=options,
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


def _mean_of(simulator: Simulator, n: int, seed: int) -> Callable[[Any], float]:
    """The mean over a fixed set of replications."""
    return lambda x: float(
        np.mean([simulator(np.array(x), np.random.default_rng([seed, k])) for k in range(n)])
    )


def optuna_tpe(simulator: Simulator, budget: int, seed: int, n: int) -> Array:
    """Optuna's default sampler, on the mean of n replications."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    mean, names = _mean_of(simulator, n, seed), list(map(str, range(len(simulator.x0))))
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.enqueue_trial(dict(zip(names, map(float, simulator.x0), strict=True)))
    ranges = list(zip(names, simulator.bounds, strict=True))
    study.optimize(
        lambda trial: mean([trial.suggest_float(k, *each) for k, each in ranges]), budget // n
    )
    return np.array([study.best_params[name] for name in names])


def gaussian_process(simulator: Simulator, budget: int, seed: int, n: int) -> Array:
    """Scikit-optimize on the mean of n replications. The answer is its model's minimum."""
    import skopt

    with warnings.catch_warnings(action="ignore"):
        found = skopt.gp_minimize(
            _mean_of(simulator, n, seed),
            [(float(low), float(high)) for low, high in simulator.bounds],
            x0=list(map(float, simulator.x0)),
            n_calls=budget // n,
            acq_func="EI",
            n_points=1000,
            n_restarts_optimizer=1,
            random_state=seed,
        )
        return np.array(skopt.expected_minimum(found, n_random_starts=2, random_state=seed)[0])


#: For each solver, its settings. On each problem and budget, a rival is given whichever is best.
SOLVERS: dict[str, list[Callable[[Simulator, int, int], Array]]] = {
    "ours": [ours],
    "COBYQA": [partial(cobyqa, points_per_variable=k) for k in (6, 15, 40)],
    "tied": [partial(tied, kappa=k, shrink=0.8) for k in (0.03, 0.3)],
    "fixed": [partial(fixed, frames=k, shrink=0.8) for k in (2, 8)],
    "Optuna": [partial(optuna_tpe, n=n) for n in (3, 8)],
    "Gaussian process": [partial(gaussian_process, n=8)],
}
