"""`minimize_noisy`, and the same solver with its sample tied to the radius in place of ρ̃."""

from functools import partial
from itertools import product
from unittest import mock

import numpy as np

import adaptive_rtr as ar
from adaptive_rtr.blackbox import run
from adaptive_rtr.blackbox.control import BlackBoxController
from adaptive_rtr.blackbox.fit import Fit
from adaptive_rtr.blackbox.rule import Adjustment
from adaptive_rtr.core.objective import details_of
from adaptive_rtr.core.state import State

from .rivals import ALL, Array, Function, Solver


def default(fun: Function, x0: Array, calls: int, seed: int) -> Array:
    return ar.minimize_noisy(fun, x0, budget=calls, seed=seed).x


def tied(fun: Function, x0: Array, calls: int, seed: int, kappa: float, shrink: float) -> Array:
    """As in ASTRO-DF, the radius follows the step, and the noise is held below κ·radius²."""

    def rule(state: State, batch: float) -> Adjustment:
        fit, step = details_of(state.model.evaluation, Fit), state.last_step
        full = not state.progress.steps or (step.length > 0.9 * fit.radius and step.rho > 0.5)
        factor = 1.5 if full else shrink
        wanted = fit.local.variance / (kappa * (factor * fit.radius) ** 2) ** 2
        return Adjustment(factor, float(np.minimum(wanted, calls)) / batch, "tied")

    with mock.patch.object(run, "BlackBoxController", partial(BlackBoxController, rule=rule)):
        return default(fun, x0, calls, seed)


OURS = {
    "ours": Solver(default, [(ALL,)], 1),
    "ours, tied": Solver(tied, list(product([ALL], [0.003, 0.03, 0.3], [0.7, 0.9, 0.97]))),
}
