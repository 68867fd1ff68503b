"""Tests of a log-likelihood along a line, by its values alone, where derivatives may mislead.

Each takes `fall(t)`: how far the log-likelihood at a distance t along the line lies below its value
at the estimate. That is NaN beyond the bounds, and where the function fails.
"""

import math
from collections.abc import Callable

import numpy as np

from .probe import SAME_ROW_VALUE, Probe

Fall = Callable[[float], float]

#: One standard error from the estimate, a quadratic log-likelihood has fallen by ½. A distance at
#: which it has fallen by between these two stands in for that.
CLEAR_FALL = (0.25, 1.0)
#: Within this, the log-likelihood counts as level. Even a very skewed one falls by more, at the
#: distance at which it has clearly fallen on its other side.
LEVEL_FALL = 0.02
#: The search for a clear fall takes at most this many values. It can cross a factor of a billion
#: and then bisect twenty times.
MOST_VALUES = 50
#: The search for a kink halves its interval this often, by when that holds one kink at most.
KINK_HALVINGS = 12
#: Over the last three halvings, a smooth function's second difference shrinks to 1/64, and a kink's
#: to between 1/16 and 1/4.
KINK_RATIO = 1 / 32
#: Kinks in the latents count if more than this share of the rows show one.
KINKED_SHARE = 0.005


def distance_to_fall(fall: Fall, guess: float) -> float | None:
    """Return a distance, on the side of `guess`, at which the log-likelihood has clearly fallen."""
    near, far, distance, found = 0.0, math.inf, guess, None
    for _ in range(MOST_VALUES):
        fallen = fall(distance)
        if fallen < CLEAR_FALL[0]:
            near = distance
        elif fallen <= CLEAR_FALL[1]:
            return distance
        else:
            far, found = distance, distance if math.isfinite(fallen) else found
        distance = 2 * distance if far == math.inf else (near + far) / 2
    return found


def runs_off(fall: Fall, guess: float, to_zero: float) -> bool:
    """Whether the log-likelihood falls on one side, and on the other stays level as far again.

    `to_zero` is the distance at which the parameter is zero. A standard deviation has a second
    maximum beyond that, with a shallow dip between, so the test then goes past its mirror image.
    """
    for side in (1, -1):
        if (distance := distance_to_fall(fall, side * guess)) is not None:
            reach = -distance + (2 * to_zero if to_zero * distance < 0 else 0)
            if abs(fall(reach)) < LEVEL_FALL and abs(fall(reach / 2)) < LEVEL_FALL:
                return True
    return False


def has_kink(fall: Fall, guess: float, round_off: float) -> bool:
    """Whether there is a kink or a jump within about one standard error of the estimate.

    The search halves the interval again and again, and keeps the part with the largest second
    difference. That shrinks with the square of the width only where the function is smooth.
    """
    distances = (distance_to_fall(fall, side * guess) for side in (1, -1))
    width = min((abs(each) for each in distances if each is not None), default=guess)
    centre, second_differences = 0.0, []
    values = [fall(-width), 0.0, fall(width)]
    for _ in range(KINK_HALVINGS):
        width /= 2
        five = [values[0], fall(centre - width), values[1], fall(centre + width), values[2]]
        sizes = [abs(five[i] - 2 * five[i + 1] + five[i + 2]) for i in range(3)]
        best = max(range(3), key=lambda i: sizes[i] if math.isfinite(sizes[i]) else -1)
        centre, values = centre + (best - 1) * width, five[best : best + 3]
        second_differences.append(sizes[best])
    return second_differences[-1] > max(KINK_RATIO * second_differences[-4], round_off)


def has_kinks_in_latents(probe: Probe, parameters: np.ndarray) -> bool:
    """Whether the rows' log-likelihoods have kinks or jumps in the latents.

    It is the search of `has_kink`, in all of the probe's rows at once, each along a random line.
    """
    if not len(probe.z):
        return False
    step = np.random.default_rng(0).normal(size=probe.z.shape)
    centre, second_differences = probe.z, []
    values = np.array([probe.trial_values(parameters, centre + k * step) for k in (-1, 0, 1)])
    for _ in range(KINK_HALVINGS):
        step /= 2
        left, right = (probe.trial_values(parameters, centre + k * step) for k in (-1, 1))
        five = np.array([values[0], left, values[1], right, values[2]])
        sizes = np.nan_to_num(np.abs(np.diff(five, 2, axis=0)), posinf=0)
        best = sizes.argmax(axis=0)
        centre = centre + (best - 1) * step
        values = np.take_along_axis(five, best + np.arange(3)[:, None, None], axis=0)
        second_differences.append(sizes.max(axis=0))
    round_off = SAME_ROW_VALUE * (1 + np.abs(values[1]))
    is_kinked = second_differences[-1] > np.maximum(KINK_RATIO * second_differences[-4], round_off)
    return bool(is_kinked.mean() > KINKED_SHARE)
