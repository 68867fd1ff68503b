"""Standard errors where the probability has a kink in a latent, against quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from adaptive_rtr import densities
from adaptive_rtr.custom.line_tests import has_kinks_in_latents
from adaptive_rtr.custom.probe import Probe
from adaptive_rtr.custom.problem import Problem
from rtr_logit import ChoiceData, MixedLogit

from .common import START, fit_panel, panel, poisson, untraceable


def exact_errors(loglike, params, table, step):
    """The standard errors from a fine midpoint rule. The step spans many of its nodes."""
    nodes = np.linspace(-6, 6, 1200)
    rows = {name: table[[name]].to_numpy() for name in table}

    def total(x):
        values = loglike(dict(zip(params.index, x, strict=True)), rows, [nodes])
        by_group = values.reshape(table.id.nunique(), -1, len(nodes)).sum(axis=1)
        return special.logsumexp(by_group - nodes**2 / 2, axis=1).sum()

    hessian = np.zeros((len(params), len(params)))
    for i, j in zip(*np.tril_indices(len(params)), strict=True):
        a, b = step * np.eye(len(params))[[i, j]]
        corners = [
            total(params + a + b),
            total(params + a - b),
            total(params - a + b),
            total(params - a - b),
        ]
        hessian[i, j] = hessian[j, i] = np.dot(corners, [1, -1, -1, 1]) / (4 * step**2)
    return np.sqrt(np.diag(np.linalg.inv(-hessian)))


def censored(params, rows, z):
    coefficient = np.maximum(0, params["x"] + params["sd.x"] * z[0])
    return densities.binomial(rows["y"], 1, coefficient * rows["x"])


@pytest.fixture(scope="module")
def choices():
    rng, ids = np.random.default_rng(0), np.repeat(np.arange(300), 8)
    x, taste = 1.5 * rng.normal(size=len(ids)), np.maximum(0, rng.normal(0.5, 1.2, 300))[ids]
    return pd.DataFrame(
        {"id": ids, "x": x, "y": 1 * (rng.random(len(x)) < special.expit(taste * x))}
    )


@pytest.mark.parametrize("kind", ["traced", "differenced", "built in"])
def test_a_censored_coefficient(choices, kind):
    if kind == "built in":
        wide = choices.assign(x_0=0, x_1=choices.x).drop(columns="x")
        data = ChoiceData.from_wide(wide, choice="y", person="id")
        fit = MixedLogit("x", data, random={"x": "censored_normal"}).fit()
    else:
        loglike = censored if kind == "traced" else untraceable(censored)
        fit = fit_panel(loglike, {"x": 0, "sd.x": 1}, choices)
    assert fit.converged
    np.testing.assert_allclose(
        fit.bse, exact_errors(censored, fit.params, choices, 0.03), rtol=0.08
    )


def test_a_median_regression_with_a_random_intercept():
    def laplace(params, rows, z):
        mean = params["const"] + params["slope"] * rows["x"] + params["sd"] * z[0]
        return -abs(rows["level"] - mean) / params["s"] - np.log(2 * params["s"])

    table = panel(200)
    fit = fit_panel(laplace, START | {"s": 1}, table)
    assert fit.converged
    np.testing.assert_allclose(fit.bse, exact_errors(laplace, fit.params, table, 0.02), rtol=0.15)


def ordered(params, rows, z):
    return densities.ordered_probit(1 + rows["y"].clip(max=2), 3 * params["sd"] * z[0], [-1, 1])


@pytest.mark.parametrize(
    ("loglike", "expected"),
    [(poisson, False), (ordered, False), (lambda p, rows, z: poisson(p, rows, abs(z)), True)],
)
def test_only_a_kink_is_taken_for_one(loglike, expected):
    options = dict.fromkeys(["groups", "score", "bounds", "weights"])
    problem = Problem.checked(loglike, START, panel(), dimensions=1, **options)
    probe = Probe(problem.functions, problem.table, 1, problem.bounds)
    assert has_kinks_in_latents(probe, problem.start) is expected
