"""The rules under comparison. Each has two constants, and nine settings of them to tune over."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product

from adaptive_rtr import SampleState
from adaptive_rtr.accuracy.rule import retrospective


def ours(state: SampleState, hold_above: float, finish_below: float) -> tuple[float, str]:
    return retrospective(state, hold_above=hold_above, finish_below=finish_below)


def constant_error(state: SampleState, hold_above: float, error: float) -> tuple[float, str]:
    """Our rule, blind to ρ̃."""
    return retrospective(replace(state, model_error=error), hold_above=hold_above)


def geometric(state: SampleState, hold_above: float, factor: float) -> float:
    return state.n_samples * (factor if state.signal < hold_above * state.noise else 1)


def norm_test(state: SampleState, theta: float, max_growth: float) -> float:
    """Byrd, Chin, Nocedal and Wu: keep the gradient's error below θ times its norm."""
    gradient, covariance = state.evaluation.gradient, state.evaluation.gradient_covariance
    excess = covariance.trace() / (theta**2 * (gradient @ gradient) + 1e-300)
    return state.n_samples * min(max(_growth(state, excess), 1), max_growth)


def decrease_above_noise(state: SampleState, multiple: float, max_growth: float) -> float:
    """Conn, Gould and Toint: keep the predicted decrease above a multiple of the value's error."""
    if not state.predicted_decrease > 0:
        return state.n_samples
    excess = (multiple * _value_error(state) / state.predicted_decrease) ** 2
    return state.n_samples * min(max(_growth(state, excess), 1), max_growth)


def btrda(state: SampleState, multiple: float, share: float) -> float:
    """After Bastin, Cirillo and Toint: the decrease may be below the noise, and sizes may fall."""
    if not state.predicted_decrease > 0:
        return state.n_samples
    final = state.max_samples
    ratio = state.predicted_decrease / (multiple * _value_error(state) + 1e-300)
    suggested = state.n_samples * _growth(state, 1 / min(max(ratio, 1e-100), 1e100) ** 2)
    if ratio >= 1:
        return min(suggested, share * final)
    if ratio >= state.n_samples / min(final, suggested):
        return min(ratio * suggested, share * final)
    return share * final if ratio >= 0.2 else final


def _value_error(state: SampleState) -> float:
    return math.sqrt(state.evaluation.value_variance)


def _growth(state: SampleState, excess_variance: float) -> float:
    return excess_variance ** (1 / state.noise_decay)


HOLDS = (0.1, 1, 4)
RULES: dict[str, tuple[Callable[..., object], list[tuple[float, float]]]] = {
    "retrospective": (ours, list(product(HOLDS, (0.001, 0.003, 0.01)))),
    "constant error": (constant_error, list(product(HOLDS, (0.001, 0.1, 0.4)))),
    "geometric": (geometric, list(product(HOLDS, (4, 8, 16)))),
    "doubling": (geometric, [(hold, 2) for hold in (0.01, 0.03, 0.1, 0.3, 1, 2, 4, 8, 16)]),
    "norm test": (norm_test, list(product((0.25, 0.5, 1), (4, 8, 16)))),
    "decrease above noise": (decrease_above_noise, list(product((0.002, 0.02, 0.2), (4, 8, 16)))),
    "BTRDA": (btrda, list(product((0.016, 0.16, 1.64), (0.125, 0.25, 0.5)))),
}
