"""A small sample can mislead, so what it shows is tested on draws that it did not hold."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...accuracy.curvature import signs
from ...accuracy.noise import minimizer_error, noise
from ...accuracy.rule import RUNG
from ...core.model import Model
from ...core.objective import Array
from ...core.radius import round_off
from ...core.state import Plan, State
from ..tally import Z
from .steering import Steering
from .trail import Trail

#: Fresh draws test the decrease after this many steps on one sample, and after each doubling.
UNCHECKED_STEPS = 6
#: They number at least this many, where that is a small share of the final sample.
FRESH_DRAWS = 1024
FRESH_SHARE = 1 / 16
#: They must show this share of the decrease, or of the curvature.
CONFIRMED = 0.25
#: Added draws are a surprise if their mean is this many standard errors higher.
SURPRISE = 8.0
#: A verdict on fewer draws than this is tested on as many again.
FEW_DRAWS = 4096
#: It fails if they move x by this many error bars, or raise a draw's noise by this factor.
MOVED = 4.0
NOISIER = 4.0


@dataclass
class FreshDraws:
    steering: Steering

    def __post_init__(self) -> None:
        self._mean = self.steering.objective
        self._trail = Trail(self._mean)
        self._anchor_value, self._due = math.nan, UNCHECKED_STEPS

    def begin_sample(self, state: State) -> None:
        self._trail.confirm(state.model.x)
        self._anchor_value, self._due = state.model.value, UNCHECKED_STEPS

    def escape(self, state: State, plan: Plan) -> Plan | None:
        """Whether it is only this sample that is unbounded."""
        draws = range(self._mean.spare(2, self.steering.target.max_samples))
        if len(draws) <= state.n_samples or self._trail.decrease(state.model.x, draws) > 0:
            return None
        return self._grow(state, plan, draws)

    def decrease(self, state: State, plan: Plan) -> Plan | None:
        """Whether many steps on one sample have lowered the mean on others too."""
        n, x, mean = state.n_samples, state.model.x, self._mean
        last = n >= self.steering.final_size(state)
        if state.progress.steps < self._due or plan.n_samples > n or last:
            return None
        self._due *= 2
        size = max(n, int(min(FRESH_DRAWS, FRESH_SHARE * self.steering.target.max_samples)))
        size = mean.spare(2, min(size, mean.integrand.source.limit / 2))
        if size < n:
            return None
        draws, claimed = range(size, 2 * size), self._anchor_value - state.model.value
        decrease = self._trail.decrease(x, draws)
        if decrease > CONFIRMED * claimed:
            self._trail.confirm(x)
            self._anchor_value = state.model.value
            return None
        return self._grow(state, plan, draws if decrease < -claimed else None)

    def surprise(self, state: State, plan: Plan) -> Plan | None:
        """Whether the draws about to be added show that an earlier point was better."""
        model, n, size = state.model, state.n_samples, plan.n_samples
        added = self._mean.tally("gradients", model.x, n, size)  # kept for the growth itself
        error = math.sqrt(model.evaluation.value_variance * size / (size - n))
        if added.mean[0] - model.value <= SURPRISE * (error + round_off(model.value)):
            return None
        if self._mean.spare(2, size) < size:
            return None
        self._trail.confirm(model.x)
        back = self._trail.retreat(range(size))
        return None if np.array_equal(back, model.x) else self.steering.move(state, plan, back)

    def verdict(self, state: State, plan: Plan) -> Plan | None:
        """Whether more draws leave the answer and its noise about as they are."""
        model, n, mean, target = state.model, state.n_samples, self._mean, self.steering.target
        size = max(2 * n, min(FRESH_DRAWS, target.max_samples))
        size = mean.spare(mean.integrand.calls_per_gradient, size)
        if n >= FEW_DRAWS or size <= n or model.evaluation.details is None:
            return None
        tally = mean.joined(
            model.x, model.evaluation.details, mean.tally("gradients", model.x, n, size)
        )
        more = mean.evaluation(tally)
        if not more.fault:
            allowed = noise(model) + round_off(model.value)
            shift = (tally.mean[1:] - model.gradient) * model.free
            noisier = noise(replace(model, evaluation=more)) * (size / n) ** mean.noise_decay
            if shift @ model.solve(shift) <= MOVED**2 * allowed and noisier <= NOISIER * allowed:
                if n >= target.max_samples or self._curves(model, tally.mean[1:], size):
                    return None
                return self.steering.grow(state, plan, size / n, "fresh draws disagree")
        return self.steering.grow(state, plan, size / n, "fresh draws disagree") or state.refuse(
            plan,
            f"Fresh draws disagree with the {n} that gave the answer, as they do when rare events "
            f"matter; raise max_samples{' and budget' if target.budget else ''}."
            + (f" On them, {more.fault}." if more.fault else ""),
        )

    def _curves(self, model: Model, gradient: Array, size: int) -> bool:
        """Whether they share the curvature over an error bar, which may be one draw's kink."""
        step = Z * minimizer_error(model) * signs(model.x.size)
        ahead = model.options.box.project(model.x + step)
        step = ahead - model.x
        if not step.any() or not self._mean.spare(self._mean.integrand.calls_per_gradient, size):
            return True
        rise = self._mean.probe_gradient(ahead, size) - gradient
        return bool(step @ rise >= CONFIRMED * model.curvature(step))

    def _grow(self, state: State, plan: Plan, back: range | None) -> Plan | None:
        """From the point of the trail that the draws `back` find best."""
        grown = self.steering.grow(state, plan, RUNG, "no decrease on fresh draws")
        if grown is None or back is None:
            return grown
        return self.steering.move(state, grown, self._trail.retreat(back))
