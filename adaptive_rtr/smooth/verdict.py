"""When a run on a function without noise is done: the loop's `Control`, in two forms."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..accuracy.curvature import Measurement, signs, with_hessian
from ..constraints.face import null_space
from ..core.model import Model
from ..core.objective import Array, Evaluation, Objective
from ..core.plateau import PLATEAU, named, survey
from ..core.radius import round_off
from ..core.state import Control, Plan, Progress, State
from ..core.status import Status
from ..core.subproblems.quadratic import embed
from .function import Function

#: Finite differences prove nothing once their round-off is this many times gtol.
BLIND = 1000.0
#: The step that is left at a minimum, relative to x: the aim, and what will do if steps fail.
STEP, LOOSE_STEP = 1e-8, 1e-5
#: If steps fail, so will a decrease that is left of this share of the value.
LOOSE_DECREASE = 1e-8
#: A decrease counts as none if a change in x of this share would cause as much.
LAST_DIGITS = 1e-11
#: A point is examined after a step this small, or after so many that gained nothing.
SMALL_STEP = 1e-7
IDLE_STEPS = 3
#: Steps have failed unless they cut the decrease that is left, or the value, by this share of it.
GAIN = 0.5
#: A measured Hessian serves within this distance, relative to x.
NEARBY = 1e-5
#: The relative residual of the step that is left, where conjugate gradients find it.
RESIDUAL = 1e-4
#: A direction is flat if moving x by its own size curves the value by less than this share of it,
#: or by less than this share of the steepest direction's, or of the value at the start.
FLAT, FLATTER = 1e-4, 1e-5
MOST_SURVEYS = 20
#: Along it, the ground is level within these shares of the value, and of that at the start.
LEVEL = (1e-10, 1e-30)
#: An error of this share of x is gross.
GROSS = 0.1

GO_ON = Plan(1, None, {})
DONE = Plan(1, Status.CONVERGED, {})


@dataclass
class _Noiseless(Control):
    function: Function
    #: The function or, under constraints, its Lagrangian.
    objective: Objective
    initial_samples = 1

    def evaluate_trial(self, state: State, x: Array) -> Evaluation:
        return self.objective.evaluate(x, 1)


@dataclass
class SmallGradient(_Noiseless):
    """The test that `gtol` asks for."""

    gtol: float

    def plan(self, state: State) -> Plan:
        model = state.model
        if model.gradient_norm > self.gtol or state.escaped:
            return Plan(1, state.stall, {})
        # Negative curvature counts if it would lift the gradient above gtol within a unit step.
        downhill = None if model.quasi_newton else model.downhill
        if downhill is not None and model.curvature(downhill) < -self.gtol:
            return Plan(1, state.stall, {}, downhill)
        blind = self.function.gradient_round_off(model.x, model.value) > BLIND * self.gtol
        return Plan(1, Status.STALLED, {}) if blind else DONE


@dataclass
class Minimum(_Noiseless):
    """The default: with the true Hessian, no step worth taking is left, and x is on no plateau.

    Steps are compared with x, and decreases with the value, so that no units come into it.
    """

    def __post_init__(self) -> None:
        self._before = self._largest = np.zeros_like(self.function.options.x0)
        self._measured: Model | None = None
        #: The way off a saddle, until a step has taken it.
        self._downhill: Array | None = None
        #: The value, and the decrease that was left, when a point was last examined.
        self._examined = (math.inf, math.inf)

    def plan(self, state: State) -> Plan:
        if state.escaped:
            return Plan(1, Status.UNBOUNDED, {})
        if not state.model.has_freedom:
            return DONE
        if not self._has_settled(state):
            self.function.fit_steps(state.model)
            return GO_ON._replace(downhill=self._downhill)
        model = self._true_model(state.model)
        if model is None:
            return Plan(1, Status.NOT_FINITE, {})
        size, (step, left) = self._size(model), _step_left(model)
        floor = abs(model.curvature(LAST_DIGITS * size * signs(size.size)))
        hidden = round_off(model.value) * self.function.differenced
        (value, was_left), self._examined = self._examined, (model.value, left)
        self._downhill = None
        if model.quasi_newton:
            state.model = model
        if left > floor + hidden and np.any(np.abs(step) > STEP * size):
            if left < GAIN * was_left or model.value < value - GAIN * min(was_left, left):
                state.radius = max(state.radius, model.length(step))
                state.progress = Progress(model.value, model.gradient_norm)
                self._downhill = model.downhill
                return GO_ON._replace(downhill=self._downhill)
            if failure := self._failure(state, model, floor):
                return Plan(1, failure, {})
        slack = float(np.abs([model.value, self.function.first.value]) @ LEVEL)
        return self._on_level_ground(state, model, floor + slack)

    def _failure(self, state: State, model: Model, floor: float) -> Status | None:
        """Steps have failed, which at a minimum they do for want of digits."""
        if model.secant is not None:  # they have refuted any negative curvature that was measured
            model = replace(model, hessian=model.secant.matrix)
        step, left = _step_left(model)
        small = np.all(np.abs(step) <= LOOSE_STEP * self._size(model))
        if small or left <= floor + LOOSE_DECREASE * abs(model.value):
            return None
        reached = model.options.box.project(model.x + step)
        finite = state.last_step.finite and math.isfinite(self.function.probe(reached))
        return Status.STALLED if finite else Status.NOT_FINITE

    def _has_settled(self, state: State) -> bool:
        model, step = state.model, state.last_step
        moved, self._before = np.abs(model.x - self._before), model.x
        self._largest = np.maximum(self._largest, np.abs(model.x))
        self._downhill = None if step.accepted else self._downhill
        level = not model.gradient_norm and self._downhill is None
        if state.stall or level or state.progress.idle_steps >= IDLE_STEPS:
            return True
        if not state.progress.steps:
            return False
        if not step.accepted:
            return step.length < STEP * model.length(self._size(model))
        return bool(np.all(moved <= SMALL_STEP * self._size(model)))

    def _size(self, model: Model) -> Array:
        """As `Options.magnitude`, but no larger than the variable has ever been."""
        magnitude = model.options.magnitude(model.x)
        return np.where(self._largest > 0, np.minimum(magnitude, self._largest), magnitude)

    def _true_model(self, model: Model) -> Model | None:
        """None if the gradient is not finite nearby."""
        if not model.quasi_newton:
            return model
        if model.limited_memory:
            return replace(model, hessian=self.function.products(model), secant=None)
        then = self._measured
        if (
            then is None
            or not model.resembles(then)
            or np.any(
                (np.abs(model.x - then.x) > NEARBY * self._size(model)) | (model.free & ~then.free)
            )
        ):
            narrowest = self.function.curvature_step
            hessian = Measurement(self.objective, model, 1, 1, math.inf, narrowest).hessian
            if hessian is None:
                return None
            self._measured = then = replace(model, hessian=hessian)
        return with_hessian(model, then.hessian)

    def _on_level_ground(self, state: State, model: Model, slack: float) -> Plan:
        """Derivatives cannot tell a plateau from a minimum, so flat directions are walked."""
        flat, all_flat = _flat_directions(model, self.function.first.value)
        grounds = [survey(self.function.probe, model, each, slack) for each in flat]
        for ground in grounds:
            if ground.lower is not None:
                self._examined = (math.inf, math.inf)
                return state.restart(GO_ON, ground.lower)
        level = all_flat and not any(ground.rises for ground in grounds)
        culprits = flat[[level or ground.plateau for ground in grounds]]
        if not culprits.size:
            return Plan(1, Status.STALLED, {}) if self._is_blind(model) else DONE
        shares = np.abs(culprits) / model.options.magnitude(model.x)
        return state.refuse(DONE, PLATEAU.format(named(shares.max(axis=0) > 0.1)))

    def _is_blind(self, model: Model) -> bool:
        """Whether round-off in the values would hide a gross error in x from the differences."""
        error = GROSS * self._largest.clip(min=1) * signs(model.x.size) * model.free
        return self.function.differenced and 0 < model.curvature(error) < round_off(model.value)


def _step_left(model: Model) -> tuple[Array, float]:
    """The model's best step of up to the size of x, and its decrease."""
    reach = model.length(model.options.magnitude(model.x))
    x, change = model.minimizer(reach, RESIDUAL, model.downhill)
    return x - model.x, -change


def _flat_directions(model: Model, start: float) -> tuple[Array, bool]:
    """Rows that move x by about its own size, and whether no direction is other than flat."""
    free, magnitude = model.free, model.options.magnitude(model.x)
    mixed = np.empty((0, free.size))
    if len(model.normals):  # only directions along the constraints count
        normals = model.normals * magnitude
        tangent = null_space(normals / np.linalg.norm(normals, axis=1, keepdims=True))
        values, vectors = np.linalg.eigh(
            tangent.T * magnitude @ model.hessian * magnitude @ tangent
        )
        own, mixed = np.full(free.sum(), np.inf), (tangent @ vectors).T * magnitude
    elif isinstance(model.hessian, np.ndarray):
        scaled = (model.hessian * np.outer(magnitude, magnitude))[np.ix_(free, free)]
        own, (values, vectors) = np.diag(scaled), np.linalg.eigh(scaled)
        mixed = embed(vectors, free).T * magnitude
    else:
        own = values = np.abs(magnitude * (model.hessian @ (magnitude * signs(free.size))))[free]
    least = max(FLAT * abs(model.value), FLATTER * max(values.max(initial=0), abs(start)))
    axes = np.flatnonzero(free)[own <= least][:MOST_SURVEYS]
    rows = (np.arange(free.size) == axes[:, None]) * magnitude
    if mixed.size:
        rows = np.vstack([rows, mixed[values <= least][:MOST_SURVEYS]])
    box = model.options.box
    unheld = np.all(free | (box.lower == box.upper)) and not len(model.normals)
    return rows, bool(np.all(values <= least) and unheld)
