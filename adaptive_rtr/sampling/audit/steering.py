"""What a failed check can do about it: take more draws, go on from elsewhere, or refuse."""

import math
from dataclasses import dataclass

from ...accuracy.control import DynamicAccuracy
from ...core.objective import Array
from ...core.state import Plan, State
from ..mean import SampleMean


@dataclass
class Steering(DynamicAccuracy):
    objective: SampleMean

    def grow(self, state: State, plan: Plan, factor: float, reason: str) -> Plan | None:
        """More draws, if there are any."""
        n = state.n_samples
        size = min(self.objective.round_size(math.ceil(factor * n)), self.target.max_samples)
        if size <= n or not self._affordable(state, 2 * size):
            return None
        self.floor = size
        reach = min(state.model.options.initial_radius, state.widest_radius)
        state.radius = max(state.radius, reach)
        return Plan(size, None, plan.notes | {"n_samples": size, "reason": f"grow: {reason}"})

    def move(self, state: State, plan: Plan, x: Array) -> Plan:
        self.hessian.forget()
        return state.restart(plan, x)
