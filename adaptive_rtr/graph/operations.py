"""The primitive operations of a graph, each with its NumPy function and its partial derivatives.

An operation has one or two arguments. A comparison gives 1 or 0.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special


class Operation(NamedTuple):
    """One primitive operation."""

    function: Callable[..., Any]
    #: Given the nodes of the result and of the arguments, it returns the partial derivative in each
    #: argument. A partial may be a list of factors, where their product alone could overflow. It is
    #: None for an operation that is constant between its jumps.
    partials: Callable[..., tuple[Any, ...]] | None


def strong_product(a: Any, b: Any) -> Any:
    """Return a × b, or zero where either is zero, even if the other is infinite or NaN.

    The chain rule uses it, so that a branch which is not taken cannot spoil a derivative.
    """
    return np.where((a == 0) | (b == 0), 0.0, a * b)


def inverse_mills_ratio(x: Any) -> Any:
    """Return φ(x) / Φ(x), which is the derivative of log Φ(x)."""
    return math.sqrt(2 / math.pi) / special.erfcx(-x / math.sqrt(2))


def _as_number(comparison: Callable[..., Any]) -> Callable[..., Any]:
    return lambda a, b: comparison(a, b) * 1.0


def _normal_density(x: Any) -> Any:
    return (-0.5 * (x * x)).apply("exp") * (1 / math.sqrt(2 * math.pi))


def _of_maximum(result: Any, a: Any, b: Any) -> tuple[Any, Any]:
    """On a tie, the derivative is that of the first argument."""
    is_second = a.apply("below", b)
    return 1 - is_second, is_second


def _of_logaddexp(result: Any, a: Any, b: Any) -> tuple[Any, Any]:
    difference = a - b
    return difference.apply("expit"), (-difference).apply("expit")


def _of_power(result: Any, base: Any, exponent: Any) -> tuple[Any, Any]:
    return exponent.times(base.apply("power", exponent - 1)), result.times(base.apply("log"))


def _not_needed(result: Any, x: Any) -> tuple[Any]:
    raise NotImplementedError(f"{result.operation} arises only in second derivatives")


OPERATIONS: dict[str, Operation] = {
    "negative": Operation(np.negative, lambda y, a: (-1,)),
    "add": Operation(np.add, lambda y, a, b: (1, 1)),
    "subtract": Operation(np.subtract, lambda y, a, b: (1, -1)),
    "multiply": Operation(np.multiply, lambda y, a, b: (b, a)),
    "strong_product": Operation(strong_product, lambda y, a, b: (b, a)),
    "divide": Operation(np.divide, lambda y, a, b: (1 / b, [1 / b, -y])),
    "power": Operation(np.power, _of_power),
    "sqrt": Operation(np.sqrt, lambda y, x: (0.5 / y,)),
    "maximum": Operation(np.maximum, _of_maximum),
    "exp": Operation(np.exp, lambda y, x: (y,)),
    "expm1": Operation(np.expm1, lambda y, x: (x.apply("exp"),)),
    "log": Operation(np.log, lambda y, x: (1 / x,)),
    "log1p": Operation(np.log1p, lambda y, x: (1 / (1 + x),)),
    "logaddexp": Operation(np.logaddexp, _of_logaddexp),
    "expit": Operation(special.expit, lambda y, x: (y * (-x).apply("expit"),)),
    "sin": Operation(np.sin, lambda y, x: (x.apply("cos"),)),
    "cos": Operation(np.cos, lambda y, x: (-x.apply("sin"),)),
    "arctan": Operation(np.arctan, lambda y, x: (1 / (1 + x * x),)),
    "arcsinh": Operation(np.arcsinh, lambda y, x: (1 / (1 + x * x).apply("sqrt"),)),
    "tanh": Operation(
        np.tanh, lambda y, x: (4 * (2 * x).apply("expit") * (-(2 * x)).apply("expit"),)
    ),
    "erf": Operation(
        special.erf, lambda y, x: ((-(x * x)).apply("exp") * (2 / math.sqrt(math.pi)),)
    ),
    "ndtr": Operation(special.ndtr, lambda y, x: (_normal_density(x),)),
    "log_ndtr": Operation(special.log_ndtr, lambda y, x: (x.apply("inverse_mills_ratio"),)),
    "inverse_mills_ratio": Operation(inverse_mills_ratio, lambda y, x: (-y.times(x + y),)),
    "ndtri": Operation(special.ndtri, lambda y, x: (1 / _normal_density(y),)),
    "gammaln": Operation(special.gammaln, lambda y, x: (x.apply("digamma"),)),
    "digamma": Operation(special.digamma, lambda y, x: (x.apply("trigamma"),)),
    "trigamma": Operation(lambda x: special.polygamma(1, x), _not_needed),
    "floor": Operation(np.floor, None),
    "less": Operation(_as_number(np.less), None),
    "less_equal": Operation(_as_number(np.less_equal), None),
    "equal": Operation(_as_number(np.equal), None),
    # The same as "less", for a switch between two formulas that agree where they meet.
    "below": Operation(_as_number(np.less), None),
    # Its argument, for use where the final result does not depend on that argument's value.
    "stop_gradient": Operation(np.positive, None),
}
#: The operations at which an expression may jump.
JUMPS = frozenset({"floor", "less", "less_equal", "equal"})
