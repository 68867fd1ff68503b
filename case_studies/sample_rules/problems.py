"""Sixteen noisy problems, in pairs of like kind. The first of a pair tunes, the second reports."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

Array = np.ndarray


class Problem(NamedTuple):
    #: Returns values and gradients.
    fun: Callable[..., Any]
    #: None if the integrand has kinks.
    hess: Callable[..., Any] | None
    sampler: Callable[..., Any]
    x0: Array


def regression(
    size: int,
    outcome: Callable[[np.random.Generator, Array], Array],
    loss: Callable[[Array, Array], tuple[Array, ...]],
    *,
    condition: float = 10.0,
    start: float = 0.0,
    smooth: bool = True,
) -> Problem:
    """The loss of a linear index. `loss(index, y)` gives its value and its derivatives."""
    rotation = stats.ortho_group.rvs(size, random_state=size)
    mixing = np.geomspace(1, condition**-0.5, size)[:, None] * rotation
    truth = np.linalg.solve(mixing, np.resize([1.5, -1.0, 0.5], size) / np.sqrt(size))

    def sampler(rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        regressors = rng.normal(size=(n, size)) @ mixing
        return regressors, outcome(rng, regressors @ truth)

    def fun(x: Array, draws: tuple[Array, Array]) -> tuple[Array, Array]:
        value, slope, *_ = loss(draws[0] @ x, draws[1])
        return value, slope[:, None] * draws[0]

    def hess(x: Array, draws: tuple[Array, Array]) -> Array:
        return (draws[0].T * loss(draws[0] @ x, draws[1])[2]) @ draws[0] / len(draws[0])

    return Problem(fun, hess if smooth else None, sampler, np.full(size, start))


def tilted(
    value: Callable[..., Any], gradient: Callable[..., Any], x0: Any, spread: float
) -> Problem:
    """A classical test function plus a random linear term."""

    def hess(x: Array, draws: Array) -> Array:
        return np.array([gradient(x + 1e-20j * unit).imag / 1e-20 for unit in np.eye(x.size)])

    return Problem(
        lambda x, tilt: (value(x) + tilt @ x, gradient(x) + tilt),
        hess,
        lambda rng, n: spread * rng.normal(size=(n, len(x0))),
        np.array(x0, dtype=float),
    )


def _normal_errors(rng: np.random.Generator, index: Array) -> Array:
    return index + rng.normal(size=index.size)


def _t_errors(rng: np.random.Generator, index: Array) -> Array:
    return index + rng.standard_t(2.5, size=index.size)


def _binary(rng: np.random.Generator, index: Array) -> Array:
    return np.where(rng.logistic(size=index.size) < 2 * index, 1.0, -1.0)


def _logistic(u: Array, y: Array) -> tuple[Array, ...]:
    miss = special.expit(-y * u)
    return np.logaddexp(0, -y * u), -y * miss, miss * (1 - miss)


def _poisson(u: Array, y: Array) -> tuple[Array, ...]:
    mean = np.exp(u)
    return mean - y * u, mean - y, mean


def _gamma(u: Array, y: Array) -> tuple[Array, ...]:
    ratio = y * np.exp(-u)
    return u + ratio, 1 - ratio, ratio


def _pseudo_huber(u: Array, y: Array) -> tuple[Array, ...]:
    root = np.hypot(1, u - y)
    return root, (u - y) / root, root**-3


def _cauchy(u: Array, y: Array) -> tuple[Array, ...]:
    spread = 1 + (u - y) ** 2
    return np.log(spread), 2 * (u - y) / spread, 2 * (2 - spread) / spread**2


def _phase(u: Array, y: Array) -> tuple[Array, ...]:
    return (u**2 - y) ** 2 / 4, (u**2 - y) * u, 3 * u**2 - y


def _quartic(u: Array, y: Array) -> tuple[Array, ...]:
    square = (u - y) ** 2
    return square**2 / 4, square * (u - y), 3 * square


def _quantile(u: Array, y: Array) -> tuple[Array, ...]:
    slope = (u > y) - 0.75
    return slope * (u - y), slope


def _hinge(u: Array, y: Array) -> tuple[Array, ...]:
    return np.maximum(1 - y * u, 0), -y * (y * u < 1)


def _beale(x: Array) -> tuple[Array, Array]:
    powers = np.arange(1, 4)
    residuals = np.array([1.5, 2.25, 2.625]) - x[0] * (1 - x[1] ** powers)
    slopes = np.array([x[1] ** powers - 1, x[0] * powers * x[1] ** (powers - 1)])
    return residuals @ residuals, 2 * slopes @ residuals


def _wood(x: Array) -> tuple[Array, Array]:
    a, b, c, d = x
    first, second, both, gap = b - a**2, d - c**2, b + d - 2, b - d
    value = 100 * first**2 + (1 - a) ** 2 + 90 * second**2 + (1 - c) ** 2 + 10 * both**2
    return value + gap**2 / 10, np.array(
        [
            -400 * a * first - 2 * (1 - a),
            200 * first + 20 * both + gap / 5,
            -360 * c * second - 2 * (1 - c),
            180 * second + 20 * both - gap / 5,
        ]
    )


def _newsvendor(x: Array, demand: Array) -> tuple[Array, Array]:
    prices = np.array([4.0, 6.0, 10.0])
    return (3 * x - prices * np.minimum(x, demand)).sum(axis=1), 3 - prices * (demand > x)


def _shortfall(x: Array, returns: Array) -> tuple[Array, Array]:
    """The mean of a portfolio's worst tenth of losses. x[0] is the threshold; x[1:] are weights."""
    excess_returns = returns[:, 1:] - returns[:, :1]
    over = -returns[:, 0] - excess_returns @ x[1:] - x[0]
    tail = 10.0 * (over > 0)
    return x[0] + tail * over, np.column_stack([1 - tail, -tail[:, None] * excess_returns])


PAIRS: list[dict[str, Problem]] = [
    {
        "logistic": regression(8, _binary, _logistic),
        "poisson": regression(6, lambda rng, u: rng.poisson(np.exp(u)), _poisson),
    },
    {
        "ill-conditioned quartic": regression(10, _normal_errors, _quartic, condition=1e4),
        "ill-conditioned logistic": regression(10, _binary, _logistic, condition=1e4),
    },
    {
        "pseudo-huber, t errors": regression(5, _t_errors, _pseudo_huber, start=3),
        "gamma, lognormal errors": regression(
            5, lambda rng, u: np.exp(_normal_errors(rng, u)), _gamma, start=1
        ),
    },
    {
        "phase retrieval": regression(6, lambda rng, u: _normal_errors(rng, u**2), _phase, start=1),
        "cauchy loss, t errors": regression(6, _t_errors, _cauchy, start=3),
    },
    {
        "rosenbrock": tilted(optimize.rosen, optimize.rosen_der, [-1.2, 1], 0.5),
        "wood": tilted(lambda x: _wood(x)[0], lambda x: _wood(x)[1], [-3, -1, -3, -1], 0.5),
    },
    {
        "beale": tilted(lambda x: _beale(x)[0], lambda x: _beale(x)[1], [1, 1], 0.1),
        "chained rosenbrock": tilted(optimize.rosen, optimize.rosen_der, np.zeros(6), 0.1),
    },
    {
        "quantile": regression(4, _t_errors, _quantile, smooth=False),
        "hinge": regression(4, _binary, _hinge, smooth=False),
    },
    {
        "shortfall": Problem(
            _shortfall,
            None,
            lambda rng, n: rng.normal([0.1, 0.2, 0.3], [1, 2, 3], (n, 3)),
            np.zeros(3),
        ),
        "newsvendor": Problem(
            _newsvendor, None, lambda rng, n: rng.gamma(4, [5, 25, 10], (n, 3)), np.zeros(3)
        ),
    },
]
TUNING, REPORTED = (dict(half) for half in zip(*(pair.items() for pair in PAIRS), strict=True))
