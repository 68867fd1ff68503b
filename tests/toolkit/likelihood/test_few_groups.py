"""With few groups, the stated simulation error is still the real one."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import adaptive_rtr as ar

from ..test_fit_likelihood import fit_panel, panel

pytestmark = pytest.mark.filterwarnings("ignore::adaptive_rtr.FitWarning")


def crossed(rows, columns, seed):
    """A two-way table with crossed normal effects, as one group; and its exact estimates."""
    rng = np.random.default_rng(seed)
    i, j = np.repeat(range(rows), columns), rows + np.tile(range(columns), rows)
    effects = rng.normal(size=rows + columns)
    y = 5 + effects[i] + 1.5 * effects[j] + 0.5 * rng.normal(size=len(i))

    def minus_loglike(p):
        covariance = p[1] ** 2 * (i[:, None] == i) + p[2] ** 2 * (j[:, None] == j)
        covariance = covariance + p[3] ** 2 * np.eye(len(y))
        residuals = y - p[0]
        return np.linalg.slogdet(covariance)[1] + residuals @ np.linalg.solve(covariance, residuals)

    def loglike(p, rows, z):
        own = np.arange(z.shape[1])
        mean = p["m"] + p["a"] * z[rows["i"][:, 0], own] + p["b"] * z[rows["j"][:, 0], own]
        return -0.5 * ((rows["y"] - mean) / p["s"]) ** 2 - np.log(p["s"])

    def fit(seed):
        table = pd.DataFrame({"i": i, "j": j, "y": y, "all": 0})
        start, options = {"m": 5, "a": 1, "b": 1, "s": 1}, {"dimensions": rows + columns}
        return ar.fit_likelihood(loglike, start, table, groups="all", seed=seed, **options)

    return fit, np.abs(optimize.minimize(minus_loglike, [5, 1, 1.5, 0.5]).x)


@pytest.mark.parametrize(("table", "seed"), [((8, 5, 0), 2), ((10, 6, 1), 5), ((6, 7, 4), 0)])
@pytest.mark.usefixtures("derivatives")
def test_crossed_effects_are_identified_and_covered(table, seed):
    fit, exact = crossed(*table)
    found = fit(seed)
    assert found.converged
    assert (np.abs(found.params - exact) < 5 * (found.simulation_se + 1e-4)).all()
    assert (np.abs(found.params - exact) < 0.1).all()


@pytest.mark.parametrize("groups", [2, 5])
@pytest.mark.usefixtures("derivatives")
def test_each_fit_states_about_the_error_that_seeds_show(groups):
    table = panel(groups, 30, sd=1.5)
    fits = [fit_panel(table=table, draws=256, seed=seed) for seed in range(20)]
    found = np.array([[*fit.params, fit.llf] for fit in fits])
    stated = np.array([[*fit.simulation_se, fit.llf_simulation_se] for fit in fits])
    standardized = (found - np.median(found, axis=0)) / stated
    assert np.abs(standardized).max() < 4 and (standardized.std(axis=0) > 0.5).all()
