"""Which errors call for more draws, where the likelihood is flat in some parameter."""

from dataclasses import replace

import numpy as np
import pytest

from adaptive_rtr.likelihood.accuracy import ErrorRatios
from adaptive_rtr.likelihood.group_sums import GroupSums
from adaptive_rtr.likelihood.kernel import Curvature

from .random_intercept import optimum, point_at, simulation_of

IS_LAST = np.array([False, False, True])


def flat_in_the_last_parameter(coupling, *, diverges):
    """A point whose last parameter has next to no curvature, and a noisy estimate of that."""
    point = point_at(simulation_of(parameters=optimum()), optimum())
    hessian = -np.array([[100, 0, coupling], [0, 100, 0], [coupling, 0, 0.01]])
    errors = np.diag(0.005 * IS_LAST)[None]
    sums = point.sums._replace(score=0 * point.sums.score, score_error=0 * point.sums.score)
    likelihood = replace(point.likelihood, diverging=lambda point: IS_LAST & diverges)
    likelihood = replace(
        likelihood, cholesky=replace(likelihood.cholesky, diagonal=IS_LAST & False)
    )
    sums, curvature = GroupSums.of(point.draws.blocks, sums), Curvature(hessian, errors)
    return replace(point, likelihood=likelihood, group_sums=sums, curvature=curvature)


@pytest.mark.parametrize("diverges", [False, True])
def test_a_diverging_parameter_calls_for_neither_draws_nor_steps(diverges):
    point = flat_in_the_last_parameter(0, diverges=diverges)
    ratios = ErrorRatios(point, 0.05)
    assert ratios.inaccurate.tolist() == [False, False, True]
    assert (ratios.planned <= 1) == diverges
    assert ratios.only_ridge_is_left(point) == diverges


def test_error_passed_on_by_an_exempt_parameter_is_reported_and_calls_for_steps_not_draws():
    point = flat_in_the_last_parameter(0.8, diverges=True)
    ratios = ErrorRatios(point, 0.05)
    assert ratios.inaccurate.tolist() == [True, False, True]
    assert ratios.planned <= 1
    assert not ratios.only_ridge_is_left(point)
