"""exp, log and the normal distribution on `Lanes`, good to about 1e-15."""

import math

import numpy as np
from scipy.special import erfcx

from .jit import stage, stage_or
from .lanes import (
    ROUNDER,
    Lanes,
    anywhere,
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
#: Arguments of `exp` are clipped to this size, so that its results are normal numbers.
EXP_LIMIT = 700.0

# log 2 in two parts, the first short enough that its multiples are exact.
_LOG_2_HIGH = 355 / 512
_LOG_2_LOW = -2.1219444005469058e-4
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13))
_ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(10))

#: Beyond this, the normal's tail is lost in the last digit of one.
NORMAL_LIMIT = 8.0
_MILLS_PIVOT = 4.0


def _mills_ratio(t: np.ndarray) -> np.ndarray:
    """The normal's tail over its density, which is smooth in t = (z − pivot) / (z + pivot)."""
    return math.sqrt(math.pi / 2) * erfcx(_MILLS_PIVOT * (1 + t) / (1 - t) / math.sqrt(2))


_MILLS = tuple(
    np.polynomial.Chebyshev.interpolate(_mills_ratio, 17, domain=(-1, 1 / 3))
    .convert(kind=np.polynomial.Polynomial)
    .coef.tolist()
)

# The rational approximations of algorithm AS 241 (Wichura, Applied Statistics 37, 1988).
# fmt: off
_CENTRE_ABOVE = (
    3.387132872796366608, 133.14166789178437745, 1971.5909503065514427, 13731.693765509461125,
    45921.953931549871457, 67265.770927008700853, 33430.575583588128105, 2509.0809287301226727,
)
_CENTRE_BELOW = (
    1.0, 42.313330701600911252, 687.1870074920579083, 5394.1960214247511077,
    21213.794301586595867, 39307.89580009271061, 28729.085735721942674, 5226.495278852854561,
)
_TAIL_ABOVE = (
    1.42343711074968357734, 4.6303378461565452959, 5.7694972214606914055, 3.64784832476320460504,
    1.27045825245236838258, 0.24178072517745061177, 0.0227238449892691845833,
    7.7454501427834140764e-4,
)
_TAIL_BELOW = (
    1.0, 2.05319162663775882187, 1.6763848301838038494, 0.68976733498510000455,
    0.14810397642748007459, 0.0151986665636164571966, 5.475938084995344946e-4,
    1.05075007164441684324e-9,
)
# fmt: on


@stage_or(np.exp)
def exp(x: Lanes) -> Lanes:
    x = minimum(EXP_LIMIT, maximum(-EXP_LIMIT, x))
    rounded = x * (1 / LOG_2) + ROUNDER
    twos = rounded - ROUNDER
    rest = x - twos * _LOG_2_HIGH - twos * _LOG_2_LOW
    return polynomial(rest, _EXP_SERIES) * power_of_two(rounded)


@stage
def log(x: Lanes) -> Lanes:
    stretched = x * math.sqrt(2)  # centres the mantissa on 1
    near_one = mantissa(stretched) * math.sqrt(0.5)
    ratio = (near_one - 1) / (near_one + 1)
    return exponent(stretched) * LOG_2 + ratio * polynomial(ratio * ratio, _ATANH_SERIES)


@stage
def normal_distribution(z: Lanes) -> tuple[Lanes, Lanes]:
    """The share of a standard normal below z, to about 1e-14, and its density there."""
    distance = minimum(NORMAL_LIMIT, maximum(z, -z))
    density = exp(-0.5 * distance * distance) * (1 / math.sqrt(2 * math.pi))
    beyond = density * polynomial((distance - _MILLS_PIVOT) / (distance + _MILLS_PIVOT), _MILLS)
    return where(z < 0, beyond, 1 - beyond), density


@stage
def normal_quantile(u: Lanes) -> Lanes:
    """Exact for u between 1e-11 and 1 − 1e-11, which covers every kind of draw."""
    offset = u - 0.5
    inner = 0.425**2 - offset * offset
    above, below = offset * polynomial(inner, _CENTRE_ABOVE), polynomial(inner, _CENTRE_BELOW)
    if anywhere(inner < 0):
        depth = sqrt(-log(minimum(u, 1 - u))) - 1.6
        tail = polynomial(depth, _TAIL_ABOVE)
        above = where(inner < 0, where(offset < 0, -tail, tail), above)
        below = where(inner < 0, polynomial(depth, _TAIL_BELOW), below)
    return above / below
