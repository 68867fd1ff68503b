"""Fits a random-effects Poisson model by simulation, and checks it against quadrature."""

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import adaptive_rtr as ar

from .likelihood import Panel, SimulatedLikelihood

TRUTH = pd.Series({"constant": 0.3, "first": 0.5, "second": -0.4, "sigma": 0.7})
START = [0.0, 0.0, 0.0, 1.0]
BOUNDS = [(None, None)] * 3 + [(0, None)]
NODES = 150


def simulate(people: int, periods: int = 4) -> Panel:
    rng = np.random.default_rng(1)
    regressors = np.dstack([np.ones((people, periods)), rng.normal(size=(people, periods, 2))])
    effects = TRUTH.sigma * rng.normal(size=(people, 1))
    return Panel(regressors, rng.poisson(np.exp(regressors @ TRUTH.to_numpy()[:-1] + effects)))


def by_quadrature(panel: Panel) -> optimize.OptimizeResult:
    """Gauss–Hermite with SciPy's Poisson and optimizer: it shares nothing with the simulation."""
    nodes, weights = special.roots_hermitenorm(NODES)

    def minus_loglike(x: np.ndarray) -> float:
        means = np.exp((panel.regressors @ x[:-1])[..., None] + x[-1] * nodes)
        logs = stats.poisson.logpmf(panel.counts[..., None], means).sum(axis=1)
        return -special.logsumexp(logs, b=weights / weights.sum(), axis=1).sum()

    return optimize.minimize(minus_loglike, START, bounds=BOUNDS, tol=1e-12)


def by_simulation(panel: Panel, draws: int, **options: object) -> optimize.OptimizeResult:
    objective = SimulatedLikelihood(panel)
    return ar.minimize_objective(objective, START, bounds=BOUNDS, max_samples=draws, **options)


def main() -> None:
    panel, draws = simulate(300), 8192
    exact, fit = by_quadrature(panel), by_simulation(panel, draws)
    table = pd.DataFrame(
        {
            "quadrature": [*exact.x, -exact.fun],
            "simulation": [*fit.x, -fit.fun],
            "simulation error": [*fit.x_se, fit.fun_se],
        },
        index=[*TRUTH.index, "log-likelihood"],
    )
    print(fit.message, table.round(4), sep="\n")
    fixed = by_simulation(panel, draws, sample_rule="fixed")
    print(f"Passes over the sample: {fit.work / draws:.1f}, or {fixed.work / draws:.1f} if fixed")


if __name__ == "__main__":
    main()
