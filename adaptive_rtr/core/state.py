"""What the loop carries between iterations, and what it asks of whoever controls it."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

from .model import Model
from .objective import Array, Evaluation, Review
from .radius import next_radius, round_off
from .status import Status

#: A run has stalled after this many steps in a row with no gain in value or gradient.
PATIENCE = 20
#: Or when the radius, in units of the variables' scale, is below this.
SMALLEST_RADIUS = 1e-50


class Step(NamedTuple):
    """What one trial step showed. All NaN in an iteration that only changed the sample."""

    accepted: bool = False
    length: float = math.nan
    rho: float = math.nan
    rho_tilde: float = math.nan
    predicted: float = math.nan
    #: Whether the value and derivatives at the trial point were all finite.
    finite: bool = True
    #: The trial point and its gradient, if that was computed.
    probe: tuple[Array, Array] | None = None


@dataclass
class Progress:
    """The record of the steps on one sample."""

    best_value: float
    best_gradient_norm: float
    steps: int = 0
    idle_steps: int = 0

    def note(self, model: Model, step: Step) -> None:
        """Count a step as idle if it was too small to measure and set no record."""
        noise = round_off(model.value)
        gained = (
            model.value < self.best_value - PATIENCE * noise
            or model.gradient_norm < 0.9 * self.best_gradient_norm
        )
        self.steps += 1
        if gained:
            self.best_value, self.idle_steps = model.value, 0
            self.best_gradient_norm = min(self.best_gradient_norm, model.gradient_norm)
        elif step.accepted or not step.predicted > noise:
            self.idle_steps += 1


@dataclass
class State:
    """All that one iteration hands to the next."""

    model: Model
    n_samples: int
    radius: float
    progress: Progress
    first_gradient_norm: float
    last_step: Step = field(default_factory=Step)
    #: What the objective said of the latest trial point that was not finite.
    last_fault: str | None = None
    #: Whether the steps, or the value below zero, have grown beyond all reason.
    escaped: bool = False
    history: list[dict[str, Any]] = field(default_factory=list)
    #: What the checks have to tell the user, a sentence or two each.
    remarks: list[str] = field(default_factory=list)

    def restart(self, plan: "Plan", x: Array) -> "Plan":
        """Go on from a point of which the secant matrix and the radius say nothing."""
        self.model = replace(self.model, secant=None)
        self.radius = self.model.options.initial_radius
        return Plan(plan.n_samples, None, plan.notes, moved=x)

    def refuse(self, plan: "Plan", remark: str) -> "Plan":
        """Stop as planned, but with no claim of success."""
        self.remarks.append(remark)
        return plan._replace(stop=plan.stop or Status.UNCONFIRMED)

    @property
    def widest_radius(self) -> float:
        return max((row["radius"] for row in self.history), default=self.radius)

    @property
    def review(self) -> Review:
        step = self.last_step if self.progress.steps else Step()
        return Review(self.n_samples, self.model.evaluation, step.rho, step.rho_tilde)

    @property
    def stall(self) -> Status | None:
        """Why steps on this sample have stopped helping, if they have."""
        if self.escaped:
            return Status.UNBOUNDED
        if self.progress.idle_steps < PATIENCE and self.radius >= SMALLEST_RADIUS:
            return None
        return Status.STALLED if self.last_step.finite else Status.NOT_FINITE


class Resumed(NamedTuple):
    """A state that was stored: its model's point and evaluation, and its other fields."""

    x: Array
    evaluation: Evaluation
    fields: dict[str, Any]


class Plan(NamedTuple):
    """The sample for the next step, or the status to stop with, and notes for the history."""

    n_samples: int
    stop: Status | None
    notes: dict[str, Any]
    #: A direction of negative curvature that the step should not miss.
    downhill: Array | None = None
    #: A point to evaluate afresh and go on from, in place of the current one.
    moved: Array | None = None


class Control(Protocol):
    """Chooses the sample and says when to stop. A deterministic problem keeps one sample."""

    initial_samples: int

    def resume(self) -> Resumed | None:
        """Where an earlier run left off, if this one is to go on from there."""
        return None

    def plan(self, state: State) -> Plan:
        """What to do next."""

    def evaluate_trial(self, state: State, x: Array) -> Evaluation:
        """The objective at a trial point, on the current sample."""

    def wants_step(self, state: State) -> bool:
        """Whether to step on a sample that has just changed, or to plan again first."""
        return True

    def next_radius(self, state: State, length: float, ratio: float, accepted: bool) -> float:
        """After a step of this length, whose agreement was `ratio`."""
        return next_radius(state.radius, length, ratio)
