"""The error bars that a verdict comes with, and what they may change about it."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...accuracy.noise import minimizer_error, noise, signal
from ...accuracy.rule import MIN_GROWTH
from ...accuracy.solved import SAME_PLACE
from ...core.bounds import Mask
from ...core.objective import Array
from ...core.plateau import PLATEAU, named, survey
from ...core.radius import round_off
from ...core.state import Plan, State
from ...core.status import Status
from .error_bars import tested_errors
from .many import Found, ManyErrors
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
        self._many: dict[int, Array] = {}
        self._tightenings = 0

    def ties(self, state: State, plan: Plan) -> Plan | None:
        if not ties_draws(self._mean, state.model.x, state.n_samples):
            return None
        self.x_se = np.full_like(state.model.x, np.nan)
        return state.refuse(plan, _TIED)

    def verdict(self, state: State, plan: Plan) -> Plan | None:
        found = self._many_errors(state) if state.model.limited_memory else self._few_errors(state)
        if found is None or np.isnan(found.x_se).any():
            state.remarks.append(_NO_ERRORS)
            return None
        x_se = found.x_se
        flat = np.isinf(x_se)
        if flat.any() and (other := self._flat(state, plan, flat)):
            return other
        if going_on := self._each_solved(state, plan, found):
            return going_on
        plan = self._against_tolerance(state, plan, x_se)
        if plan.stop is not None:
            self.x_se = x_se
            state.remarks += [_UNDETERMINED.format(named(flat))] if flat.any() else []
        return plan

    def _few_errors(self, state: State) -> Found | None:
        model = self.steering.final_model(state, may_measure=True)
        if model is None:
            return None
        return Found(tested_errors(self._mean, model, state.n_samples), model.solve(model.gradient))

    def _many_errors(self, state: State) -> Found | None:
        """They cost too much to find twice on one sample."""
        mean, n, model = self._mean, state.n_samples, state.model
        if n in self._many:
            return Found(self._many[n], model.solve(model.gradient))
        effort = ERROR_EFFORT * mean.work / mean.integrand.calls_per_gradient
        allowance = max(ERROR_PASSES * n, effort) if self.tolerance is None else math.inf
        allowance = min(allowance, self.steering.target.draws_left(mean) / 2)
        if found := ManyErrors(mean, model, n, allowance).find():
            self._many[n] = found.x_se
        return found

    def _each_solved(self, state: State, plan: Plan, found: Found) -> Plan | None:
        """The others' noise can hide that one variable's step is many of its error bars."""
        model, n, calls = state.model, state.n_samples, self._mean.integrand.calls_per_gradient
        allowed = STEP_SHARE * found.x_se + SAME_PLACE * model.options.magnitude(model.x)
        excess = np.max(np.abs(found.step) / allowed)
        if excess <= 1 or self._tightenings >= MOST_TIGHTENINGS or self._mean.spare(calls, n) < n:
            return None
        target, left = self.steering.target, signal(model) / 2 / (2 * excess) ** 2
        self.steering.target = replace(target, ftol=min(target.ftol, left))
        self._tightenings += 1
        return Plan(n, None, plan.notes)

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

    def _flat(self, state: State, plan: Plan, flat: Mask) -> Plan | None:
        model, n, mean = state.model, state.n_samples, self._mean
        if mean.spare(100 * int(flat.sum()), n) < n:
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
