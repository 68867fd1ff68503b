"""Each way of scaling a likelihood's parameters."""

import numpy as np
import pytest

from adaptive_rtr.core.bounds import Box
from adaptive_rtr.custom.loadings import find_layout
from adaptive_rtr.custom.scaling import DifferenceScaling, find_scales
from adaptive_rtr.likelihood.scaling import FixedScaling

from .random_intercept import (
    NAMES,
    TABLE,
    TRUTH,
    likelihood_of,
    point_at,
    probe_of,
    simulation_of,
)


@pytest.mark.parametrize("factor", [1e-8, 1e-3, 1e4, 1e8])
def test_a_scale_follows_the_units_of_its_column(factor):
    usual = find_scales(probe_of(), TRUTH, np.ones(3))
    probe = probe_of(table=TABLE.assign(x=TABLE.x * factor))
    ratios = find_scales(probe, TRUTH / [1, factor, 1], np.ones(3)) * [1, factor, 1] / usual
    assert np.all((ratios > 1 / 9) & (ratios < 9))


def test_a_parameter_with_no_effect_keeps_its_guess():
    scales = find_scales(probe_of(names=[*NAMES, "unused"]), np.r_[TRUTH, 0], np.full(4, 123.0))
    assert scales[3] == 123 and (scales[:3] < 10).all()


def test_no_scale_is_wider_than_the_bounds():
    bounds = Box(TRUTH - [9, 0.001, 9], TRUTH + np.array([9, 0.001, 9]))
    assert find_scales(probe_of(bounds=bounds), TRUTH, np.ones(3))[1] == pytest.approx(0.002)


def test_scales_are_found_again_only_after_a_long_move():
    probe = probe_of()
    scaling, likelihood = DifferenceScaling(probe), likelihood_of(probe, np.full(3, 100.0))
    assert scaling.before_derivatives(likelihood, TRUTH + 60) is likelihood
    assert scaling.before_derivatives(likelihood, TRUTH + 20) is likelihood
    rescaled = scaling.before_derivatives(likelihood, TRUTH)
    assert (rescaled.scales < 10).all() and rescaled.kernel.scales is rescaled.scales


def test_scales_are_found_again_when_the_curvature_changes():
    simulation = simulation_of()
    scaling, likelihood, point = (
        DifferenceScaling(probe_of()),
        simulation.likelihood,
        point_at(simulation),
    )
    for factor, is_rescaled in [(1, False), (5, False), (10, True)]:
        steeper = point.transformed(likelihood, TRUTH, factor * np.eye(3))
        likelihood = scaling.after_derivatives(likelihood, steeper)
        assert (scaling.before_derivatives(likelihood, TRUTH) is not likelihood) == is_rescaled


def test_differences_lengthen_between_collinear_columns():
    kernel, hessian = likelihood_of(probe_of()).kernel, -np.eye(3)
    hessian[0, 1] = hessian[1, 0] = -0.99
    stretch = kernel.with_steps_for(hessian, np.ones(3, dtype=bool)).stretch
    np.testing.assert_allclose(stretch @ [1, -1, 0], [10, -10, 0], atol=1e-9)
    np.testing.assert_allclose(stretch @ [1, 1, 1], [1, 1, 1])


def test_fixed_scales_stay():
    simulation, scaling = simulation_of(), FixedScaling()
    likelihood = simulation.likelihood
    assert scaling.before_derivatives(likelihood, 1e6 * TRUTH) is likelihood
    assert scaling.after_derivatives(likelihood, point_at(simulation)) is likelihood


def test_the_parameter_that_multiplies_the_latent_is_its_standard_deviation():
    layout = find_layout(probe_of(), TRUTH, np.ones(3))
    assert (list(layout.latent), list(layout.diagonal)) == ([-1, -1, 0], [False, False, True])
