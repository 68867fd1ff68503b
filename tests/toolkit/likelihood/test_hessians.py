"""Each source of a likelihood's Hessian, against the closed form of a random intercept."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from adaptive_rtr.core.objective import Review
from adaptive_rtr.likelihood import hessian_subsample
from adaptive_rtr.likelihood.hessian_subsample import hessian_error
from adaptive_rtr.likelihood.hessians import KernelHessian, is_within_scales, never_reused
from adaptive_rtr.likelihood.outer_product import OuterProductHessian, is_within_standard_errors

from .random_intercept import (
    DRAWS,
    GROUPS,
    TRUTH,
    assess,
    exact_hessian,
    exact_scores,
    optimum,
    point_at,
    simulation_of,
)

FAR = TRUTH + np.array([0.5, -0.3, 0])


def hessian_work(source, simulation, parameters, assess=assess):
    """The point that a source gives, and the draws that it spent for each group."""
    sums, before = simulation.with_scores(parameters, DRAWS), simulation.work
    point = source.at(simulation, parameters, DRAWS, sums, assess).point
    return point, (simulation.work - before) / GROUPS


def assert_near(hessian, right, share):
    roots = np.sqrt(np.abs(np.diag(right)))
    assert np.abs((hessian - right) / np.outer(roots, roots)).max() < share


def test_a_measured_hessian_on_all_draws_comes_with_the_gradient():
    source, simulation = KernelHessian(np.inf, never_reused), simulation_of()
    assert source.needs_full_pass(TRUTH, DRAWS)
    point = source.at(simulation, TRUTH, DRAWS, None, assess).point
    assert (point.curvature_share, simulation.work) == (1, GROUPS * DRAWS)
    assert_near(point.curvature.hessian, exact_hessian(TRUTH), 0.01)
    np.testing.assert_allclose(point.sums.score, exact_scores(TRUTH), atol=0.05)


def test_far_from_the_answer_a_subsample_will_do():
    source = KernelHessian(32, never_reused)
    assert not source.needs_full_pass(FAR, DRAWS)
    point, work = hessian_work(source, simulation_of(parameters=FAR), FAR)
    assert (work, point.curvature_share) == (32, 32 / DRAWS)
    assert_near(point.curvature.hessian, exact_hessian(FAR), 0.15)


def test_at_the_answer_the_subsample_grows_until_the_standard_errors_are_accurate():
    simulation = simulation_of(parameters=optimum())
    best = optimum() + point_at(simulation, optimum()).newton_step
    point, work = hessian_work(
        KernelHessian(32, never_reused), simulation, best, partial(assess, accuracy=0.008)
    )
    assert work > 32 and point.bse_errors.max() <= 0.6 * 0.008


def test_with_a_set_number_of_draws_the_answer_has_a_hessian_on_all():
    simulation = simulation_of(parameters=optimum(), draws=DRAWS)
    assert (
        hessian_work(KernelHessian(32, never_reused), simulation, optimum())[0].curvature_share == 1
    )


@pytest.mark.parametrize(
    ("rule", "step", "is_reused"),
    [
        (never_reused, 0, False),
        (is_within_scales, 5e-4, True),
        (is_within_scales, 2e-3, True),  # which is within the subsample's noise
        (is_within_scales, 0.02, False),
        (is_within_standard_errors, 2e-3, True),
        (is_within_standard_errors, 0.1, False),
    ],
)
def test_a_hessian_is_reused_as_far_as_its_rule_says(rule, step, is_reused):
    source, simulation = KernelHessian(32, rule), simulation_of(parameters=FAR)
    hessian_work(source, simulation, FAR)
    assert (hessian_work(source, simulation, FAR + step)[1] == 0) == is_reused
    source.sample_changed()
    assert hessian_work(source, simulation, FAR + step)[1] == 32


def test_short_steps_do_not_add_up_to_a_long_reuse():
    source, simulation = KernelHessian(np.inf, is_within_scales), simulation_of(parameters=FAR)
    work = [hessian_work(source, simulation, FAR + 6e-4 * k)[1] for k in range(4)]
    assert work == [DRAWS, 0, DRAWS, 0]


def outer_product():
    return OuterProductHessian(KernelHessian(32, is_within_standard_errors))


def test_the_outer_product_costs_no_pass():
    point, work = hessian_work(outer_product(), simulation_of(parameters=FAR), FAR)
    assert work == 0
    assert_near(point.curvature.hessian, -GROUPS * np.cov(exact_scores(FAR).T, ddof=0), 0.02)


def test_the_outer_product_meets_the_secant_equation_on_one_sample_only():
    source, simulation, step = outer_product(), simulation_of(parameters=FAR), [-0.1, 0.1, 0]
    first = hessian_work(source, simulation, FAR)[0]
    second = hessian_work(source, simulation, FAR + step)[0]
    change = second.gradient - first.gradient
    np.testing.assert_allclose(second.curvature.hessian @ step, change, rtol=1e-9)

    source = outer_product()
    hessian_work(source, simulation, FAR)
    source.sample_changed()
    apart = hessian_work(source, simulation, FAR + step)[0]
    assert not np.allclose(apart.curvature.hessian @ step, change, rtol=0.01)


def test_where_the_run_could_end_the_hessian_is_measured():
    point, work = hessian_work(outer_product(), simulation_of(parameters=optimum()), optimum())
    assert work >= 32
    assert_near(point.curvature.hessian, exact_hessian(optimum()), 0.1)


@pytest.mark.parametrize(("rho_tilde", "size"), [(1.0, 512), (0.6, 1024), (0.1, 2048)])
def test_the_subsample_grows_with_the_error_that_a_step_shows(rho_tilde, size):
    simulation = simulation_of(parameters=optimum())
    point = replace(point_at(simulation, optimum()), curvature_share=0.5)
    ratio = simulation.sample.cost_ratio
    assert (
        hessian_subsample.after_step(512, DRAWS, Review(DRAWS, None, 1.0, rho_tilde), point, ratio)
        == size
    )


@pytest.mark.parametrize("error", [0.0, 0.3])
@pytest.mark.parametrize("cubic", [0.0, 0.1])
def test_the_two_ratios_tell_a_wrong_hessian_from_a_cubic(error, cubic):
    """One step from 1 to 0 on x²/2 + cubic·x³, with both Hessians too large by `error`."""
    decrease = 0.5 + cubic
    old_prediction = (1 + 3 * cubic) - 0.5 * (1 + 6 * cubic + error)
    new_prediction = 0.5 * (1 + error)
    review = Review(32, None, decrease / old_prediction, decrease / new_prediction)
    assert hessian_error(review) == pytest.approx(0.5 * error / decrease, abs=1e-12)
