"""The error bars that a verdict comes with, and what they may change about it."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...accuracy.noise import minimizer_error, noise, signal
from ...accuracy.rule import MIN_GROWTH, RUNG
from ...accuracy.solved import SAME_PLACE, SOLVED
from ...core.bounds import Mask
from ...core.model import Model
from ...core.objective import Array
from ...core.plateau import PLATEAU, named, survey
from ...core.radius import round_off
from ...core.state import Plan, State
from ...core.status import Status
from .error_bars import tested_errors
from .many import ManyErrors
from .steering import Steering
from .ties import ties_draws

#: With many variables, error bars may cost so many passes, or so many times the run itself.
ERROR_PASSES = 20
ERROR_EFFORT = 2
#: The step that is left may be this share of a variable's error bar. At a kink it never shrinks,
#: so the run is sent on only so many times.
STEP_SHARE = 0.4
MOST_TIGHTENINGS = 3

_TIED = (
    "A draw's value depends on the others in its batch, so neither x nor its error can be "
    "trusted. Make each draw a whole replication, such as one run of a queue."
)
_NO_ERRORS = "x_se is NaN because the curvature could not be measured with the draws at hand."
_UNDETERMINED = "The objective does not determine {}, so x_se is infinite there."


@dataclass
class Errors:
    steering: Steering
    tolerance: Array | None
    #: As tested, once a verdict stands.
    x_se: Array | None = None

    def __post_init__(self) -> None:
        self._mean = self.steering.objective
        self._many: Array | None = None
        self._tightenings = 0

    def ties(self, state: State, plan: Plan) -> Plan | None:
        if not ties_draws(self._mean, state.model.x, state.n_samples):
            return None
        self.x_se = np.full_like(state.model.x, np.nan)
        return state.refuse(plan, _TIED)

    def verdict(self, state: State, plan: Plan) -> Plan | None:
        model = self.steering.final_model(state, may_measure=True)
        if state.model.limited_memory:
            if self._many is None and (going_on := self._many_errors(state, plan)):
                return going_on
            x_se, self._many = self._many, None
        else:
            x_se = None if model is None else tested_errors(self._mean, model, state.n_samples)
        if x_se is None or np.isnan(x_se).any():
            state.remarks.append(_NO_ERRORS)
            return None
        flat = np.isinf(x_se)
        if flat.any() and (other := self._flat(state, plan, flat)):
            return other
        if (
            model
            and not model.limited_memory
            and (going_on := self._each_solved(state, plan, model, x_se))
        ):
            return going_on
        plan = self._against_tolerance(state, plan, x_se)
        if plan.stop is not None:
            self.x_se = x_se
            state.remarks += [_UNDETERMINED.format(named(flat))] if flat.any() else []
        return plan

    def _each_solved(self, state: State, plan: Plan, model: Model, x_se: Array) -> Plan | None:
        """One variable's large noise can hide that another's step is many of its error bars."""
        n, calls = state.n_samples, self._mean.integrand.calls_per_gradient
        allowed = STEP_SHARE * x_se + SAME_PLACE * model.options.magnitude(model.x)
        excess = np.max(np.abs(model.solve(model.gradient)) / allowed)
        if excess <= 1 or self._tightenings >= MOST_TIGHTENINGS or self._mean.spare(calls, n) < n:
            return None
        return self._tighten(state, plan, (2 * excess) ** -2)

    def _tighten(self, state: State, plan: Plan, share: float) -> Plan:
        """Go on until the model sees only this share of its present signal."""
        target, left = self.steering.target, share * signal(state.model) / 2
        self.steering.target = replace(target, ftol=min(target.ftol, left))
        self._tightenings += 1
        return Plan(state.n_samples, None, plan.notes)

    def _against_tolerance(self, state: State, plan: Plan, x_se: Array) -> Plan:
        if self.tolerance is None or plan.stop is Status.BUDGET_LIMIT:
            return plan
        asked, most = np.isfinite(self.tolerance), self.steering.target.max_samples
        excess = np.max(x_se[asked] / self.tolerance[asked], initial=0)
        if excess <= 1:
            return plan._replace(stop=Status.CONVERGED)
        growth = max(min(excess, most) ** (2 / self._mean.noise_decay), MIN_GROWTH)
        short = Status.SAMPLE_LIMIT if state.n_samples >= most else Status.BUDGET_LIMIT
        grown = self.steering.grow(state, plan, growth, "error above tolerance")
        return grown or plan._replace(stop=short)

    def _many_errors(self, state: State, plan: Plan) -> Plan | None:
        mean, n, target = self._mean, state.n_samples, self.steering.target
        effort = ERROR_EFFORT * mean.work / mean.integrand.calls_per_gradient
        allowance = max(ERROR_PASSES * n, effort) if self.tolerance is None else math.inf
        found = ManyErrors(mean, state.model, n, min(allowance, target.draws_left(mean) / 2)).find()
        if found is None:
            return None
        self._many = found.x_se
        if not found.signal > RUNG * SOLVED * found.noise > 0:
            return None
        # The secant matrix hid some of the signal, so it must see that much less.
        return self._tighten(state, plan, SOLVED * found.noise / found.signal)

    def _flat(self, state: State, plan: Plan, flat: Mask) -> Plan | None:
        model, n, mean = state.model, state.n_samples, self._mean
        if mean.spare(100 * flat.sum(), n) < n:
            return None
        value = partial(mean.probe_value, draws=range(n))
        model = replace(model, evaluation=replace(model.evaluation, value=value(model.x)))
        slack = max(noise(model), 1e4 * round_off(model.value))
        grounds = [survey(value, model, axis, slack) for axis in np.eye(flat.size)[flat]]
        for ground in grounds:
            if ground.lower is not None:
                return self.steering.move(state, plan, ground.lower)
        if any(g.plateau for g in grounds) or (flat.all() and not any(g.rises for g in grounds)):
            self.x_se = np.where(flat, np.inf, minimizer_error(state.model))
            return state.refuse(plan, PLATEAU.format(named(flat)))
        return None
