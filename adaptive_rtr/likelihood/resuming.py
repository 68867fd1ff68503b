"""Writes a run's state to a checkpoint before each iteration, and resumes from it.

The keys below are part of the stored format, whatever the attributes that they hold are called.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

from scipy.optimize import OptimizeResult

from ..accuracy.control import Rule, SampleController
from ..accuracy.target import Target
from ..core.driver import solve
from ..core.loop import Row, StoredRun
from ..core.options import Options
from ..core.state import Progress, State, Step
from ..core.status import Status
from .checkpoint import Checkpoint, evaluated
from .objective import SimulatedLikelihood


def solve_or_resume(
    objective: SimulatedLikelihood,
    rule: Rule,
    initial_samples: int,
    target: Target,
    options: Options,
    checkpoint: Checkpoint | None,
    key: str,
) -> OptimizeResult:
    """Run the trust region, from the state that `checkpoint` holds under `key` if there is one.

    A finished run is resumed like any other, and then finds at once that it has ended.
    """

    stored = None
    if checkpoint is not None and (entry := checkpoint.get(key)) is not None:
        with checkpoint.reading():
            stored = _stored_run(objective, evaluated(entry))
    stored_iterations = -1 if stored is None else len(stored.history)

    def save(state: State, history: Sequence[Row]) -> None:
        # Only news is written, so that the file is untouched if a later run's entry is refused.
        if checkpoint is not None and len(history) > stored_iterations:
            checkpoint.put(key, _entry(objective, state, history))

    controller = SampleController(objective, rule, initial_samples, target)
    result, _ = solve(objective, controller, options, stored=stored, observer=save)
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    if checkpoint is not None and result.status is not Status.ITERATION_LIMIT:
        entry = checkpoint.get(key)
        if (smaller := objective.at_end(entry["objective"])) is not entry["objective"]:
            checkpoint.put(key, entry | {"objective": smaller})
    return result


def _entry(objective: SimulatedLikelihood, state: State, history: Sequence[Row]) -> dict[str, Any]:
    """Return the run as a checkpoint stores it."""
    progress, step = state.progress, state.last_step
    loop = {
        "n_samples": state.n_samples,
        "radius": state.radius,
        "first_gradient_norm": state.first_gradient_norm,
        "last_fault": state.last_fault,
        "escaped": state.diverged,
        "progress": {
            "best_value": progress.best_value,
            "best_gradient_norm": progress.best_gradient_norm,
            "steps": progress.steps,
            "idle_steps": progress.idle_steps,
        },
        "last_step": {
            "accepted": step.accepted,
            "length": step.length,
            "rho": step.rho,
            "rho_tilde": step.rho_tilde,
            "predicted": step.predicted,
            "finite": step.finite,
            "probe": None,  # only a quasi-Newton run would use the trial point's gradient
        },
        "history": [list(row.items()) for row in history],  # as pairs, to keep the columns' order
    }
    return {
        "x": state.model.x,
        "loop": loop,
        "floor": state.min_samples,
        "objective": objective.stored(state.model.evaluation),
    }


def _stored_run(objective: SimulatedLikelihood, entry: dict[str, Any]) -> StoredRun:
    """Restore the objective from an entry, and return the loop's part. Every key must be there."""
    loop = entry["loop"]
    progress, step, n = loop["progress"], loop["last_step"], loop["n_samples"]
    state_with = partial(
        State,
        n_samples=n,
        radius=loop["radius"],
        progress=Progress(
            best_value=progress["best_value"],
            best_gradient_norm=progress["best_gradient_norm"],
            steps=progress["steps"],
            idle_steps=progress["idle_steps"],
        ),
        first_gradient_norm=loop["first_gradient_norm"],
        last_step=Step(
            accepted=step["accepted"],
            length=step["length"],
            rho=step["rho"],
            rho_tilde=step["rho_tilde"],
            predicted=step["predicted"],
            finite=step["finite"],
            trial=step["probe"],
        ),
        last_fault=loop["last_fault"],
        diverged=loop["escaped"],
        min_samples=entry["floor"],
    )
    x, history = entry["x"], [dict(row) for row in loop["history"]]
    return StoredRun(x, objective.restore(entry["objective"], n), n, state_with, history)
