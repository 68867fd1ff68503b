"""Starts from which the data could be explained only by extreme latents."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import adaptive_rtr as ar
from adaptive_rtr.custom.warm_start import typical_centre

from .random_intercept import ROWS, TRUTH, X, Y, likelihood_of, probe_of


def fit(loglike, start, y, **options):
    table = pd.DataFrame({"group": np.repeat(range(len(y)), y.shape[1]), "y": y.ravel()})
    return ar.fit_likelihood(loglike, start, table, groups="group", dimensions=1, **options)


def poisson(params, rows, z):
    log_rate = params["const"] + params["sd"] * z[0]
    return rows["y"] * log_rate - np.exp(log_rate) - special.gammaln(rows["y"] + 1)


def poisson_score(params, rows, z):
    residual = rows["y"] - np.exp(params["const"] + params["sd"] * z[0])
    return {"const": residual, "sd": residual * z[0]}


def poisson_maximum(y):
    """By a grid around each group's own maximum."""
    total, periods = y.sum(axis=1, keepdims=True), y.shape[1]
    log_rates = np.log(total / periods) + np.linspace(-10, 10, 401) / np.sqrt(total)
    terms = total * (log_rates - np.log(total / periods)) - periods * np.exp(log_rates) + total

    def loss(x):
        return -special.logsumexp(terms + stats.norm.logpdf(log_rates, x[0], abs(x[1])), 1).sum()

    return optimize.minimize(loss, [log_rates.mean(), 1], method="Nelder-Mead").x


@pytest.mark.parametrize(
    ("level", "score"), [(4.5, None), (6, None), (6, poisson_score), (9, None)]
)
@pytest.mark.usefixtures("derivatives")
def test_large_counts_from_a_start_of_zero(level, score):
    rng = np.random.default_rng(1)
    y = rng.poisson(np.exp(level + 0.5 * rng.normal(size=(30, 1))), (30, 5))
    found = fit(poisson, {"const": 0, "sd": 1}, y, score=score)
    assert found.converged
    assert found.params.to_numpy() == pytest.approx(poisson_maximum(y), abs=0.02)


@pytest.mark.parametrize(("unit", "mean"), [(1, 3400), (1, 0), (1000, 0)])
@pytest.mark.usefixtures("derivatives")
def test_weights_in_grams_and_milligrams(unit, mean):
    rng = np.random.default_rng(2)
    y = unit * (3400 + 400 * rng.normal(size=(30, 1)) + 300 * rng.normal(size=(30, 6)))

    def loglike(params, rows, z):
        residual = rows["y"] - params["mean"] - params["sd"] * z[0]
        return -0.5 * (residual / np.exp(params["log_noise"])) ** 2 - params["log_noise"]

    found = fit(loglike, {"mean": mean, "sd": 1, "log_noise": 0}, y)
    within = y.var(axis=1, ddof=1).mean()
    exact = np.array([y.mean(), np.sqrt(y.mean(axis=1).var() - within / 6), np.log(within) / 2])
    assert found.converged and (np.abs(found.params - exact) < 0.15 * found.bse).all()


@pytest.mark.parametrize("shift", [0, 50])
def test_the_typical_centre_is_that_of_the_normal_posterior(shift):
    const, slope, sd = start = TRUTH - [shift, 0, 0]
    centres = sd * (Y - const - slope * X).sum(axis=1) / (1 + ROWS * sd**2)
    found = typical_centre(likelihood_of(probe_of()).kernel, start)
    assert found == pytest.approx(np.median(np.abs(centres)), rel=0.1)
