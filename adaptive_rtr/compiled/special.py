"""exp, log and the normal distribution on `Lanes`, to a relative error of about 1e-15."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import erfcx, erfinv, ndtri

from .jit import stage, stage_or
from .lanes import (
    ROUNDER,
    Lanes,
    any_lane,
    exponent,
    mantissa,
    maximum,
    minimum,
    polynomial,
    power_of_two,
    sqrt,
    where,
)

LOG_2 = math.log(2)
#: Arguments of `exp` are clipped to this size, so that it neither overflows nor gives subnormals.
EXP_LIMIT = 700.0

# log 2 in two parts, the first short enough that its multiples are exact (Cody and Waite 1980).
_LOG_2_HIGH = 355 / 512
_LOG_2_LOW = -2.1219444005469058e-4
# The Taylor coefficients of exp(r), and of 2 atanh(r) / r in powers of r².
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13))
ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(10))

#: Arguments of `normal_distribution` are clipped to this size, where 1 − Φ is near machine epsilon.
NORMAL_LIMIT = 8.0
#: The z that maps to t = 0 below, which is the middle of the range from 0 to `NORMAL_LIMIT`.
_MILLS_PIVOT = 4.0


def _mills_ratio(t: np.ndarray) -> np.ndarray:
    """Return (1 − Φ(z)) / φ(z) as a function of t = (z − pivot) / (z + pivot), which is smooth."""
    return math.sqrt(math.pi / 2) * erfcx(_MILLS_PIVOT * (1 + t) / (1 - t) / math.sqrt(2))


def _interpolant(
    function: Callable[[np.ndarray], np.ndarray], degree: int, low: float, high: float
) -> tuple[float, ...]:
    """Return a function's Chebyshev interpolant, as the coefficients of powers."""
    found = np.polynomial.Polynomial(0)

    def remainder(t: np.ndarray) -> Any:
        return function(t) - found(t)

    for _ in range(2):  # the second round corrects the first's round-off
        series = np.polynomial.Chebyshev.interpolate(remainder, degree, (low, high))
        found += series.convert(kind=np.polynomial.Polynomial)
    return tuple(found.coef.tolist())


# For z from 0 to `NORMAL_LIMIT`.
_MILLS = _interpolant(_mills_ratio, 17, -1, 1 / 3)

#: The normal quantile is a polynomial in w = −log(4u(1 − u)) up to this w, which covers all but a
#: thousandth of the draws (Giles, GPU Computing Gems, Jade edition, 2012).
_CENTRAL_LIMIT = 6.25


def _quantile_over_offset(t: np.ndarray) -> np.ndarray:
    """Return Φ⁻¹(u) / (u − ½) as a function of t = 2w / `_CENTRAL_LIMIT` − 1, which is smooth."""
    w = 0.5 * _CENTRAL_LIMIT * (t + 1)
    x = np.sqrt(-np.expm1(-w))  # 2u − 1
    return 2 * np.where(x < 0.5, math.sqrt(2) * erfinv(x), -ndtri(np.exp(-w) / (2 + 2 * x))) / x


_CENTRAL_QUANTILE = _interpolant(_quantile_over_offset, 21, -1, 1)

# The rational function for the tails in algorithm AS 241 (Wichura, Applied Statistics 37, 1988).
# fmt: off
_TAIL_NUMERATOR = (
    1.42343711074968357734, 4.6303378461565452959, 5.7694972214606914055, 3.64784832476320460504,
    1.27045825245236838258, 0.24178072517745061177, 0.0227238449892691845833,
    7.7454501427834140764e-4,
)
_TAIL_DENOMINATOR = (
    1.0, 2.05319162663775882187, 1.6763848301838038494, 0.68976733498510000455,
    0.14810397642748007459, 0.0151986665636164571966, 5.475938084995344946e-4,
    1.05075007164441684324e-9,
)
# fmt: on


@stage_or(np.exp)
def exp(x: Lanes) -> Lanes:
    """Return exp(x) as 2ᵏ exp(r), where x = k log 2 + r and k is the nearest integer."""
    x = minimum(EXP_LIMIT, maximum(-EXP_LIMIT, x))
    rounded = x * (1 / LOG_2) + ROUNDER
    power = rounded - ROUNDER
    remainder = x - power * _LOG_2_HIGH - power * _LOG_2_LOW
    return polynomial(remainder, _EXP_SERIES) * power_of_two(rounded)


@stage
def log(x: Lanes) -> Lanes:
    """Return log x as k log 2 + 2 atanh((m − 1) / (m + 1)), where x = 2ᵏ m. x must be positive."""
    scaled = x * math.sqrt(2)  # centres the mantissa on 1
    near_one = mantissa(scaled) * math.sqrt(0.5)
    ratio = (near_one - 1) / (near_one + 1)
    return exponent(scaled) * LOG_2 + ratio * polynomial(ratio * ratio, ATANH_SERIES)


@stage
def normal_distribution(z: Lanes) -> tuple[Lanes, Lanes]:
    """Return the standard normal's distribution function Φ(z), to about 1e-14, and its density."""
    distance = minimum(NORMAL_LIMIT, maximum(z, -z))
    density = exp(-0.5 * distance * distance) * (1 / math.sqrt(2 * math.pi))
    upper_tail = density * polynomial((distance - _MILLS_PIVOT) / (distance + _MILLS_PIVOT), _MILLS)
    return where(z < 0, upper_tail, 1 - upper_tail), density


@stage
def normal_quantile(u: Lanes) -> Lanes:
    """Return Φ⁻¹(u) for u between 1e-11 and 1 − 1e-11, which covers every kind of draw."""
    w = -log(4 * u * (1 - u))
    quantile = (u - 0.5) * polynomial(w * (2 / _CENTRAL_LIMIT) - 1, _CENTRAL_QUANTILE)
    if any_lane(w > _CENTRAL_LIMIT):
        argument = sqrt(-log(minimum(u, 1 - u))) - 1.6
        tail = polynomial(argument, _TAIL_NUMERATOR) / polynomial(argument, _TAIL_DENOMINATOR)
        quantile = where(w > _CENTRAL_LIMIT, where(u < 0.5, -tail, tail), quantile)
    return quantile
