"""Measures signal and noise, asks the rule for a sample size, and decides when a run is done."""

import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..core.checks import show
from ..core.model import Model
from ..core.objective import Array, Objective
from ..core.state import Plan, State
from ..core.status import Halt, InputError, Status
from . import curvature
from .noise import loosened, noise, signal
from .rule import MIN_GROWTH, SampleState
from .solved import SAME_PLACE, is_solved
from .target import Target

SMALLEST_SAMPLE = 32
#: A measured Hessian serves for all points within this many times the noise of its own.
NEAR = 100.0
#: Measuring may take this share of a budget, and is pointless on fewer draws than this.
MEASURING_SHARE = 0.1
FEWEST_TO_MEASURE = 4
#: A subsample's Hessian that is not convex is measured again on this many times the draws.
SECOND_OPINION = 8

Rule = Callable[[SampleState], float | tuple[float, str]]


class _Measurement(NamedTuple):
    model: Model
    hessian: Array | None


@dataclass
class DynamicAccuracy:
    """The loop's `Control` for a sampled objective."""

    objective: Objective
    rule: Rule
    initial_samples: int
    target: Target

    def __post_init__(self) -> None:
        self._floor = min(self.initial_samples, SMALLEST_SAMPLE)
        self._probes: deque[tuple[Array, Array]] = deque()
        self._measurement: _Measurement | None = None

    def plan(self, state: State) -> Plan:
        self._remember_probe(state)
        n, view = state.n_samples, self._view(state)
        near = view.solved or (view.signal <= NEAR * view.noise and not self._measured(state))
        if state.model.quasi_newton and n >= view.max_samples and near:
            self._use_measured_hessian(state)
            view = self._view(state)

        if n >= view.max_samples and (view.solved or state.stall):
            stop = self.target.verdict(state.model, n) if view.solved else state.stall
            return Plan(n, stop, _notes(view, n, "hold: draws replaced"))
        size, reason = self._next_size(view, finished=view.solved or bool(state.stall))
        if size <= n and not self._affordable(state, size):
            return Plan(n, Status.BUDGET_LIMIT, _notes(view, n, "hold: draws replaced"))
        return Plan(size, None, _notes(view, size, reason), state.model.downhill)

    def wants_step(self, state: State) -> bool:
        self._probes.clear()
        model, view = state.model, self._view(state)
        if model.quasi_newton:
            # Kinks may have collapsed the radius, yet the minimum has moved by about its error.
            widest = max((row["radius"] for row in state.history), default=state.radius)
            state.radius = max(state.radius, min(model.length(model.solve(model.gradient)), widest))
            if state.n_samples >= view.max_samples and not self._measured(state):
                return False
        return not view.solved and self._affordable(state, state.n_samples)

    def final_model(self, state: State, may_measure: bool) -> Model | None:
        """The model with a true Hessian, for the error bars. None if there is none."""
        if not state.model.quasi_newton:
            return state.model
        if may_measure and not self._measured(state):
            with suppress(Halt):
                self._measure(state)
        if self._measurement is None or self._measurement.hessian is None:
            return None
        return curvature.with_hessian(state.model, self._measurement.hessian)

    def _next_size(self, view: SampleState, finished: bool) -> tuple[int, str]:
        """The rule's answer, kept within the limits and moving on from a finished sample."""
        answer: Any = self.rule(view)
        wanted, reason = answer if isinstance(answer, tuple) else (answer, "set by the rule")
        if not isinstance(wanted, Real) or math.isnan(wanted):
            raise InputError(
                f"sample_rule must return a size, or a size and a reason, not {show(answer)}"
            )
        n, size = view.n_samples, self._usable(float(wanted), view)
        if size < n:
            self._floor = 2 * size
        elif size == n and finished:
            size, reason = self._usable(MIN_GROWTH * n, view), "grow: sample solved"
        elif size == n and wanted != n:
            reason = "hold: at the limit"
        return size, reason

    def _usable(self, wanted: float, view: SampleState) -> int:
        wanted = max(wanted, view.min_samples)
        if wanted == view.n_samples:
            return view.n_samples
        if wanted >= view.max_samples:
            return view.max_samples
        return min(self.objective.round_size(math.ceil(wanted)), view.max_samples)

    def _view(self, state: State) -> SampleState:
        model, n, step = state.model, state.n_samples, state.last_step
        final = self.target.final_size(self.objective, model, n, self._reserve(state))
        error = abs(1 - step.rho_tilde) if step.accepted else 1.0
        if step.accepted and model.quasi_newton:
            error = max(error, abs(1 - step.rho))
        return SampleState(
            n_samples=n,
            min_samples=min(self._floor, n),
            max_samples=final,
            signal=signal(model),
            noise=noise(model),
            noise_decay=self.objective.noise_decay,
            model_error=error if math.isfinite(error) else 1.0,
            solved=is_solved(state, self.target.ftol if n >= final else math.inf, self._probes),
            quasi_newton=model.quasi_newton,
            steps=state.progress.steps,
            predicted_decrease=step.predicted,
            rho=step.rho,
            evaluation=model.evaluation,
        )

    def _remember_probe(self, state: State) -> None:
        if state.progress.steps and state.last_step.probe is not None:
            self._probes.append(state.last_step.probe)
        if len(self._probes) > 2 * state.model.x.size + 10:
            self._probes.popleft()

    def _affordable(self, state: State, n: int) -> bool:
        return n + self._reserve(state) <= self.target.draws_left(self.objective)

    def _reserve(self, state: State) -> float:
        """The draws of a budget that are kept for measuring the Hessian."""
        budget = self.target.budget
        if budget is None or not state.model.quasi_newton or self._measurement is not None:
            return 0.0
        return MEASURING_SHARE * budget.total / budget.per_draw

    def _measured(self, state: State) -> bool:
        """Whether the Hessian was measured near here, with the same bounds holding."""
        if self._measurement is None:
            return False
        model, then = state.model, self._measurement.model
        if (loosened(model).free & ~then.free).any():
            return False
        moved = model.x - then.x
        if np.all(np.abs(moved) <= SAME_PLACE * model.options.magnitude(model.x)):
            return True
        return abs(model.curvature(moved)) <= NEAR * noise(model)

    def _use_measured_hessian(self, state: State) -> None:
        if not self._measured(state):
            self._measure(state)
        if self._measurement is not None and self._measurement.hessian is not None:
            state.model = curvature.with_hessian(state.model, self._measurement.hessian)

    def _measure(self, state: State) -> None:
        model, n = state.model, state.n_samples
        size = curvature.subsample_size(n, model.x.size)
        hessian = self._measure_on(model, n, size)
        saddle = hessian is not None and curvature.with_hessian(model, hessian).downhill is not None
        if saddle and size < n:
            hessian = self._measure_on(model, n, min(n, SECOND_OPINION * size))
        if hessian is not None or self._measurement is None:
            self._measurement = _Measurement(loosened(model), hessian)
        else:
            self._measurement = self._measurement._replace(model=loosened(model))

    def _measure_on(self, model: Model, n: int, size: int) -> Array | None:
        budget = self.target.budget
        if budget is not None:
            share = MEASURING_SHARE * budget.total / budget.per_draw
            draws = min(share, self.target.draws_left(self.objective))
            size = min(size, int(draws / (2 * curvature.evaluations_needed(model.x.size))))
            if size < FEWEST_TO_MEASURE:
                return None
        size = min(n, self.objective.round_size(size))
        return curvature.measure_hessian(self.objective, model, n, size)


def _notes(view: SampleState, size: int, reason: str) -> dict[str, object]:
    return {
        "n_samples": size,
        "reason": reason,
        "signal": view.signal,
        "noise": view.noise,
        "model_error": view.model_error,
    }
