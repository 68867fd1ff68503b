"""The tests for stale proposals, the control variate, and the test of identification."""

from dataclasses import replace

import numpy as np
import pytest

from adaptive_rtr.likelihood.control_variate import THINNING, ControlVariate
from adaptive_rtr.likelihood.group_sums import GroupSums
from adaptive_rtr.likelihood.identification import unidentified_by_scores
from adaptive_rtr.likelihood.staleness import EfficiencyLoss, NoiseGrowth

from .random_intercept import (
    DRAWS,
    GROUPS,
    NAMES,
    TRUTH,
    loglike,
    optimum,
    point_at,
    probe_of,
    simulation_of,
)


def with_sums(point, **fields):
    sums = GroupSums.of(point.draws.blocks, point.sums._replace(**fields))
    return replace(point, group_sums=sums)


@pytest.mark.parametrize(
    ("groups", "kept", "reluctance", "is_stale"),
    [(1, 0.5, 1, True), (1, 0.7, 1, False), (1, 0.5, 2, False), (20, 0.5, 1000, True)],
)
def test_stale_when_enough_groups_lose_enough_efficiency(groups, kept, reluctance, is_stale):
    test, point = EfficiencyLoss(), point_at(simulation_of())
    later = with_sums(
        point, efficiency=point.sums.efficiency * np.where(np.arange(GROUPS) < groups, kept, 1)
    )
    test.observe(point)
    test.observe(later)
    assert test.is_stale(later, reluctance) == is_stale
    test.reset()
    test.observe(later)
    assert not test.is_stale(later, reluctance)


@pytest.mark.parametrize(("first_share", "is_stale"), [(0.5, False), (0.9, True)])
def test_one_group_is_stale_enough_if_it_makes_most_of_the_error(first_share, is_stale):
    test, point = EfficiencyLoss(), point_at(simulation_of())
    is_first = np.arange(GROUPS) == 0
    later = with_sums(
        point,
        efficiency=point.sums.efficiency * np.where(is_first, 0.01, 1),
        first_share=np.where(is_first, first_share, point.sums.first_share),
    )
    test.observe(point)
    assert test.is_stale(later, reluctance=1000) == is_stale


def test_the_control_variate_shows_a_loss_of_efficiency():
    simulation, variate, far = simulation_of(), ControlVariate(True), TRUTH + 0.09
    anchor = TRUTH + np.array([0.5, 0, 0])  # which makes the proposals poor
    simulation.sample = replace(
        simulation.sample, shared=replace(simulation.sample.shared, anchor=anchor)
    )
    variate.accept(variate.trial(simulation, TRUTH, DRAWS).base)
    assert variate.applies(far, simulation.counts(DRAWS))
    at_base, whole = (simulation.sums(each, DRAWS).whole.efficiency for each in (TRUTH, far))
    estimated = variate.trial(simulation, far, DRAWS).sums.whole.efficiency
    assert (estimated <= at_base).all()
    assert np.abs(estimated - whole).mean() < 0.5 * np.abs(at_base - whole).mean()


def test_stale_when_the_noise_grows_and_matters():
    simulation = simulation_of(parameters=optimum())
    for parameters, matters in [(optimum(), True), (optimum() + np.eye(3)[1], False)]:
        test, point = NoiseGrowth(), point_at(simulation, parameters)
        verdicts = [
            test.is_stale(with_sums(point, score_error=factor * point.sums.score_error), 1)
            for factor in (1, 2, 3)
        ]
        assert verdicts == [False, False, matters]


def test_after_a_rescaling_any_noise_that_matters_is_suspect():
    test, point = NoiseGrowth(), point_at(simulation_of(parameters=optimum()), optimum())
    test.rescaled()
    assert test.is_stale(point, 1)


@pytest.fixture
def based():
    simulation, variate = simulation_of(), ControlVariate(allowed=True)
    variate.accept(variate.trial(simulation, TRUTH, DRAWS).base)
    return simulation, variate


def test_the_control_variate_is_far_better_than_its_few_draws_alone(based):
    (simulation, variate), near = based, TRUTH + 0.01
    before, estimate = simulation.work, variate.trial(simulation, near, DRAWS).sums.whole
    assert simulation.work - before == GROUPS * DRAWS // THINNING
    whole, few = (simulation.sums(near, n).whole for n in (DRAWS, DRAWS // THINNING))
    for name in ("loglike", "score"):
        errors = [getattr(each, name) - getattr(whole, name) for each in (estimate, few)]
        assert np.linalg.norm(errors[0]) < 0.1 * np.linalg.norm(errors[1])


def test_a_long_step_takes_all_draws_unless_the_current_point_is_an_estimate(based):
    (simulation, variate), far = based, TRUTH + 0.2
    counts = simulation.counts(DRAWS)
    assert not variate.applies(far, counts)
    variate.accept(variate.trial(simulation, TRUTH + 0.01, DRAWS).base)
    assert variate.applies(far, counts) and variate.is_out_of_range(far)
    assert not variate.applies(TRUTH, simulation.counts(2 * DRAWS))


def test_once_turned_off_it_stays_off_until_the_size_changes(based):
    simulation, variate = based
    variate.disable()
    assert variate.trial(simulation, TRUTH, DRAWS).base is None
    variate.resized()
    assert variate.trial(simulation, TRUTH, DRAWS).base is not None
    assert ControlVariate(allowed=False).trial(simulation, TRUTH, DRAWS).base is None


def test_two_constants_are_not_identified():
    def twice(params, rows, z):
        return loglike(params | {"const": params["const"] + params["other"]}, rows, z)

    parameters, nothing = np.r_[optimum(), 0], np.zeros(4, dtype=bool)
    point = point_at(simulation_of(probe_of(twice, [*NAMES, "other"]), parameters), parameters)
    assert list(unidentified_by_scores(point, nothing)) == [True, False, False, True]
    assert not unidentified_by_scores(point_at(simulation_of()), nothing[:3]).any()
