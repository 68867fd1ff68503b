"""The loop's `Control` for a black box: the radius, the batch and the end of the run."""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.bounds import Mask
from ..core.objective import Array, Evaluation
from ..core.plateau import named
from ..core.state import Control, Plan, State
from ..core.status import Status
from .objective import BlackBox, Seen
from .rule import Change, retrospective
from .verdict import Verdict

#: A batch is at most this share of the calls so far, so that there are always steps left to take.
LARGEST_BATCH = 0.15
#: A rejected step cuts the radius by this. The model is made anew once the radius is below this
#: share of its own, or no longer cuts the step.
REJECTED = 0.5
OUTGROWN = 0.3
#: A run has stalled when the region is this small beside x.
SMALLEST_REGION = 1e-12
#: The search has settled if one of the last few batches moved the slope by less than this many
#: times its error, and the miss was less than this many times the noise. All are squares.
LAST_BATCHES = 3
SETTLED = 6.0
#: Error bars beyond the first share of the region are trusted only if x has stayed within so many
#: of them over the second half of the budget, and beyond the second share never.
TIGHT, LOOSE = 0.12, 0.3
DRIFT = 2.5

_UNRESOLVED = (
    "The calls show no clear curvature in {}: the function may be level there, a curved valley "
    "may go on, or x_scale may be far too small."
)
_MOVING = "The search had not settled, so x_se may understate the error."


@dataclass
class Search(Control):
    box: BlackBox
    #: Which of the user's variables these are.
    movable: Mask
    initial_samples = 1

    def __post_init__(self) -> None:
        self._planned: Seen | None = None
        self._spent, self._halfway = False, self.box.options.x0
        self._settled: deque[bool] = deque(maxlen=LAST_BATCHES)

    def plan(self, state: State) -> Plan:
        seen: Seen = state.model.evaluation.details
        box, step, moved = self.box, state.last_step, None
        if seen is not self._planned:
            reason = self._follow_rule(state, seen)
        elif step.length == 0:
            reason, moved, state.radius = "hold: no step is left", state.model.x, box.radius
        else:
            reason = "narrow: step rejected"
            if step.length < state.radius or state.radius < OUTGROWN * seen.radius:
                moved = state.model.x
        box.radius = state.radius
        notes: dict[str, Any] = {"reason": reason, "batch": round(box.batch)}
        notes |= {name: getattr(seen.reading, name) for name in ("signal", "noise", "miss")}
        stop = self._stop(state)
        return Plan(1, stop, notes, moved=moved if stop is None else None)

    def wants_step(self, state: State) -> bool:
        return False

    def evaluate_trial(self, state: State, x: Array) -> Evaluation:
        """Once the calls are spent, one last step is taken on trust."""
        model, self._spent = state.model, not self.box.calls.left
        if self._spent:
            return Evaluation(value=model.value + model.change(x - model.x))
        return self.box.compare(x, model.evaluation)

    def next_radius(self, state: State, length: float, ratio: float, accepted: bool) -> float:
        """After an accepted step the rule sets it, from all that ρ̃ sums up."""
        return state.radius if accepted else REJECTED * state.radius

    def change(self, state: State, seen: Seen) -> Change:
        return retrospective(seen.reading)

    def _follow_rule(self, state: State, seen: Seen) -> str:
        box, (signal, noise, miss, *_) = self.box, seen.reading
        if not self._spent:
            self._settled.append(signal < SETTLED * (noise + miss) and miss < SETTLED * noise)
        self._planned, change = seen, self.change(state, seen)
        most = LARGEST_BATCH * box.calls.count / 2
        box.batch = max(min(change.batch * box.batch, most), state.model.x.size)
        state.radius = seen.radius * change.radius
        return change.reason

    def _drifts(self, verdict: Verdict) -> bool:
        """Along a curved valley each step is within the noise, but they add up."""
        if not TIGHT < verdict.looseness < LOOSE:
            return verdict.looseness > TIGHT
        moved = (verdict.model.x - self._halfway) / np.where(verdict.x_se > 0, verdict.x_se, np.inf)
        return bool(np.mean(moved**2) > DRIFT**2)

    def _stop(self, state: State) -> Status | None:
        model, step, verdict = state.model, state.last_step, Verdict(state.model)
        if 2 * self.box.calls.count <= self.box.calls.budget:
            self._halfway = model.x
        if state.escaped:
            return Status.UNBOUNDED
        if verdict.exact:
            return Status.CONVERGED
        extents = model.evaluation.details.local.region.extents
        if np.max(extents / model.options.magnitude(model.x)) < SMALLEST_REGION:
            return Status.STALLED if step.finite else Status.NOT_FINITE
        if self.box.calls.left or not (self._spent or (state.progress.steps and not step.accepted)):
            return None
        if verdict.unresolved.any():
            level = self.movable.copy()
            level[self.movable] = verdict.unresolved
            state.remarks.append(_UNRESOLVED.format(named(level)))
        elif not any(self._settled) or self._drifts(verdict):
            state.remarks.append(_MOVING)
        return Status.BUDGET_LIMIT if state.remarks else Status.CONVERGED
