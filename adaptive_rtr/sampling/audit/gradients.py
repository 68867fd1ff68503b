"""When the gradient is tested against the values, and what is done if it fails."""

import math
from dataclasses import dataclass

import numpy as np

from ...accuracy.curvature import signs
from ...accuracy.noise import minimizer_error, noise
from ...accuracy.rule import RUNG
from ...core.state import Plan, State
from ...core.status import Status
from ..integrand import Part
from . import slopes, widths
from .steering import Steering

#: The slopes are checked on the larger of these shares of the sample, the first up to so many.
SLOPE_SHARES = (1 / 8, 1 / 64)
SLOPE_DRAWS = 256
#: Widths are changed at most this often on one sample.
MOST_MENDS = 3

_WIDENED = "Tiny differences missed changes in the values, so wider ones were used."
_OTHER_WIDTHS = "diff_step was too narrow or too wide for this sample, so other widths were used."
_JUMPS = "The values jump or are rounded, and the budget is too small to find wider differences."
_WRONG_GRADIENT = (
    "The gradient does not explain the values near x: either it is wrong, or fun jumps as x "
    "changes. Mend jac, or leave it out."
)


@dataclass
class Gradients:
    steering: Steering
    #: Which of the user's functions: the objective is 0.
    part: int

    def __post_init__(self) -> None:
        self._mean = self.steering.objective
        self._found_widths = self._function.widths if self.part else None
        self._mends: dict[int, int] = {}
        self._grown = False

    @property
    def _function(self) -> Part:
        return self._mean.integrand.parts[self.part]

    def check(self, state: State, plan: Plan) -> Plan | None:
        """At a stop, on leaving the first sample, and on leaving one that went badly."""
        function, n = self._function, state.n_samples
        leaving, stopping = plan.n_samples > n, plan.stop is not None
        first_growth, self._grown = leaving and not self._grown, self._grown or leaving
        if function.widths is not None:
            stale = self._found_widths is not None and n not in self._mends
            return self._widen(state, plan) if stopping or stale else None
        doubtful = first_growth or not state.last_step.accepted or not noise(state.model)
        due = plan.stop or (leaving and doubtful and not function.jac)
        if not due or not self._hides_slope(state, plan):
            return None
        if function.jac:
            return state.refuse(
                plan, _WRONG_GRADIENT + f" It is that of {function.name}." * bool(self.part)
            )
        return self._widen(state, plan) or (state.refuse(plan, _JUMPS) if stopping else None)

    def _hides_slope(self, state: State, plan: Plan) -> bool:
        model, n, mean = state.model, state.n_samples, self._mean
        share = max(min(SLOPE_SHARES[0] * n, SLOPE_DRAWS), SLOPE_SHARES[1] * n, min(n, 32))
        stalled = plan.stop is Status.STALLED  # one draw's jump may be what stops it
        wanted = n if stalled else int(share)
        draws = mean.spare(mean.integrand.calls_per_gradient * slopes.halvings(wanted), wanted)
        if not draws:
            return False
        magnitude = model.options.magnitude(model.x) * signs(model.x.size)
        errors = 2 * minimizer_error(model) * math.sqrt(n / draws) / np.abs(magnitude)
        reaches = [errors.clip(1e-3, 0.5)] + [0.5] * (not self._function.jac)
        spans = (each * magnitude for each in reaches)
        return any(slopes.hides_slope(mean, self.part, model, each, draws, n) for each in spans)

    def _widen(self, state: State, plan: Plan) -> Plan | None:
        """Choose the widths anew, and go on with them unless those in use will do."""
        model, n, mean = state.model, state.n_samples, self._mean
        mends = self._mends[n] = self._mends.get(n, 0) + 1
        draws, used = mean.spare(widths.USUAL_CALLS * model.x.size, n), self._function.widths
        if mends > MOST_MENDS or not draws or (used is not None and draws < n):
            return None
        best = widths.best_widths(mean, self.part, model, draws, self._found_widths)
        if used is not None and np.all((used <= best) & (best <= RUNG * used)):
            return None
        first = self._found_widths is None
        mean.widen(self.part, best)
        self._found_widths = best
        self.steering.hessian.forget()
        plan = Plan(n, None, plan.notes | {"n_samples": n, "reason": "hold: other differences"})
        if not first:
            return plan._replace(moved=model.x)
        state.remarks.append(_WIDENED if used is None else _OTHER_WIDTHS)
        return state.restart(plan, model.x)
