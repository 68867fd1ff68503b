"""The trust-region loop: Algorithm 2.1 of Bastin, Malmedy, Mouffe, Toint and Tomanos (2007)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.optimize import OptimizeResult

from .model import Model
from .objective import Array, Evaluation, Objective
from .options import Options
from .radius import ACCEPTABLE, agreement, next_radius
from .status import Halt, InputError, Status


class Step(NamedTuple):
    """What one trial step showed. All NaN in an iteration that only changed the sample."""

    accepted: bool = False
    length: float = math.nan
    rho: float = math.nan
    rho_tilde: float = math.nan
    predicted: float = math.nan
    achieved: float = math.nan


@dataclass
class State:
    """All that one iteration hands to the next."""

    model: Model
    n_samples: int
    radius: float
    last_step: Step = field(default_factory=Step)
    history: list[dict[str, Any]] = field(default_factory=list)


class Plan(NamedTuple):
    """The sample for the next step, or the status to stop with, and notes for the history."""

    n_samples: int
    stop: Status | None
    notes: dict[str, Any]


class Control(Protocol):
    """Chooses the sample and says when to stop. A deterministic problem keeps one sample."""

    initial_samples: int

    def solved(self, state: State) -> bool:
        """Whether no more steps are needed on the current sample."""

    def plan(self, state: State) -> Plan: ...


class TrustRegion:
    """One run of the method on one objective."""

    def __init__(self, objective: Objective, control: Control, options: Options) -> None:
        self.objective, self.control, self.options = objective, control, options

    def run(self) -> tuple[State, Status]:
        x, n = self.options.x0, self.control.initial_samples
        moved = self.objective.refresh(x, n)
        model = self._model_on_new_sample(x if moved is None else moved, n)
        state = State(model, n, self.options.initial_radius)  # Step 0
        try:
            while True:
                self._iterate(state)
        except Halt as halt:
            return state, halt.status

    def _iterate(self, state: State) -> None:
        """Settle the sample, then take a step on it unless it is solved."""
        plan = self.control.plan(state)
        moved = self.objective.refresh(state.model.x, plan.n_samples)
        if plan.stop is not None and moved is None:
            raise Halt(plan.stop)
        if len(state.history) >= self.options.maxiter:
            raise Halt(Status.ITERATION_LIMIT)

        if moved is not None or plan.n_samples != state.n_samples:
            x = state.model.x if moved is None else moved
            state.model = self._model_on_new_sample(x, plan.n_samples)
            state.n_samples = plan.n_samples
        radius, step = state.radius, Step()
        if not self.control.solved(state):
            step = state.last_step = self._step(state)
        self._record(state, plan, step, radius)

    def _step(self, state: State) -> Step:
        """Algorithm 2.1, entered at Step 3 since the first iteration has no Step 2."""
        old = state.model

        # Step 3: minimize the model inside the trust region.
        x = old.minimizer(state.radius)
        s = x - old.x
        if not s.any():
            raise Halt(Status.STALLED)

        # Step 4: ρ, the old model's foresight, decides whether to accept.
        trial = self.objective.evaluate(x, state.n_samples)
        predicted = -old.change(s)
        rho = agreement(old.value, trial.value, predicted)

        # Step 1: define the model at the new point.
        new = self._model(x, state.n_samples, trial) if rho >= ACCEPTABLE else None

        # Step 2: ρ̃, the new model's hindsight, sets the radius.
        rho_tilde = ratio = math.nan
        if new is not None:
            rho_tilde = agreement(old.value, new.value, new.change(-s))
            ratio = rho_tilde if self.options.retrospective else rho
            state.model = new
        length = old.length(s)
        state.radius = next_radius(state.radius, length, ratio)
        return Step(new is not None, length, rho, rho_tilde, predicted, old.value - trial.value)

    def _model(self, x: Array, n: int, evaluation: Evaluation) -> Model | None:
        """The model at `x`, or None where the value or a derivative is not finite."""
        if not math.isfinite(evaluation.value):
            return None
        evaluation = self.objective.differentiate(x, n, evaluation)
        gradient, hessian = evaluation.gradient, evaluation.hessian
        if gradient is None or hessian is None:
            raise InputError("the objective must give a gradient and a Hessian")
        if not (np.isfinite(gradient).all() and np.isfinite(hessian).all()):
            return None
        return Model(x, evaluation, gradient, hessian, self.options.scale)

    def _model_on_new_sample(self, x: Array, n: int) -> Model:
        model = self._model(x, n, self.objective.evaluate(x, n))
        if model is None:
            raise InputError(
                f"the objective or its derivatives are not finite at x = {x}; "
                "start from a point where they are"
            )
        return model

    def _record(self, state: State, plan: Plan, step: Step, radius: float) -> None:
        model = state.model
        row = {
            "fun": model.value,
            "gradient_norm": model.gradient_norm,
            "radius": radius,
            "step_length": step.length,
            "rho": step.rho,
            "rho_tilde": step.rho_tilde,
            "accepted": step.accepted,
            **plan.notes,
            "work": self.objective.work,
        }
        state.history.append(row)
        if self.options.callback is not None:
            _notify(self.options.callback, x=model.x.copy(), nit=len(state.history), **row)


def _notify(callback: Callable[[OptimizeResult], object], **fields: Any) -> None:
    try:
        callback(OptimizeResult(fields))
    except StopIteration:
        raise Halt(Status.CALLBACK) from None
