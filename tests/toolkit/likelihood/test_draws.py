"""Sobol points, the fitting of proposals, and the allocation of draws."""

import numpy as np
from scipy.stats import qmc

from adaptive_rtr.likelihood import sobol
from adaptive_rtr.likelihood.accuracy import ErrorRatios
from adaptive_rtr.likelihood.allocation import allocate
from adaptive_rtr.likelihood.kernel import LatentDependence, PilotDraws
from adaptive_rtr.likelihood.proposal_fitting import fit_proposals

from .random_intercept import point_at, simulation_of


def test_a_normal_posterior_is_found_from_a_poor_pilot():
    loadings, curvature = np.array([[1, 0], [0.5, 2.0]]), np.array([[30, 5], [5, 8.0]])
    slope, z = np.array([[9], [-4.0]]), np.random.default_rng(0).normal(size=(2, 32))
    index_gradient = slope - curvature @ loadings @ z
    log_probability = 0.5 * ((slope + index_gradient) * (loadings @ z)).sum(axis=0)
    values = np.vstack([z, loadings.T @ index_gradient - z, index_gradient])
    pilot = PilotDraws(np.zeros((1, 32)), log_probability[None], values[None])
    dependence = LatentDependence(np.ones(2, bool), loadings, np.zeros(2), np.zeros(2))
    fitted = fit_proposals(pilot, np.zeros(0), dependence, 0.3)
    covariance = np.linalg.inv(np.eye(2) + loadings.T @ curvature @ loadings)
    assert fitted.tempered
    sensitivity = np.hstack([covariance @ loadings.T @ curvature, -covariance])
    np.testing.assert_allclose(fitted.proposals.sensitivity[0], sensitivity, atol=1e-8)
    miss = fitted.proposals.centre[0] - covariance @ loadings.T @ slope[:, 0]
    assert miss @ np.linalg.solve(covariance, miss) < 0.5**2


def test_sobol_points_are_those_of_scipy():
    np.testing.assert_array_equal(sobol.from_file(200, 12), sobol.from_scipy(200, 12))
    np.testing.assert_array_equal(
        sobol.sobol_points(9, 256), qmc.Sobol(9, scramble=False).random(256).T
    )


def test_groups_with_more_error_get_more_draws_at_about_the_same_cost():
    simulation = simulation_of(sampling="sobol")
    ratios, whole = ErrorRatios(point_at(simulation), 0.05), simulation.blocks.whole
    counts = (1024 * whole(allocate(1024, ratios, simulation.sample))).astype(int)
    errors = whole(ratios.by_group())
    assert counts[errors.argmax()] >= 4 * counts[errors.argmin()]
    assert 0.7 * 1024 < counts.mean() < 1.4 * 1024
    assert not (counts & (counts - 1)).any()
