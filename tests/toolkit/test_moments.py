"""`fit_moments`, against the generalized method of moments in closed form; and `x_cov`."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import adaptive_rtr as ar

START = {"mean": 0, "sd": 1}
Y = np.random.default_rng(0).normal(1, 2, 400)


def powers(y):
    return np.column_stack([y, y**2, y**3])


def simulate(params, z):
    return powers(params["mean"] + params["sd"] * z)


def fit_normal(model=simulate, start=START, observed=None, **options):
    observed = powers(Y) if observed is None else observed
    return ar.fit_moments(model, start, options.pop("sampler", stats.norm()), observed, **options)


def exact_gmm(weights):
    def residuals(x):
        return [x[0], x[0] ** 2 + x[1] ** 2, x[0] ** 3 + 3 * x[0] * x[1] ** 2] - powers(Y).mean(
            axis=0
        )

    root = np.linalg.cholesky(weights).T
    x = optimize.least_squares(lambda x: root @ residuals(x), [1, 2]).x
    slopes = optimize.approx_fprime(x, residuals)
    sensitivity = np.linalg.solve(slopes.T @ weights @ slopes, slopes.T @ weights)
    covariance = sensitivity @ np.cov(powers(Y).T) @ sensitivity.T / len(Y)
    return x, covariance, len(Y) * residuals(x) @ weights @ residuals(x)


OPTIMAL = np.linalg.inv(np.cov(powers(Y).T))


@pytest.mark.parametrize(
    ("weighting", "matrix"),
    [
        ("optimal", OPTIMAL),
        ("diagonal", np.diag(1 / powers(Y).var(axis=0))),
        ([1e-9, 1e-10, 1e-11], np.diag([1, 0.1, 0.01])),
    ],
)
def test_agrees_with_exact_moments(weighting, matrix):
    fit, (x, covariance, _) = fit_normal(weighting=weighting), exact_gmm(matrix)
    assert fit.converged and (fit.simulation_se <= 0.11 * fit.bse).all()
    assert (abs(fit.params - x) < 4 * fit.simulation_se).all()
    np.testing.assert_allclose(fit.bse, np.diag(covariance) ** 0.5, rtol=0.05)
    test = fit.j_test()
    assert test.df == 1 and test.statistic**0.5 == pytest.approx(
        exact_gmm(OPTIMAL)[2] ** 0.5, abs=0.4
    )


@pytest.mark.slow
def test_moments_that_jump_have_the_errors_of_a_probit():
    def shares(y):
        return pd.DataFrame({"below 0": y < 0, "below 2": y < 2})

    fit = fit_normal(lambda p, z: shares(p["mean"] + p["sd"] * z).iloc[:, ::-1], observed=shares(Y))

    def solved(p):
        low, high = stats.norm.ppf(p)
        return np.array([-2 * low, 2]) / (high - low)

    observed = shares(Y).mean().to_numpy()
    slopes = optimize.approx_fprime(observed, solved)
    assert fit.converged and np.isnan(fit.j_test().pvalue)
    assert (abs(fit.params - solved(observed)) < 0.4 * fit.bse).all()
    expected = np.diag(slopes @ shares(Y).cov().to_numpy() @ slopes.T / len(Y)) ** 0.5
    np.testing.assert_allclose(fit.bse, expected, rtol=0.12)


def test_a_wrong_model_is_rejected_and_reported():
    skewed = powers(np.random.default_rng(0).gamma(4, size=2000))
    fit = fit_normal(
        observed=skewed, sampler=ar.QuasiRandom(1, transform=lambda u: stats.norm.ppf(u[:, 0]))
    )
    assert fit.j_test().pvalue < 1e-3 and fit.draws < 100 * 2000
    assert "J statistic" in str(fit.summary()) and "<table" in fit._repr_html_()
    ratio = fit.delta_method("2 * sd").iloc[0]
    assert [ratio.se, ratio.simulation_se] == pytest.approx(
        [2 * fit.bse.sd, 2 * fit.simulation_se.sd]
    )


def test_fixed_and_unidentified_parameters():
    fixed = fit_normal(bounds={"sd": (2, 2)})
    assert fixed.converged and fixed.bse.sd == 0 and fixed.j_test().df == 2

    def redundant(params, z):
        return simulate(params | {"mean": params["mean"] + params["shift"]}, z)

    with pytest.warns(ar.FitWarning, match='do not identify "mean", "shift"'):
        assert not fit_normal(redundant, START | {"shift": 0}).converged
    with pytest.warns(ar.FitWarning, match="raise max_draws"):
        assert not fit_normal(max_draws=512).converged


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"observed": powers(Y).mean(axis=0)[None]}, "a row for each observation"),
        ({"observed": powers(np.r_[Y, np.nan])}, "nan in row 400"),
        ({"observed": np.c_[Y > 0, Y <= 0, Y]}, "moments 0, 1 are constant or add up"),
        ({"observed": {"mean": 1, "square": 5}}, "not their means"),
        ({"observed": {"mean": Y, "square": Y[1:]}}, "columns of one length"),
        ({"model": lambda params, z: params["typo"]}, "simulate raised KeyError"),
        ({"observed": Y}, "1 moments cannot identify 2"),
        ({"observed": powers(Y)[:, :2]}, "a column for each of the 2 moments"),
        ({"weighting": "best"}, "weighting must be one of"),
        ({"weighting": -np.eye(3)}, "positive semidefinite"),
        ({"bounds": {"sigma": (0, 1)}}, 'unknown parameter "sigma"'),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ar.InputError, match=message):
        fit_normal(**change)


def test_x_cov_is_the_covariance_of_a_mean():
    covariance = np.array([[1, -0.6], [-0.6, 2]])
    result = ar.minimize_expectation(
        lambda x, z: ((x - z) ** 2).sum(axis=1), [1, 1], stats.multivariate_normal(cov=covariance)
    )
    np.testing.assert_allclose(result.x_cov * result.n_samples, covariance, rtol=0.05)
    np.testing.assert_allclose(np.diag(result.x_cov), result.x_se**2)
