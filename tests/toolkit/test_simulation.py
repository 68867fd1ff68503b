"""`minimize_simulation`, on simulators whose minima are known in closed form or by enumeration."""

import itertools
import os

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import optimize, stats

import adaptive_rtr as ar
from adaptive_rtr.blackbox.noise import Noise, SeedEffects

CENTRE = np.array([1.0, -2.0, 0.5])


def smooth(x, rng):
    """Its mean is least at `CENTRE`. A seed's level is far noisier than its slopes."""
    return np.cosh(x - CENTRE - 0.3 * rng.normal(size=3)).sum() + 5 * rng.normal()


def smooth_mean(x):
    return np.exp(0.045) * np.cosh(x - CENTRE).sum()


def out_of_step(x, rng):
    rng.random(hash(x.tobytes()) % 50)
    return np.sum((x - CENTRE) ** 2) + 0.2 * rng.normal()


def solve(fun=smooth, x0=(0, 0, 0), budget=600, **options):
    return ar.minimize_simulation(fun, x0, budget=budget, **options)


@pytest.mark.parametrize(
    ("fun", "tolerance"),
    [
        (smooth, 0.15),
        (out_of_step, 0.1),
        (lambda x, rng: smooth(np.round(x, 1), rng), 0.2),
        (lambda x, rng: np.sum(np.abs(x - CENTRE - rng.normal(0, 0.5, 3)) > 0.7), 0.25),
        (lambda x, rng: np.sum((x - CENTRE) ** 2) + 1e3 * rng.normal(), 1e-2),
        (lambda x, rng: np.sum((x - CENTRE) ** 2), 1e-6),
    ],
    ids=["smooth", "out of step", "rounded", "jumps", "additive noise", "no noise"],
)
def test_finds_the_minimum(fun, tolerance):
    result = solve(fun, [0.5, -1, 0], budget=1000)
    assert result.nfev <= 1000
    np.testing.assert_allclose(result.x, CENTRE, atol=tolerance)


@pytest.mark.slow
def test_intervals_cover_and_fun_has_no_bias():
    runs = [solve(seed=seed, budget=400) for seed in range(120)]
    of_fun = np.array([(run.fun - smooth_mean(run.x)) / run.fun_se for run in runs])
    assert abs(of_fun.mean()) < 0.35 and 0.75 < of_fun.std() < 1.3
    assert 0.88 < np.mean([np.abs(run.x - CENTRE) < 1.96 * run.x_se for run in runs]) < 0.995


def test_whitening_and_prediction_agree_with_the_dense_covariance():
    rng, noise = np.random.default_rng(0), Noise(own=0.5, slope=2.0, level=30.0)
    u, new, values = rng.normal(size=(6, 2)), rng.normal(size=(2, 2)), rng.normal(size=(6, 1))
    effects, centred = SeedEffects(noise, u, np.full(6, 7)), u - u.mean(axis=0)
    covariance = 0.5 * np.eye(6) + 2 * centred @ centred.T + 30
    root = effects.whitened(np.eye(6))
    np.testing.assert_allclose(root @ covariance @ root.T, noise.variance * np.eye(6), atol=1e-9)
    expected = (2 * (new - u.mean(axis=0)) @ centred.T + 30) @ np.linalg.solve(covariance, values)
    np.testing.assert_allclose(effects.predicted(new, np.full(2, 7), values), expected)


# Limits and constraints


def stock(x, rng):
    short = np.maximum(rng.normal([10, 20], [2, 3]) - x, 0).sum()
    return {"cost": x @ [1, 2], "short": short, "is short": short > 0}


def mean_shortage(x):
    z = (x - np.array([10, 20])) / [2, 3]
    return (stats.norm.pdf(z) - z * stats.norm.sf(z)) @ [2, 3]


@pytest.mark.parametrize("x0", [[20, 30], [5, 5]])
def test_a_limit_holds_with_a_small_margin(x0):
    result = solve(stock, x0, 3000, bounds=[(0, 50)] * 2, limits={"short": (None, 1)})
    limit = optimize.NonlinearConstraint(mean_shortage, 0, 1)
    best = optimize.minimize(lambda x: x @ [1, 2], [12, 22], constraints=limit)
    assert result.success, result.message
    assert mean_shortage(result.x) < 1.03 and best.fun * 0.998 < result.fun < best.fun * 1.02
    assert abs(result.means["short"] - mean_shortage(result.x)) < 3.5 * result.means_se["short"]
    assert list(result.means.index) == ["cost", "short", "is short"]


def test_a_saturated_limit_is_left_behind():
    result = solve(stock, [1, 1], 3000, bounds=[(0, 50)] * 2, limits={"is short": (None, 0.2)})
    assert 0.7 < stats.norm.cdf(result.x, [10, 20], [2, 3]).prod() < 0.93


@pytest.mark.parametrize("integrality", [False, True, [True, False]])
def test_a_limit_that_no_point_meets_is_named(integrality):
    options = {"bounds": [(0, 10), (0, 20)], "limits": {"short": (None, 1)}}
    result = solve(stock, [5, 5], integrality=integrality, **options)
    assert result.status is ar.Status.INFEASIBLE
    assert 'No point was found with "short" at most 1' in result.message
    np.testing.assert_allclose(result.x, [10, 20], atol=1e-6)


@pytest.mark.parametrize(
    ("constraint", "integrality"),
    [
        (optimize.LinearConstraint([[1, 1, 0], [-1, -1, 0]], lb=1), False),
        (optimize.LinearConstraint([2, 2, 0], 1, 1), True),
    ],
)
def test_constraints_that_no_point_meets_cost_no_runs(constraint, integrality):
    result = solve(constraints=constraint, integrality=integrality, bounds=[(-5, 5)] * 3)
    assert result.status is ar.Status.INFEASIBLE and result.nfev == 0


@pytest.mark.parametrize(
    "constraint",
    [
        optimize.LinearConstraint([1, 1, 1], 1, 1),
        optimize.LinearConstraint([1, 1, 1], lb=1, keep_feasible=True),
        optimize.NonlinearConstraint(lambda x: x @ x, 0, 2, keep_feasible=True),
    ],
)
def test_constraints_agree_with_slsqp_on_the_mean(constraint):
    def fun(x, rng):
        value = constraint.fun(x) if hasattr(constraint, "fun") else x.sum()
        seen.append(max(constraint.lb - value, value - constraint.ub))
        return smooth(x, rng)

    seen = []
    result = solve(fun, constraints=constraint, budget=1000)
    exact = optimize.NonlinearConstraint(
        getattr(constraint, "fun", sum), constraint.lb, constraint.ub
    )
    best = optimize.minimize(smooth_mean, np.ones(3), constraints=exact)
    assert result.success, result.message
    assert np.all(np.abs(result.x - best.x) < np.minimum(4 * result.x_se, 0.15))
    assert np.max(seen if np.any(constraint.keep_feasible) else seen[-1]) < 1e-7


# Whole numbers

DEMAND, PRICES = np.array([4.0, 9.0, 6.0]), np.array([3.0, 1.6, 5.0])


def vendors(x, rng):
    assert np.array_equal(x, np.round(x)) and 0 <= x.min() <= x.max() <= 15
    sold = np.minimum(x, demand := rng.poisson(DEMAND))
    return {"cost": 30 + x.sum() - PRICES @ sold, "lost": np.sum(demand - sold)}


def best_of_vendors(is_allowed):
    """The exact cost of each point, and the least among those that are allowed."""
    sold = np.c_[np.zeros(3), stats.poisson.sf(np.arange(15), DEMAND[:, None]).cumsum(axis=1)]
    costs, allowed = {}, []
    for x in itertools.product(range(16), repeat=3):
        own = sold[range(3), x]
        costs[x] = 30 + sum(x) - PRICES @ own
        allowed += [costs[x]] * bool(is_allowed(sum(x), np.sum(DEMAND - own)))
    return costs, min(allowed)


@pytest.mark.parametrize(
    ("options", "is_allowed"),
    [
        ({}, lambda total, lost: True),
        ({"constraints": optimize.LinearConstraint([1, 1, 1], 12, 12)}, lambda n, lost: n == 12),
        ({"limits": {"lost": (None, 0.7)}}, lambda total, lost: lost <= 0.7),
    ],
    ids=["free", "a fixed total", "a limit"],
)
def test_whole_numbers_agree_with_enumeration(options, is_allowed):
    result = solve(vendors, [12, 2, 1], 4000, bounds=[(0, 15)] * 3, integrality=True, **options)
    costs, least = best_of_vendors(is_allowed)
    assert abs(costs[tuple(result.x)] - least) < 0.3


def test_success_needs_every_neighbour_ruled_out():
    def fun(x, rng):
        """Only a diagonal step gains."""
        return 10 * abs(x[0] - x[1]) + abs(x.sum() - 12) + rng.normal(0, 0.1) * x[0]

    result = solve(fun, [2, 2], 1500, integrality=True)
    assert result.success and list(result.x) == [6, 6] and not result.x_se.any()
    short = solve(vendors, [12, 2, 1], 40, bounds=[(0, 15)] * 3, integrality=True)
    assert short.status is ar.Status.BUDGET_LIMIT


@pytest.mark.parametrize(("ratio", "integrality"), [(5, True), (5, [True, False]), (0.3, True)])
def test_an_equality_that_leaves_no_neighbours(ratio, integrality):
    line, best = optimize.LinearConstraint([ratio, -1], 0, 0), np.array([10, 10 * ratio])

    def fun(x, rng):
        return np.sum((x - best - rng.normal(0, 0.2, 2)) ** 2)

    result = solve(fun, [0, 0], integrality=integrality, bounds=[(0, 90)] * 2, constraints=line)
    np.testing.assert_allclose(result.x, best)


def test_switches_and_a_continuous_variable():
    def fun(x, rng):
        assert {x[0], x[1]} <= {0, 1}
        return (x[2] - 2 * x[0] + rng.normal(0, 0.3)) ** 2 - x[0] + 0.5 * x[1]

    result = solve(
        fun, [0, 1, 0], 1000, bounds=[(0, 1), (-0.5, 1.5), (-5, 5)], integrality=[1, 1, 0]
    )
    assert result.success, result.message
    np.testing.assert_allclose(result.x, [1, 0, 2], atol=0.15)


# Budgets, failures, workers and checkpoints


@pytest.mark.parametrize("budget", [22, 23, 41, 100])
@pytest.mark.parametrize("integrality", [False, True, [True, False, False]])
@pytest.mark.parametrize("limits", [None, {"size": (None, 3)}])
def test_a_short_budget_is_kept(budget, integrality, limits):
    def fun(x, rng):
        calls.append(x)
        return {"cost": smooth(x, rng), "size": x @ x + rng.normal()}

    calls = []
    result = solve(fun, budget=budget, integrality=integrality, limits=limits)
    assert result.nfev == len(calls) <= budget and np.isfinite([*result.x, result.fun]).all()
    assert budget > 50 or not result.success


def fragile(x, rng):
    if (luck := rng.spawn(1)[0].random()) < 0.1:
        raise ZeroDivisionError
    return np.nan if luck < 0.2 else {"cost": smooth(x, rng), "other": 1}


def test_runs_that_fail_lose_no_others():
    result = solve(fragile, budget=1000)
    np.testing.assert_allclose(result.x, CENTRE, atol=0.2)
    assert "calls failed" in result.message and "ZeroDivisionError" in result.message
    assert result.means["other"] == 1


def test_a_process_that_dies_loses_no_other_runs():
    def fun(x, rng):
        if rng.bit_generator.seed_seq.entropy[1] == 3 and not x.any():
            os._exit(1)
        return float(x[0]) + rng.normal()

    result = ar.select_best(fun, [[0], [1]], budget=40, n_jobs=2)
    assert result.x == [0] and "1 calls failed" in result.message and "died" in result.message


def test_workers_and_checkpoints_change_nothing(tmp_path):
    def interrupted(x, rng):
        if len(calls) == 101:
            calls.append(None)
            raise KeyboardInterrupt
        calls.append(x)
        return stock(x, rng)

    calls, path = [], tmp_path / "run.json"
    options = {"x0": [20, 30], "budget": 300, "integrality": [1, 0], "limits": {"short": (0, 1)}}
    stopped = solve(interrupted, checkpoint=path, **options)
    assert stopped.status is ar.Status.INTERRUPTED and stopped.fun < 80
    resumed, on_workers = (
        solve(interrupted, checkpoint=path, **options),
        solve(stock, n_jobs=2, **options),
    )
    assert len(calls) == resumed.nfev + 2
    assert list(resumed.x) == list(on_workers.x) and resumed.means.equals(on_workers.means)

    longer = solve(interrupted, checkpoint=path, **options | {"budget": 500})
    assert len(calls) - 2 - 100 <= longer.nfev <= 500
    shorter = solve(stock, checkpoint=path, **options | {"budget": 150})
    assert shorter.nfev <= 150 and np.isfinite(shorter.fun)
    with pytest.raises(ar.InputError, match="another problem: its objective"):
        solve(stock, checkpoint=path, objective="short", **options)


def test_a_checkpoint_keeps_its_outputs_apart_when_the_limits_change(tmp_path):
    def fun(x, rng):
        return {"cost": x[0], "wait": 0, "note": "text", "late": 10 - x[0] + 0.1 * rng.normal()}

    options = {"bounds": [(0, 10)], "integrality": True, "checkpoint": tmp_path / "run.json"}
    assert list(solve(fun, [5], 100, **options).x) == [0]
    limited = solve(fun, [5], 400, limits={"late": (None, 3.5)}, **options)
    assert list(limited.x) == [7] and limited.means["wait"] == 0


@pytest.mark.parametrize("integrality", [False, True])
@pytest.mark.parametrize("x0", [[0, 0], [5, 0]])
def test_the_answer_is_not_where_every_run_fails(x0, integrality):
    def fun(x, rng):
        return np.nan if x[0] > 3 else np.sum((x - [5, 1]) ** 2) + rng.normal()

    result = solve(fun, x0, 500, integrality=integrality)
    assert 2.5 < result.x[0] <= 3 and np.isfinite(result.fun)


def test_the_run_can_be_plotted_and_followed():
    seen = []
    result = solve(callback=seen.append, bounds=[(None, None), (-2, -2), (0, 1)])
    assert len(seen) == result.nit and all(x[1] == -2 for x in seen) and result.x_se[1] == 0
    assert len(ar.plot_run(result, figure=Figure()).axes) == 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fun": lambda x: 1}, "every run near the start failed.*TypeError"),
        ({"fun": lambda x, rng: {"costs": 1}}, 'output "cost" as objective.*"costs"'),
        ({"fun": lambda x, rng: {"cost": "low"}}, 'output "cost" must be real'),
        ({"fun": lambda x, rng: x}, "one number"),
        ({"limits": {"late": (None, 1)}}, "limits need named outputs"),
        ({"limits": {"late": 0.05}}, r"pair, like \(None, 0.05\)"),
        ({"limits": {"late": (1, 1)}}, "no room"),
        ({"budget": 5}, "budget must be a whole number of at least 22"),
        ({"integrality": True, "bounds": [(0.2, 0.8)] * 3}, "hold no whole number"),
        ({"constraints": ar.ExpectationConstraint(min, ub=1)}, "give limits="),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ar.InputError, match=message):
        solve(**change)


def test_minimize_expectation_refers_to_it():
    def cost(x, z):
        return ((np.where([True, False], np.round(x), x) - z) ** 2).sum(axis=1)

    def sampler(rng, n):
        return rng.normal(3.2, 1, (n, 2))

    assert (
        "minimize_simulation" in ar.minimize_expectation(cost, [0, 0], sampler, budget=500).message
    )
    assert "integrality" in ar.minimize_expectation(cost, [0, 0], sampler, max_samples=1024).message
