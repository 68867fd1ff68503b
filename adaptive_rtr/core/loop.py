"""The trust-region loop: Algorithm 2.1 of Bastin, Malmedy, Mouffe, Toint and Tomanos (2007).

`TrustRegion._step` is the algorithm. The rest of the class carries out the controller's decisions
between steps, builds models and keeps the history. No other code replaces the run's `State`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.sparse import issparse

from ..errors import InputError, show
from .controller import Controller
from .decision import Decision
from .feasible_set import FeasibleSet
from .model import Model
from .objective import Array, Evaluation, Objective
from .options import Options
from .radius import ACCEPTANCE_RATIO, CONTRACTION, agreement
from .secant import SECANTS, SecantStart
from .state import Progress, State, Step
from .status import NotFinite, Status, StopRun

#: The run has diverged once the radius is this many times the norm of the start, which is then
#: lost in the round-off of a step.
DIVERGED_RADIUS = 1e15
#: Or once the value is below minus this many times its first magnitude, still short of overflow.
DIVERGED_VALUE = 1e60
#: The largest forcing term, or relative residual, for conjugate gradients on a true Hessian. It is
#: that of Nocedal and Wright (2006), section 7.1.
MAX_FORCING_TERM = 0.5
#: Products with a secant matrix are cheap beside an evaluation, so its subproblem is solved well.
SECANT_FORCING_TERM = 1e-4
#: On a quadratic, the value lies ½sᵀy above the tangent. Below this share of sᵀy, a rejected step
#: has met a near-discontinuity, whose curvature says nothing of the current point.
MIN_QUADRATIC_SHARE = 0.4

#: One iteration's entry in the history, by column.
Row = dict[str, Any]
#: Called before each iteration with the state and the history, as for a checkpoint.
Observer = Callable[[State, Sequence[Row]], None]


class StoredRun(NamedTuple):
    """A run as a checkpoint held it. The loop rebuilds the model from `x` and `evaluation`."""

    x: Array
    evaluation: Evaluation
    n_samples: int
    #: Returns the state, given that model.
    state_with: Callable[[Model], State]
    history: list[Row]


class TrustRegion:
    """One run of the method on one objective."""

    def __init__(
        self,
        objective: Objective,
        controller: Controller,
        options: Options,
        start_secant: SecantStart = SECANTS["bfgs"],
        feasible_set: FeasibleSet | None = None,
        stored: StoredRun | None = None,
    ) -> None:
        self._objective, self._controller, self._options = objective, controller, options
        self._start_secant, self._feasible_set = start_secant, feasible_set or FeasibleSet()
        self.history: list[Row] = [] if stored is None else stored.history
        self._state = self._first_state() if stored is None else self._resumed_state(stored)
        model = self._state.model
        self._lowest_value = -DIVERGED_VALUE * max(abs(model.value), model.gradient_norm, 1.0)
        start_size = max(model.length(model.x), options.initial_radius, 1.0)
        self._largest_radius = DIVERGED_RADIUS * start_size

    @property
    def state(self) -> State:
        """The current state. It is valid even after an exception has ended the run."""
        return self._state

    def run(self, observer: Observer | None = None) -> Status:
        """Iterate until something stops the run, and return why it stopped."""
        try:
            while True:
                if observer is not None:
                    observer(self._state, self.history)
                self._iterate()
        except StopRun as halt:
            return halt.status

    def _first_state(self) -> State:
        """Step 0 of Algorithm 2.1: evaluate the starting point."""
        options, n = self._options, self._controller.initial_samples
        moved = self._objective.refresh(options.x0, n)
        x = options.x0 if moved is None else options.box.project(moved)
        x = self._feasible_set.feasible_point(x, n)
        model = self._required_model(x, n, self._objective.evaluate(x, n), None)
        return State(
            model=model,
            n_samples=n,
            radius=options.initial_radius,
            progress=Progress.starting_at(model),
            first_gradient_norm=model.gradient_norm or 1.0,
            min_samples=self._controller.min_samples,
        )

    def _resumed_state(self, stored: StoredRun) -> State:
        # The objective is not asked for derivatives again, which would tell it of a step.
        model = self._model(stored.x, stored.n_samples, stored.evaluation, None)
        if model is None:
            raise InputError("the checkpoint's derivatives are not finite; delete it to start anew")
        return replace(
            stored.state_with(model),
            iterations=len(stored.history),
            largest_used_radius=max((row["radius"] for row in stored.history), default=0.0),
        )

    def _iterate(self) -> None:
        """Carry out the controller's decision, then take a step unless the new sample is solved."""
        decision = self._controller.decide(self._state)
        self._state = state = decision.applied_to(self._state)
        restart_at = decision.restart_at
        if restart_at is None and decision.stop is not Status.UNBOUNDED:
            restart_at = self._objective.reconsider(state.model.x, decision.n_samples, state.review)
        if decision.stop is not None and restart_at is None:
            raise StopRun(decision.stop)
        if state.iterations >= self._options.maxiter:
            raise StopRun(Status.ITERATION_LIMIT)

        take_step, self._options = True, decision.options or self._options
        if restart_at is not None or decision.n_samples != state.n_samples:
            self._state = self._resampled(state, decision.n_samples, restart_at)
            on_new_sample = self._controller.decide_on_new_sample(self._state)
            self._state = state = on_new_sample.applied_to(self._state)
            take_step = on_new_sample.take_step
        if take_step:
            step, model, radius, fault = self._step(state, decision.negative_curvature)
            self._state = self._advanced(state, step, model, radius, fault)
        else:
            step = Step()
            self._state = self._advanced(state, None, state.model, state.radius, None)
        self._record(decision, step, state.radius)

    def _step(
        self, state: State, negative_curvature: Array | None
    ) -> tuple[Step, Model, float, str | None]:
        """Algorithm 2.1, entered at Step 3 since the first iteration has no Step 2.

        Returns the step's outcome, the next model and radius, and the trial point's fault if any.
        """
        old, n = state.model, state.n_samples

        # Step 3: minimize the model inside the trust region.
        target, change = old.minimizer(state.radius, self._forcing_term(state), negative_curvature)
        s = target - old.x
        predicted, length = -change, old.length(s)
        if not length > 0:  # the step is lost in the last digit of x
            return Step(length=0.0, predicted=0.0, finite=state.last_step.finite), old, 0.0, None
        x = old.restore(target)
        if x is None:  # the constraints curve too much for so long a step
            return Step(length=length, predicted=predicted), old, CONTRACTION * length, None
        if x is not target:
            s = x - old.x

        # Step 4: ρ, the decrease over the old model's prediction, decides whether to accept.
        trial = self._controller.evaluate_trial(state, x)
        value = _comparable_value(old, s, trial) - old.released_penalty(x)
        rho = agreement(old.value, value, max(predicted, 0.0), trial.slack)

        # Step 1: define the model at the new point.
        new = None
        if rho >= ACCEPTANCE_RATIO:
            trial = self._objective.differentiate(x, n, trial)
            new = self._model(x, n, trial, old, s)

        # Step 2: ρ̃, the same decrease over the one that the new model gives, sets the radius.
        retrospective_decrease = math.nan
        if new is not None:
            retrospective_decrease = new.change_backwards(s) - new.released_penalty(old.x)
        rho_tilde = trial.rho_tilde
        if rho_tilde is None:
            rho_tilde = agreement(old.value, value, retrospective_decrease)
        accepted = math.isfinite(retrospective_decrease)
        ratio = rho if accepted and not self._options.retrospective else rho_tilde
        radius = self._controller.next_radius(state, length, ratio, accepted)

        model = new if new is not None and accepted else _after_rejection(old, s, trial)
        finite = accepted or rho < ACCEPTANCE_RATIO
        point_and_gradient = None if trial.gradient is None else (x, trial.gradient)
        step = Step(accepted, length, rho, rho_tilde, predicted, finite, point_and_gradient)
        return step, model, radius, trial.fault

    def _advanced(
        self, state: State, step: Step | None, model: Model, radius: float, fault: str | None
    ) -> State:
        """Return the state at the end of an iteration. `step` is None if it took no step."""
        return replace(
            state,
            model=model,
            radius=radius,
            last_step=state.last_step if step is None else step,
            progress=state.progress if step is None else state.progress.after(step, model),
            last_fault=fault or state.last_fault,
            diverged=model.value < self._lowest_value or radius > self._largest_radius,
            iterations=state.iterations + 1,
            largest_used_radius=max(state.largest_used_radius, state.radius),
        )

    def _resampled(self, state: State, n: int, restart_at: Array | None) -> State:
        """Return the state on another sample. No ratio or secant pair spans the two samples."""
        old = state.model
        x = old.x if restart_at is None else self._options.box.project(restart_at)
        if restart_at is not None or self._feasible_set.sampled:
            x = self._feasible_set.feasible_point(x, n)
        if restart_at is None and n > state.n_samples and np.array_equal(x, old.x):
            evaluation = self._objective.extend(x, n, old.evaluation)
        else:
            evaluation = self._objective.evaluate(x, n)
        model = self._required_model(x, n, evaluation, old)
        return replace(state, model=model, n_samples=n, progress=Progress.starting_at(model))

    def _model(
        self, x: Array, n: int, evaluation: Evaluation, old: Model | None, step: Array | None = None
    ) -> Model | None:
        """Return the model at `x`, or None if a derivative is not finite.

        Without a Hessian from the objective, it carries on the secant matrix of `old`, updated
        over `step` if there was one.
        """
        evaluation = self._feasible_set.with_active_set(x, n, evaluation)
        gradient, hessian, secant = evaluation.gradient, evaluation.hessian, None
        if gradient is None or np.shape(gradient) != x.shape:
            raise InputError(
                f"the objective must give a gradient of shape {x.shape}, from evaluate or "
                f"differentiate, not {show(gradient)}"
            )
        if not np.isfinite(gradient).all():
            return None
        square = (x.size, x.size)
        if hessian is None:
            if old is None or old.secant is None:
                secant = self._start_secant(self._initial_diagonal(gradient))
            elif step is None:
                secant = old.secant
            else:
                secant = old.secant.updated(step, old.gradient_change(step, evaluation))
            hessian = secant.matrix
        elif getattr(hessian, "shape", square) != square:
            raise InputError(f"the Hessian must have shape {square}, not {hessian.shape}")
        entries = hessian.data if issparse(hessian) else hessian
        if isinstance(entries, np.ndarray) and not np.isfinite(entries).all():
            return None
        model = Model(x, evaluation, gradient, hessian, self._options, secant)
        return self._feasible_set.constrain(model, n)

    def _required_model(self, x: Array, n: int, evaluation: Evaluation, old: Model | None) -> Model:
        """Return the model at a point that cannot be rejected: the start, or one on new draws."""
        if not isinstance(evaluation, Evaluation):
            raise InputError(f"evaluate must return an Evaluation, not {show(evaluation)}")
        problem = f"the objective is not finite ({evaluation.value})"
        if math.isfinite(evaluation.value):
            evaluation = self._objective.differentiate(x, n, evaluation)
            model = self._model(x, n, evaluation, old)
            # One product shows whether a Hessian that is only an operator is finite.
            if model is not None and math.isfinite(model.curvature(self._options.scale)):
                return model
            problem = "the gradient or Hessian is not finite"
        problem = evaluation.fault or f"{problem} at x = {show(x)}"
        remedy = "start from a point" if old is None else "use bounds to keep x"
        raise NotFinite(f"{problem}; mend that, or {remedy} where it is finite", evaluation.fault)

    def _initial_diagonal(self, gradient: Array) -> Array:
        """Return a first secant matrix's diagonal, whose Newton step just reaches the boundary."""
        scale = self._options.scale
        gradient_norm = float(np.linalg.norm(gradient * scale)) or 1.0
        return gradient_norm / self._options.initial_radius / scale**2

    def _forcing_term(self, state: State) -> float:
        """Return the relative residual at which conjugate gradients may stop."""
        if state.model.quasi_newton:
            return SECANT_FORCING_TERM
        reduction = state.model.gradient_norm / state.first_gradient_norm
        return min(MAX_FORCING_TERM, math.sqrt(reduction))

    def _record(self, decision: Decision, step: Step, radius: float) -> None:
        """Add the iteration's row to the history, and pass it to the user's callback."""
        model = self._state.model
        row = {
            "fun": model.value,
            "gradient_norm": model.gradient_norm,
            "radius": radius,
            "step_length": step.length,
            "rho": step.rho,
            "rho_tilde": step.rho_tilde,
            "accepted": step.accepted,
            **decision.notes,
            "work": self._objective.work,
        }
        self.history.append(row)
        if self._options.callback is not None:
            try:
                self._options.callback(OptimizeResult(row, x=model.x.copy(), nit=len(self.history)))
            except StopIteration:
                raise StopRun(Status.CALLBACK) from None


def _comparable_value(old: Model, step: Array, trial: Evaluation) -> float:
    """Return the trial point's value, in a form that the old model can be judged by.

    A gradient from wide differences is that of a smoothed function. Over a step shorter than the
    smoothing, the values do not follow it, so the trapezoidal rule on the gradients stands in.
    """
    if trial.smoothing is None or trial.gradient is None or np.any(np.abs(step) > trial.smoothing):
        return trial.value
    return old.value + float(step @ (old.gradient + trial.gradient)) / 2


def _after_rejection(model: Model, step: Array, trial: Evaluation) -> Model:
    """Return the old model, with its secant matrix updated if the trial has a usable gradient."""
    if model.secant is None or trial.gradient is None or not np.isfinite(trial.gradient).all():
        return model
    change = trial.gradient - model.gradient
    with np.errstate(over="ignore", invalid="ignore"):
        above_tangent = trial.value - model.value - step @ model.gradient
        if not above_tangent >= MIN_QUADRATIC_SHARE * (step @ change) > 0:
            return model
    secant = model.secant.updated(step, change)
    return replace(model, hessian=secant.matrix, secant=secant)
