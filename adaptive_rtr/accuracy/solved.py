"""When no more steps are needed on a sample."""

from collections.abc import Iterable

import numpy as np
from scipy.optimize import nnls

from ..core.model import Model
from ..core.objective import Array
from ..core.radius import round_off
from ..core.state import State
from ..core.status import Status
from .noise import noise, signal

#: A sample is solved when the signal is below this share of the noise.
SOLVED = 0.01
#: Where there is no noise to compare with, it is solved when the Newton step is this small.
RELATIVE_STEP = 1e-9
#: Points this close, relative to x, count as one place once steps between them fail.
SAME_PLACE = 1e-6
#: A sample has stalled when a step this small, relative to x, fails.
SMALLEST_STEP = 1e-10


def is_solved(state: State, ftol: float, probes: Iterable[tuple[Array, Array]]) -> bool:
    """`ftol` limits the decrease left. `probes` are the last points tried, with their gradients."""
    model, step = state.model, state.last_step
    left, level = signal(model), noise(model)
    tolerance = min(SOLVED * level, 2 * ftol)
    failed = state.progress.steps > 0 and not step.accepted and step.finite
    stationary = left < tolerance or negligible(model, SAME_PLACE if failed else RELATIVE_STEP)
    if stationary and model.downhill is None:
        return True
    if left < 2 * model.evaluation.negligible:
        return True
    # The gradient of a kinked sample need not vanish at its minimum.
    if failed and left < level and 2 * step.predicted < tolerance:
        return True
    return model.quasi_newton and model.downhill is None and _at_kink(model, probes, tolerance)


def stall(state: State) -> Status | None:
    """Draws cost too much to shrink the radius all the way to round-off, as the loop would."""
    model, step = state.model, state.last_step
    tiny = step.length < SMALLEST_STEP * model.length(model.options.magnitude(model.x))
    if state.progress.steps > 0 and tiny and not step.accepted and not state.escaped:
        return Status.STALLED if step.finite else Status.NOT_FINITE
    return state.stall


def negligible(model: Model, relative_step: float) -> bool:
    """Whether the Newton step would change the value or x too little to matter."""
    newton_step = np.abs(model.solve(model.gradient))
    floor = max(round_off(model.value), _signal_from_bias(model))
    return signal(model) <= floor or bool(
        np.all(newton_step <= relative_step * model.options.magnitude(model.x))
    )


def _signal_from_bias(model: Model) -> float:
    """A forward difference is off by half its step times the curvature; this allows four halves."""
    if not model.options.forward_step or model.limited_memory:
        return 0.0
    steps = model.options.forward_step * model.options.magnitude(model.x)
    whitened = (2 * steps * np.diag(model.hessian)) @ np.abs(model.conjugate_basis)
    return float(whitened @ whitened)


def _at_kink(model: Model, probes: Iterable[tuple[Array, Array]], tolerance: float) -> bool:
    """Whether some average of the gradients at this place is zero (Lewis and Overton 2013)."""
    reach = SAME_PLACE * model.options.magnitude(model.x)
    nearby = [gradient for x, gradient in probes if np.all(np.abs(x - model.x) <= reach)]
    if not nearby or model.limited_memory or not np.isfinite(nearby).all():
        return False
    whitened = np.array([model.gradient, *nearby]) @ model.conjugate_basis
    size = np.abs(whitened).max(initial=0.0)
    if not size:
        return False
    # The weights of the shortest vector in the convex hull, up to a factor.
    system = np.vstack([whitened.T / size, np.ones(len(whitened))])
    weights, _ = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(whitened))
    shortest = weights @ whitened / weights.sum()
    return bool(shortest @ shortest <= max(tolerance, (SAME_PLACE * size) ** 2))
