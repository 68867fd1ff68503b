"""Acceptance of a step and the radius update: section 4 of Bastin et al. (2007)."""

import math
import sys

ACCEPTABLE = 0.05  # η₁
VERY_GOOD = 0.9  # η₂
EXPANSION = 2.5  # α₁
CONTRACTION = 0.25  # α₂
ROUND_OFF = 10 * sys.float_info.epsilon


def round_off(value: float) -> float:
    """The change in a value that is too small to measure, whatever its units."""
    return ROUND_OFF * abs(value) + sys.float_info.min


def agreement(before: float, after: float, predicted: float, noise: float = 0.0) -> float:
    """The achieved decrease over the predicted one: ρ or ρ̃, depending on who predicted.

    Round-off and noise are added above and below, so that a decrease too small to measure counts
    as agreement. A negative prediction keeps its sign. NaN stands for a value that is not finite.
    """
    if not math.isfinite(after):
        return math.nan
    slack = round_off(before) + noise
    denominator = predicted + slack
    return (before - after + slack) / denominator if denominator else math.nan


def next_radius(radius: float, step_length: float, ratio: float) -> float:
    """The radius after a step whose agreement was `ratio`. NaN counts as the worst."""
    if ratio >= VERY_GOOD:
        return max(EXPANSION * step_length, radius)
    if ratio >= ACCEPTABLE:
        return radius
    return CONTRACTION * step_length
