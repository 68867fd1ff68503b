"""Whether the gradient tells the truth about the values.

On a short enough segment, a continuous function's chord lies between its slopes at the two ends,
kinks or not. A jump breaks that ever more as the segment is halved around it, and so does a
gradient that is wrong, or blind because the values are rounded.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...core.model import Model
from ...core.objective import Array
from ..mean import SampleMean

#: A slope that the gradient misses matters beyond this share of the gradient's own error,
MATTERS = 0.5
#: and beyond these shares of the slopes and the values, which differences and sums lose.
SLOPE_ERROR = 1e-5
VALUE_ERROR = 1e-13
#: Differences this many times noisier than a chord have met a jump or rounding.
NOISIER = 10.0
#: Once a segment is too short for two draws' kinks, it is halved this many times more.
LAST_HALVINGS = 6


class _End(NamedTuple):
    place: float
    value: float
    slope: float
    error: float


def halvings(draws: int) -> int:
    return draws.bit_length() + LAST_HALVINGS


def hides_slope(
    mean: SampleMean, part: int, model: Model, reach: Array, draws: int, n: int
) -> bool:
    """Search from x − reach to x + reach, always in the half that the slopes explain worse."""
    start, stop = (model.options.box.project(model.x + side) for side in (-reach, reach))
    span = stop - start

    def end(place: float) -> _End:
        tally = mean.probe(
            "gradients", model.options.box.project(start + place * span), 0, draws, part
        )
        if tally is None:
            return _End(place, math.nan, math.nan, math.nan)
        covariance = tally.errors(quasi_random=False)[1]
        return _End(place, tally.mean[0], float(tally.mean[1:] @ span), _along(span, covariance))

    left, right = end(0.0), end(1.0)
    floor = SLOPE_ERROR * np.nan_to_num([abs(left.slope), abs(right.slope)]).max()
    # A difference that lands on a jump swells the gradient's error, so the chord's is a limit.
    error = _along(span, mean.alone(model.x, model.evaluation, part).gradient_covariance)
    noisiest = math.inf
    if not mean.integrand.parts[part].jac and (
        chord := mean.probe("values", np.array([start, stop]), 0, draws, part)
    ):
        chord_error = math.sqrt(chord.errors(quasi_random=False)[1].diagonal()[0])
        error = min(error, chord_error * math.sqrt(draws / n))
        noisiest = NOISIER * chord_error + floor
    floor += MATTERS * error
    for depth in range(halvings(draws)):
        middle = end((left.place + right.place) / 2)
        if any(each.error > noisiest for each in (left, middle, right)):
            return True
        left, right = max((left, middle), (middle, right), key=lambda half: _miss(*half))
        tolerance = floor + VALUE_ERROR * abs(left.value) / (right.place - left.place)
        # Between two slopes far apart, the chord proves little until kinks are too few to average.
        leeway = abs(right.slope - left.slope) / 2 if depth >= draws.bit_length() else 0.0
        if not _miss(left, right) > tolerance + leeway:
            return False
    return True


def _along(span: Array, covariance: Any) -> float:
    return math.sqrt(abs(span @ (covariance @ span)))


def _miss(left: _End, right: _End) -> float:
    """The chord's distance from the mean of the slopes; −1 where the function fails."""
    chord = (right.value - left.value) / (right.place - left.place)
    miss = abs(chord - (left.slope + right.slope) / 2)
    return miss if math.isfinite(miss) else -1.0
