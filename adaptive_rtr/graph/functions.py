"""Functions of nodes that are written in the primitive operations, under NumPy's and SciPy's names.

Each takes nodes and returns a node. A condition is 1 or 0.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce

from .nodes import Node
from .operations import JUMPS

#: Whole powers up to this are repeated products, which are quicker than the general power.
LARGEST_MULTIPLIED_POWER = 8
#: (exp(x) − 1) / x is a Taylor series for |x| below this. Beyond, the quotient's second derivative
#: loses under three digits.
SERIES_LIMIT = 0.2
#: The series has this many terms, which gives its second derivative to full precision.
SERIES_TERMS = 13
#: The shift in a log-sum-exp is kept below this in size, so that infinite terms do not give NaN.
LARGEST_SHIFT = 1e300


def where(condition: Node, chosen: Node, otherwise: Node) -> Node:
    """Return one of two values. The other has no effect, even if it is NaN."""
    condition = truth(condition)
    return condition.times(chosen) + (1 - condition).times(otherwise)


def truth(x: Node) -> Node:
    """Return 1 where x is not zero, and 0 where it is."""
    is_condition = x.operation in JUMPS - {"floor"} or x.operation == "below"
    return x if is_condition else logical_not(logical_not(x))


def logical_not(x: Node) -> Node:
    return x.apply("equal", 0)


def maximum(a: Node, b: Node) -> Node:
    """Return the larger. On a tie with a constant, the derivative is that of the other."""
    return b.apply("maximum", a) if a.operation == "constant" else a.apply("maximum", b)


def minimum(a: Node, b: Node) -> Node:
    return -maximum(-a, -b)


def absolute(x: Node) -> Node:
    """Return |x|. At zero it has the derivative from the right, so that a fit can start there."""
    return maximum(x, -x)


def power(base: Node, exponent: Node) -> Node:
    if exponent.operation == "constant":
        if exponent.value == 0.5:
            return base.apply("sqrt")
        if exponent.value.is_integer() and abs(exponent.value) <= LARGEST_MULTIPLIED_POWER:
            product = math.prod([base] * int(abs(exponent.value)), start=base.graph.one)
            return product if exponent.value >= 0 else 1 / product
    return base.apply("power", exponent)


def total(terms: Sequence[Node]) -> Node:
    return reduce(Node.__add__, terms)


def logsumexp(terms: Sequence[Node]) -> Node:
    """Return log Σ exp(term), without overflow."""
    limit = terms[0].graph.constant(LARGEST_SHIFT)
    shift = minimum(reduce(maximum, [*terms, -limit]), limit).apply("stop_gradient")
    return shift + total([(each - shift).apply("exp") for each in terms]).apply("log")


def boxcox(log_x: Node, exponent: Node) -> Node:
    """Return (x ** exponent − 1) / exponent from log x. It is smooth through an exponent of 0."""
    argument = log_x.times(exponent)
    series = log_x.graph.zero
    for k in range(SERIES_TERMS, 0, -1):
        series = series.times(argument) + 1 / math.factorial(k)
    is_small = absolute(argument).apply("below", SERIES_LIMIT)
    return where(is_small, log_x * series, argument.apply("expm1") / exponent)


def _betaln(a: Node, b: Node) -> Node:
    return a.apply("gammaln") + b.apply("gammaln") - (a + b).apply("gammaln")


def _primitive(operation: str) -> Callable[..., Node]:
    return lambda first, *others: first.apply(operation, *others)


_AS_THEY_ARE = (
    "negative add subtract multiply divide sqrt exp expm1 log log1p logaddexp expit sin cos arctan "
    "arcsinh tanh erf ndtr log_ndtr ndtri gammaln floor less less_equal equal"
)

#: Every function that acts on each element alone, by the name of its ufunc.
ELEMENTWISE: dict[str, Callable[..., Node]] = {
    **{name: _primitive(name) for name in _AS_THEY_ARE.split()},
    "positive": lambda x: x,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "power": power,
    "float_power": power,
    "absolute": absolute,
    "fabs": absolute,
    "maximum": maximum,
    "minimum": minimum,
    "hypot": lambda a, b: (a * a + b * b).apply("sqrt"),
    "exp2": lambda x: (x * math.log(2)).apply("exp"),
    "log2": lambda x: x.apply("log") / math.log(2),
    "log10": lambda x: x.apply("log") / math.log(10),
    "tan": lambda x: x.apply("sin") / x.apply("cos"),
    "sinh": lambda x: 0.5 * (x.apply("expm1") - (-x).apply("expm1")),
    "cosh": lambda x: 0.5 * (x.apply("exp") + (-x).apply("exp")),
    "arctanh": lambda x: 0.5 * (x.apply("log1p") - (-x).apply("log1p")),
    # Comparisons, logic and steps
    "greater": lambda a, b: b.apply("less", a),
    "greater_equal": lambda a, b: b.apply("less_equal", a),
    "not_equal": lambda a, b: logical_not(a.apply("equal", b)),
    "logical_not": logical_not,
    "logical_and": lambda a, b: truth(truth(a) * truth(b)),
    "logical_or": lambda a, b: truth(truth(a) + truth(b)),
    "logical_xor": lambda a, b: truth(truth(a) - truth(b)),
    "isnan": lambda x: logical_not(x.apply("equal", x)),
    "isinf": lambda x: absolute(x).apply("equal", math.inf),
    "isfinite": lambda x: absolute(x).apply("less", math.inf),
    "sign": lambda x: (-x).apply("less", 0) - x.apply("less", 0),
    "ceil": lambda x: -(-x).apply("floor"),
    # scipy.special
    "log_expit": lambda x: -(-x).apply("logaddexp", 0),
    "logit": lambda p: p.apply("log") - (-p).apply("log1p"),
    "xlogy": lambda x, y: x.times(y.apply("log")),
    "xlog1py": lambda x, y: x.times(y.apply("log1p")),
    "erfc": lambda x: 2 * (x * -math.sqrt(2)).apply("ndtr"),
    "erfcx": lambda x: math.sqrt(2 / math.pi) / (x * -math.sqrt(2)).apply("inverse_mills_ratio"),
    "loggamma": lambda x: x.apply("gammaln"),
    "gamma": lambda x: x.apply("gammaln").apply("exp") * _sign_of_gamma(x),
    "betaln": _betaln,
    "beta": lambda a, b: (
        _betaln(a, b).apply("exp") * (_sign_of_gamma(a) * _sign_of_gamma(b) * _sign_of_gamma(a + b))
    ),
    "exprel": lambda x: boxcox(x.graph.one, x),
    "boxcox": lambda x, exponent: boxcox(x.apply("log"), exponent),
    "boxcox1p": lambda x, exponent: boxcox(x.apply("log1p"), exponent),
}


def _sign_of_gamma(x: Node) -> Node:
    """Γ(x) has the sign of sin πx where x is negative."""
    return 1 - 2 * x.apply("below", 0) * (math.pi * x).apply("sin").apply("below", 0)
