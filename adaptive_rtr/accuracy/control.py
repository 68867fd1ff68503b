"""Measures signal and noise, asks the rule for a sample size, and decides when a run is done."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.loop import Plan, State
from ..core.model import Model
from ..core.objective import Objective
from ..core.radius import ROUND_OFF
from ..core.status import Status
from .rule import MIN_GROWTH, SampleState

#: A sample is solved when the signal is below this share of the noise.
SOLVED = 0.01
#: Where there is no noise to compare with, it is solved when the Newton step is this small.
RELATIVE_STEP = 1e-9
#: Aim this far below the tolerance, so that one growth is usually the last.
SAFETY = 1.1
SMALLEST_SAMPLE = 32

Rule = Callable[[SampleState], float | tuple[float, str]]


def signal_and_noise(model: Model) -> tuple[float, float]:
    covariance = model.evaluation.gradient_covariance
    signal = float(model.gradient @ model.solve(model.gradient))
    return signal, 0.0 if covariance is None else float(np.trace(model.solve(covariance)))


@dataclass
class DynamicAccuracy:
    """The loop's `Control` for a sampled objective."""

    objective: Objective
    rule: Rule
    initial_samples: int
    max_samples: int
    #: The sampling error over the tolerated one. Without it the run ends on `max_samples`.
    excess_error: Callable[[Model], float] | None
    ftol: float

    def __post_init__(self) -> None:
        self._floor = min(self.initial_samples, SMALLEST_SAMPLE)

    def solved(self, state: State) -> bool:
        model = state.model
        signal, noise = signal_and_noise(model)
        tolerance = SOLVED * noise
        if self._is_last(state):
            tolerance = min(tolerance, 2 * self.ftol)
        newton_step = np.abs(model.solve(model.gradient))
        negligible = signal <= ROUND_OFF * abs(model.value) or bool(
            np.all(newton_step <= RELATIVE_STEP * np.maximum(np.abs(model.x), model.scale))
        )
        return (signal < tolerance or negligible) and model.convex

    def plan(self, state: State) -> Plan:
        n, view = state.n_samples, self._view(state)
        if view.solved and self._is_last(state):
            accurate = self.excess_error is None or self.excess_error(state.model) <= 1
            stop = Status.CONVERGED if accurate else Status.SAMPLE_LIMIT
            return Plan(n, stop, _notes(view, n, "hold: draws replaced"))

        answer = self.rule(view)
        wanted, reason = answer if isinstance(answer, tuple) else (answer, "set by the rule")
        size = self._usable(wanted, view)
        if size < n:
            self._floor = 2 * size
        elif size == n and view.solved:  # there is nothing left to do on this sample
            size, reason = self._usable(MIN_GROWTH * n, view), "grow: sample solved"
        elif size == n and wanted != n:
            reason = "hold: at the limit"
        return Plan(size, None, _notes(view, size, reason))

    def _is_last(self, state: State) -> bool:
        return state.n_samples >= self._ceiling(state)

    def _ceiling(self, state: State) -> int:
        """The size expected to give the accuracy asked for."""
        if self.excess_error is None:
            return self.max_samples
        n, excess = state.n_samples, self.excess_error(state.model)
        if excess <= 1:
            return n
        growth = (SAFETY * min(excess, self.max_samples)) ** (2 / self.objective.noise_decay)
        wanted = min(n * max(growth, MIN_GROWTH), self.max_samples)
        return min(self.objective.round_size(math.ceil(wanted)), self.max_samples)

    def _usable(self, wanted: float, view: SampleState) -> int:
        if wanted == view.n_samples:
            return view.n_samples
        if wanted >= view.max_samples:
            return view.max_samples
        size = self.objective.round_size(math.ceil(max(wanted, view.min_samples)))
        return min(size, view.max_samples)

    def _view(self, state: State) -> SampleState:
        signal, noise = signal_and_noise(state.model)
        step = state.last_step
        error = abs(1 - step.rho_tilde) if step.accepted else 1.0
        if step.accepted and state.model.quasi_newton:
            error = max(error, abs(1 - step.rho))
        return SampleState(
            n_samples=state.n_samples,
            min_samples=min(self._floor, state.n_samples),
            max_samples=self._ceiling(state),
            signal=signal,
            noise=noise,
            noise_decay=self.objective.noise_decay,
            model_error=error,
            solved=self.solved(state),
            quasi_newton=state.model.quasi_newton,
        )


def _notes(view: SampleState, size: int, reason: str) -> dict[str, object]:
    return {
        "n_samples": size,
        "reason": reason,
        "signal": view.signal,
        "noise": view.noise,
        "model_error": view.model_error,
    }
