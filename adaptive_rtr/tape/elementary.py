"""The special functions of a tape, for any argument, with NumPy's and SciPy's values at the edges.

Those in `compiled/special.py` clip their arguments, which suits a model whose range is known. Here
the range is the user's. The relative error is about 1e-15, times the function's condition number.
"""

import math

import numpy as np
from scipy.special import erfcx

from ..compiled import special
from ..compiled.jit import stage
from ..compiled.lanes import (
    Lanes,
    any_lane,
    any_nan,
    exponent,
    floor,
    mantissa,
    maximum,
    minimum,
    polynomial,
    splat,
    sqrt,
    where,
)

_SMALLEST_NORMAL = float(np.finfo(float).smallest_normal)
#: A smaller number is multiplied by two to this power, before its log is taken.
_TINY_SHIFT = 64
#: The x that maps to t = 0 below. It is that of Shepherd and Laframboise (1981), for erfc(x / √2).
_PIVOT = 3.75 * math.sqrt(2)


def _scaled_mills_ratio(t: np.ndarray) -> np.ndarray:
    """Return (1 + x)(1 − Φ(x)) / φ(x), which is smooth in t = (x − pivot) / (x + pivot)."""
    x = _PIVOT * (1 + t) / (1 - t)
    return (1 + x) * math.sqrt(math.pi / 2) * erfcx(x / math.sqrt(2))


# Its Chebyshev interpolant for all x from zero up, as the coefficients of powers of t.
_MILLS = tuple(
    np.polynomial.Chebyshev.interpolate(_scaled_mills_ratio, 23)
    .convert(kind=np.polynomial.Polynomial)
    .coef.tolist()
)
# The Taylor coefficients of (exp(x) − 1) / x, which suffice for |x| below `_EXPM1_LIMIT`.
_EXPM1_SERIES = tuple(1 / math.factorial(k + 1) for k in range(14))
_EXPM1_LIMIT = 0.5

#: `special.normal_quantile` holds for tail probabilities down to this.
_FAR_TAIL = math.exp(-25)
# The rational approximation beyond, of algorithm AS 241 (Wichura, Applied Statistics 37, 1988).
# fmt: off
_FAR_NUMERATOR = (
    6.6579046435011037772, 5.4637849111641143699, 1.7848265399172913358, 0.29656057182850489123,
    0.026532189526576123093, 0.0012426609473880784386, 2.71155556874348757815e-5,
    2.01033439929228813265e-7,
)
_FAR_DENOMINATOR = (
    1.0, 0.59983220655588793769, 0.13692988092273580531, 0.0148753612908506148525,
    7.868691311456132591e-4, 1.8463183175100546818e-5, 1.4215117583164458887e-7,
    2.04426310338993978564e-15,
)
# fmt: on

#: The asymptotic series of ψ and ψ′ are used from here up, and a recurrence leads there.
_ASYMPTOTIC = 12.0
#: The Bernoulli numbers B₂ to B₁₄, for those series (Abramowitz and Stegun 1964, 6.3.18, 6.4.12).
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)


@stage
def exp(x: Lanes) -> Lanes:
    """Return exp(x), which overflows to infinity and underflows to zero."""
    if not any_lane(maximum(x, -x) > special.EXP_LIMIT):
        return special.exp(x)
    # Zero comes in without a product that underflows, which takes a hundred times as long.
    root = where(x < -746, 0, special.exp(0.5 * x))
    return root * root


@stage
def log(x: Lanes) -> Lanes:
    """Return log x: −∞ at zero, and NaN below."""
    if not (any_lane(x < _SMALLEST_NORMAL) or any_nan(0 * x)):
        return _log_of_normal(x)
    is_tiny = x < _SMALLEST_NORMAL
    shift = where(is_tiny, _TINY_SHIFT * special.LOG_2, 0)
    of_finite = _log_of_normal(where(is_tiny, x * 2.0**_TINY_SHIFT, x)) - shift
    return where(x > 0, where(x < math.inf, of_finite, x), where(x == 0, -math.inf, math.nan))


@stage
def _log_of_normal(x: Lanes) -> Lanes:
    """With x = 2ᵏ m and m near 1, it is k log 2 + 2 atanh((m − 1) / (m + 1))."""
    m = mantissa(x)
    halvings = floor(m * math.sqrt(0.5))  # 1 if m is above √2, and otherwise 0
    m -= 0.5 * halvings * m
    return (exponent(x) + halvings) * special.LOG_2 + _twice_atanh((m - 1) / (m + 1))


@stage
def log1p(x: Lanes) -> Lanes:
    """Return log(1 + x), corrected for the rounding error of that sum (Goldberg 1991)."""
    rounded = 1 + x
    correction = (x - (rounded - 1)) / rounded
    return log(rounded) + where(correction == correction, correction, 0)


@stage
def _twice_atanh(x: Lanes) -> Lanes:
    return x * polynomial(x * x, special.ATANH_SERIES)


@stage
def expm1(x: Lanes) -> Lanes:
    return where(maximum(x, -x) < _EXPM1_LIMIT, x * polynomial(x, _EXPM1_SERIES), exp(x) - 1)


@stage
def expit(x: Lanes) -> Lanes:
    small = exp(minimum(x, -x))
    return where(x < 0, small, 1) / (1 + small)


@stage
def logaddexp(a: Lanes, b: Lanes) -> Lanes:
    distance = where(a == b, 0, maximum(a - b, b - a))  # equal infinities have no difference
    return maximum(a, b) + log1p(exp(-distance))


@stage
def normal_tail(x: Lanes) -> tuple[Lanes, Lanes]:
    """Return the Mills ratio (1 − Φ) / φ at |x|, and the density φ(x)."""
    size = maximum(x, -x)
    ratio = polynomial(1 - 2 * _PIVOT / (size + _PIVOT), _MILLS) / (1 + size)
    return ratio, exp(-0.5 * x * x) * (1 / math.sqrt(2 * math.pi))


@stage
def log_ndtr(x: Lanes, mills_ratio: Lanes, density: Lanes) -> Lanes:
    """Return log Φ(x), given `normal_tail(x)`."""
    # One logarithm serves both tails. In the upper, its argument is corrected as in `log1p`.
    tail = mills_ratio * density
    rounded = 1 - tail
    logarithm = log(where(x < 0, mills_ratio * (1 / math.sqrt(2 * math.pi)), rounded))
    return logarithm - where(x < 0, 0.5 * x * x, (tail + (rounded - 1)) / rounded)


@stage
def ndtri(p: Lanes) -> Lanes:
    """Return Φ⁻¹(p)."""
    tail = minimum(p, 1 - p)
    argument = sqrt(-log(tail)) - 5
    far = polynomial(argument, _FAR_NUMERATOR) / polynomial(argument, _FAR_DENOMINATOR)
    far = where(tail == 0, splat(math.inf), far)
    return where(tail > _FAR_TAIL, special.normal_quantile(p), where(p < 0.5, -far, far))


@stage
def polygamma(order: int, x: float) -> float:
    """Return the digamma function of one number if `order` is 0, and the trigamma if it is 1."""
    y = 1 - x if x <= 0 else x
    value = 0.0
    while y < _ASYMPTOTIC:
        value += 1 / (y * y) if order else -1 / y
        y += 1
    value += (1 + 0.5 / y) / y if order else math.log(y) - 0.5 / y
    power = 1 / y if order else 1.0
    for k in range(len(_BERNOULLI)):
        power /= y * y
        value += _BERNOULLI[k] * power * (1 if order else -0.5 / (k + 1))
    if not x <= 0:
        return value
    angle = math.pi * (x - np.rint(x))  # by reflection
    return (math.pi / math.sin(angle)) ** 2 - value if order else value - math.pi / math.tan(angle)
