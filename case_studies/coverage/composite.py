"""Problems with constraints or an `outer`, each with its minimizer from a closed form."""

import numpy as np
from scipy import optimize, stats

import adaptive_rtr as ar

RETURNS = np.array([0.04, 0.07, 0.10, -0.05])
RISKS = np.array([0.10, 0.18, 0.30, 0.20])
COVARIANCE = (0.3 + 0.7 * np.eye(4)) * np.outer(RISKS, RISKS)
AVERSION, TAIL, LOSS = 4.0, 0.1, 0.15
INVESTED = optimize.LinearConstraint(np.ones(4), 1, 1)


def returns(rng, n):
    return RETURNS + rng.normal(size=(n, 4)) @ np.linalg.cholesky(COVARIANCE).T


def frontier(aversion, assets=3):
    """The weights with the best mean less aversion × half the variance, on the first assets."""
    inverse = np.linalg.inv(COVARIANCE[:assets, :assets])
    gain, safe = inverse @ RETURNS[:assets] / aversion, inverse.sum(axis=1)
    return np.r_[gain + (1 - gain.sum()) * safe / safe.sum(), np.zeros(4 - assets)]


def within_loss(spreads):
    """The best weights whose mean loss, plus so many of its standard deviations, is LOSS."""

    def excess(aversion):
        weights = frontier(aversion)
        return spreads * np.sqrt(weights @ COVARIANCE @ weights) - RETURNS @ weights - LOSS

    return frontier(optimize.brentq(excess, 0.5, 100))


def shortfall(x, draws):
    """Its mean is the conditional value at risk where x[4] is the value at risk."""
    return x[4] + np.maximum(-draws @ x[:4] - x[4], 0) / TAIL


def moments(x, z):
    """The mean and mean square of a lognormal, and the mean of its log."""
    logs = x[0] + x[1] * z
    return np.column_stack([np.exp(logs), np.exp(2 * logs), logs])


QUANTILE = stats.norm.isf(TAIL)
AT_CVAR = within_loss(stats.norm.pdf(QUANTILE) / TAIL)
VAR = QUANTILE * np.sqrt(AT_CVAR @ COVARIANCE @ AT_CVAR) - RETURNS @ AT_CVAR
OBSERVED = np.array([np.exp(0.2 + 0.4**2 / 2), np.exp(0.4 + 2 * 0.4**2), 0.2])
LONG_ONLY = {"x0": np.full(4, 0.25), "sampler": returns, "bounds": [(0, 1)] * 4}

CASES = {
    "long-only portfolio": (
        LONG_ONLY | {"fun": lambda x, r: np.exp(-AVERSION * r @ x), "constraints": INVESTED},
        frontier(AVERSION),
    ),
    "CVaR limit": (
        {
            "fun": lambda x, r: -r @ x[:4],
            "x0": [0.25] * 4 + [0],
            "sampler": returns,
            "bounds": [(0, 1)] * 4 + [(None, None)],
            "constraints": [
                optimize.LinearConstraint([1, 1, 1, 1, 0], 1, 1),
                ar.ExpectationConstraint(shortfall, ub=LOSS),
            ],
        },
        np.r_[AT_CVAR, VAR],
    ),
    "chance constraint": (
        LONG_ONLY
        | {
            "fun": lambda x, r: -r @ x,
            "constraints": [
                INVESTED,
                ar.ExpectationConstraint(lambda x, r: -r @ x > LOSS, ub=TAIL),
            ],
        },
        within_loss(QUANTILE),
    ),
    "simulated moments": (
        {
            "fun": moments,
            "x0": [0, 0.8],
            "sampler": stats.norm(),
            "outer": lambda x, means: np.sum((means - OBSERVED) ** 2),
            "bounds": [(None, None), (0, None)],
        },
        np.array([0.2, 0.4]),
    ),
    # The cost rate of replacing a part at age x: 1 if planned, and 5 at a failure.
    "ratio, with jumps": (
        {
            "fun": lambda x, life: np.column_stack([1 + 4 * (life < x[0]), np.minimum(life, x[0])]),
            "x0": [1.0],
            "sampler": stats.weibull_min(2),
            "outer": lambda x, means: means[0] / means[1],
            "bounds": [(0.01, None)],
        },
        np.array(
            [
                optimize.brentq(
                    lambda x: (
                        x * np.pi**0.5 * (2 * stats.norm.cdf(x * 2**0.5) - 1)
                        + np.expm1(-x * x)
                        - 0.25
                    ),
                    0.1,
                    2,
                )
            ]
        ),
    ),
    "Sharpe ratio": (
        LONG_ONLY
        | {
            "fun": lambda x, r: np.column_stack([r @ x, (r @ x) ** 2]),
            "outer": lambda x, means: -means[0] / np.sqrt(means[1] - means[0] ** 2),
            "constraints": INVESTED,
        },
        np.r_[(best := np.linalg.solve(COVARIANCE[:3, :3], RETURNS[:3])) / best.sum(), 0],
    ),
}
