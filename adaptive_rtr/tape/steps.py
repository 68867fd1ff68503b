"""Inner points that move with a near-step in an inner group's probability.

A choice that is nearly certain given the tastes has a probability that steps from 0 to 1 as the
inner latent w passes some w*. Its derivatives are spikes there, which a few points hit or miss, so
they are far noisier than the value. With one inner latent, the lattice's shift is therefore

    a uniform number + s(η),

where s is the point of the unit interval that stands for w*, at these indices η. The shift is still
uniform, so the estimate is still unbiased. But each point keeps its distance from the step as the
indices change, and the spikes drop out of the derivatives.

Moving the points amplifies the rule's error in the smooth part of the integrand. So it is done only
with points from the population, for which that error is tiny.

The stages here treat s as one more variable, after η and w. The step is where the probability is
one half, and the derivatives of s follow from that equation, by the implicit function theorem.
"""

import math
from typing import Any

from ..compiled.jit import stage, subroutine
from ..compiled.lanes import Lanes, any_lane, maximum, minimum, splat, where
from ..compiled.packing import packed
from ..compiled.special import exp, log
from .stages import FIRST_INPUT, run_on_group, run_outer_part

#: A step is followed if the log-odds change by more than this between neighbouring points. A
#: gentler one is integrated almost exactly as it is.
STEEP = 2.0
#: A step is sought within this many of the logistic's scales from its centre.
REACH = 6.0
#: The search ends when the log-odds are this near zero,
TOLERANCE = 1e-5
#: or after this many trials. Any shift gives an unbiased estimate.
MOST_TRIALS = 30
#: A probability this near 1 has lost the digits of its log-odds.
CERTAIN = 1e-10


@subroutine
def find_step(model: Any, group: int, inner: int, latents: Any, scratch: Any) -> Lanes:
    """Return s, or 0 in the lanes that have no steep step.

    The search is Newton's method on the log-odds, with bisection where that leaves the bracket.
    """
    arrays, scale = model.step_search, model.spread
    run_outer_part(arrays, inner, scratch.slots)
    # These are multiples of the scale. The probability is above one half at `likely`.
    left = _log_odds(arrays, inner, splat(-REACH * scale), latents, scratch.slots)[0]
    right = _log_odds(arrays, inner, splat(REACH * scale), latents, scratch.slots)[0]
    has_step = where(left * right < 0, 1, 0)
    if not any_lane(has_step > 0):
        return splat(0)
    likely = where(left > 0, -REACH, REACH)
    unlikely, t, searching = -likely, splat(0), has_step
    value, slope = splat(0), splat(0)
    for _ in range(MOST_TRIALS):
        value, slope = _log_odds(arrays, inner, t * scale, latents, scratch.slots)
        searching = where(value * value < TOLERANCE**2, 0, searching)
        if not any_lane(searching > 0):
            break
        likely, unlikely = where(value > 0, t, likely), where(value > 0, unlikely, t)
        newton = t - value / (slope * scale)
        is_inside = (newton - likely) * (newton - unlikely) < 0
        t = where(searching > 0, where(is_inside, newton, 0.5 * (likely + unlikely)), t)
    # One more of Newton's steps costs nothing, and makes s smooth to many more digits.
    s = 1 / (1 + exp(where(value * value < TOLERANCE**2, value / (slope * scale), 0) - t))
    change = slope * scale / (s - s * s) / model.counts[group]
    return where(change * change > STEEP**2, s * (has_step - searching), 0)


@stage
def _log_odds(arrays: Any, inner: int, w: Lanes, latents: Any, slots: Any) -> tuple[Lanes, Lanes]:
    """Return the log-odds of an inner group's rows at w, and their derivative in w.

    They are NaN for a density above 1, which has no step to follow.
    """
    slots[FIRST_INPUT + arrays.n_inputs] = w
    value = run_on_group(arrays, inner, latents, slots)
    value = where(value > CERTAIN, math.nan, value)
    complement = maximum(1 - exp(minimum(value, splat(0))), splat(CERTAIN))
    slope = where(complement > CERTAIN, slots[arrays.tape.outputs[1]] / complement, 0)
    return value - log(complement), slope


@stage
def shift_derivatives(model: Any, u: Lanes, order: int, scratch: Any, with_weight: bool) -> Lanes:
    """Return the derivative in s of a point's log-probability, and put the second ones in a row.

    The tape must have been run at the point u. `with_weight` adds its log importance weight.
    """
    arrays, outputs = model.one_level, model.one_level.tape.outputs
    w, hessian = arrays.n_indices, 2 + arrays.n_indices  # the places of w, and among the outputs
    rate = model.spread / (u - u * u)  # dw/du
    growth = (2 * u - 1) / (u - u * u)  # the derivative of its log
    slope = scratch.slots[outputs[1 + w]]
    if with_weight:
        slope -= scratch.slots[FIRST_INPUT + arrays.n_inputs]
    if order > 1:
        row = scratch.shift_hessian
        for k in range(w + 1):
            row[k] = rate * scratch.slots[outputs[hessian + packed(w, k)]]
        if with_weight:
            row[w] -= rate
        row[w + 1] = rate * (row[w] + slope * growth)
        if with_weight:
            row[w + 1] += 1 / (u * u) + 1 / ((1 - u) * (1 - u))
    return slope * rate + growth if with_weight else slope * rate


@subroutine
def follow_step(model: Any, inner: int, s: Lanes, order: int, latents: Any, scratch: Any) -> None:
    """Set the rates at which s moves, and add its own curvature's part to `scratch.second`.

    `scratch` must hold the posterior means that the integral over the points has left.
    """
    arrays, outputs = model.one_level, model.one_level.tape.outputs
    n_indices, is_followed = arrays.n_indices, s > 0
    u = where(is_followed, s, 0.5)
    scratch.slots[FIRST_INPUT + arrays.n_inputs] = model.spread * log(u / (1 - u))
    run_on_group(arrays, inner, latents, scratch.slots)
    inverse = 1 / shift_derivatives(model, u, order, scratch, False)
    for k in range(n_indices):
        slope = scratch.slots[outputs[1 + k]]
        scratch.rates[n_indices + k] = where(is_followed, -slope * inverse, 0)

    # The derivative in s acts as the Lagrange multiplier of the equation for the step.
    multiplier, n_own = scratch.first[n_indices + 1] * inverse, packed(n_indices + 1, 0)
    for item in range(packed(n_indices + 2, 0) if order > 1 else 0):
        if item < n_own:
            entry = scratch.slots[outputs[2 + n_indices + item]]
        else:
            entry = scratch.shift_hessian[item - n_own]
        scratch.second[item] -= where(is_followed, multiplier * entry, 0)
