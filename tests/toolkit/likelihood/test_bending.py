"""Bent proposals: their fit, and the weights of their draws."""

from dataclasses import replace

import numpy as np
import pytest
from statsmodels.tools.numdiff import approx_fprime

from adaptive_rtr.compiled.latents import latents
from adaptive_rtr.likelihood.bending import Bend, fit_bend
from adaptive_rtr.likelihood.proposals import Proposals

from .random_intercept import TRUTH, simulation_of

LOG_LOADINGS, BEND = np.array([[0.6, 0.3, 0.0]]), np.array([[0.5], [-1.0], [2.0]])


def ridge(count, bend=BEND, log_loadings=LOG_LOADINGS):
    straight = np.random.default_rng(0).normal(size=(3, count)) * [[1], [0.2], [0.1]]
    logs = log_loadings @ straight
    return (straight + bend @ (np.expm1(logs) - logs))[None], np.full((1, count), 1 / count)


def bent_draws(count, tails, widths, log_mean, rotation=None):
    """Return the latents and log-weights of one group's draws from a proposal with `BEND`."""
    proposals = replace(
        Proposals.population(1, 3, 3),
        defensive=np.array([0.25]),
        tails=np.array([tails]),
        root=np.diag(widths)[None],
        bend=BEND[None],
        log_loadings=LOG_LOADINGS[None],
        log_means=np.array([[log_mean]]),
    )
    if rotation is not None:
        proposals = proposals.rotated(rotation)
    sample = simulation_of(sampling="sobol").sample.shared
    kernel = replace(sample.kernel, dimensions=3)
    sample = replace(sample, kernel=kernel, proposals=proposals, anchor=TRUTH)
    return latents(sample.draws(None, np.arange(1), np.array([count])), np.arange(1), 3)


def test_the_bend_of_a_ridge_is_found():
    found = fit_bend(*ridge(4000), LOG_LOADINGS)
    np.testing.assert_allclose(found.bend[0], BEND, atol=0.08)
    assert abs(LOG_LOADINGS @ found.bend[0]).max() < 1e-14


def test_a_normal_posterior_is_not_bent():
    assert not fit_bend(*ridge(4000, 0 * BEND), LOG_LOADINGS).bend.any()


@pytest.mark.parametrize("size", [0, 1e-12, 1e-7, 1e-4])
def test_a_lognormal_that_hardly_varies_gets_no_huge_bend(size):
    draws = np.random.default_rng(1).normal(size=(500, 3, 32))
    found = fit_bend(draws, np.full((500, 32), 1 / 32), size * LOG_LOADINGS)
    assert abs(found.bend).max() < 1e3


def test_the_straightened_gradient_is_that_of_finite_differences():
    def log_density(y):
        log_ratio = LOG_LOADINGS @ y - 0.2
        return -np.sum((y + BEND @ (np.expm1(log_ratio) - log_ratio)) ** 4) / 4

    x = np.array([0.9, -0.4, 1.3])
    bend = Bend(BEND[None], LOG_LOADINGS[None], np.array([[0.2]]))
    y, gradient = bend.straightened(np.r_[x, -(x**3)][None, :, None]).reshape(2, 3)
    assert log_density(y) == pytest.approx(-np.sum(x**4) / 4)
    np.testing.assert_allclose(gradient, approx_fprime(y, log_density, centered=True), rtol=1e-6)


@pytest.mark.parametrize("rotation", [np.eye(3), np.linalg.qr(np.vander([1, 2, 3]))[0]])
def test_weighted_draws_of_a_bent_proposal_have_the_moments_of_the_population(rotation):
    z, log_weight = bent_draws(2**17, 0.05, [1.0, 0.5, 0.4], 0.2, rotation)
    z, weight = z[:, 0], np.exp(log_weight[0]) / 2**17
    assert weight.sum() == pytest.approx(1, abs=0.005)
    np.testing.assert_allclose(z @ weight, 0, atol=0.01)
    np.testing.assert_allclose(z * weight @ z.T, np.eye(3), atol=0.02)
    # Without the weights, the last latent has the bend's mean: 2 E[h(u)] for most of the draws.
    assert (rotation.T @ z)[2].mean() > 0.2


def test_bent_draws_stay_where_a_lognormal_cannot_overflow():
    z, log_weight = bent_draws(4096, 0.15, [3.0, 3.0, 3.0], 0.0)
    is_limited = (abs(z) == 40).any(axis=0)
    assert abs(z).max() == 40
    assert not np.exp(log_weight[is_limited]).any()
