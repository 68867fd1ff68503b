"""`minimize_noisy`: answers, error bars, budgets, workers and checkpoints."""

import io
import json
import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from joblib import parallel_config
from scipy import optimize
from scipy.optimize import rosen

import adaptive_rtr as ar
from adaptive_rtr.blackbox.regression import Regression
from adaptive_rtr.core import progress
from adaptive_rtr.core.bounds import Box
from adaptive_rtr.core.subproblems.ellipsoid import ellipsoid_step
from adaptive_rtr.core.subproblems.quadratic import Quadratic

CENTRE = np.array([1.0, -2.0])


def bowl(x, rng):
    return np.sum((x - CENTRE) ** 2) + rng.normal(0, 0.1)


def solve(fun=bowl, x0=(0, 0), noise_seed=0, **options):
    return ar.minimize_noisy(fun, x0, np.random.default_rng(noise_seed), **options)


def _entropy(x, rng):
    return np.sum(x - 0.1 * np.log(x)) + rng.normal(0, 0.002) if np.all(x > 0) else np.nan


def _missed_target(x, rng):
    return rng.random() > 0.9 * np.exp(-np.sum((x - [1, 0.5]) ** 2) / 2)


#: The function, the start, the minimizer and a tolerance.
PROBLEMS = {
    "bowl": (bowl, [0, 0], CENTRE, 0.02),
    "one variable": (lambda x, r: np.exp(x) - 2 * x + r.normal(0, 0.1), [3], np.log(2), 0.05),
    "skewed": (lambda x, r: np.sum(np.exp(x) - x) + r.normal(0, 0.05), np.ones(8), 0, 0.08),
    "valley": (lambda x, r: rosen(x) + r.normal(0, 1e-4), [-1.2, 1], 1, 0.03),
    "noise grows with x": (
        lambda x, r: bowl(x, r) + r.normal(0, 0.3 * abs(x.sum())),
        [0, 0],
        CENTRE,
        0.05,
    ),
    "heavy tails": (lambda x, r: bowl(x, r) + 0.1 * r.standard_t(2.5), [0, 0], CENTRE, 0.05),
    "binary outcome": (_missed_target, [0, 0], [1, 0.5], 0.15),
    "a third fail": (lambda x, r: np.nan if r.random() < 0.3 else bowl(x, r), [0, 0], CENTRE, 0.02),
    "fails outside a domain": (_entropy, [2, 1], 0.1, 0.01),
    "far away": (
        lambda x, r: np.hypot(1, x - [300, -100]).sum() + r.normal(0, 0.1),
        [0, 0],
        [300, -100],
        0.1,
    ),
    "small scale": (lambda x, r: bowl(1e4 * x, r), [0, 0], CENTRE / 1e4, 2e-6),
}


@pytest.mark.parametrize(("fun", "x0", "minimizer", "tolerance"), PROBLEMS.values(), ids=PROBLEMS)
def test_finds_the_minimum(fun, x0, minimizer, tolerance):
    result = solve(fun, x0, budget=4000)
    assert result.success, result.message
    assert np.all(np.abs(result.x - minimizer) <= np.minimum(tolerance, 4 * result.x_se))


def test_thirty_variables():
    weights = np.linspace(1, 30, 30)
    result = solve(lambda x, r: weights @ (x - 1) ** 2 + r.normal(0, 0.1), 0 * weights, budget=3000)
    np.testing.assert_allclose(result.x, 1, atol=0.02)


def test_standard_errors_match_the_standard_deviation_over_runs():
    runs = [solve(noise_seed=seed, seed=seed, budget=300) for seed in range(40)]
    z_scores = np.array([[*(run.x - CENTRE) / run.x_se, run.fun / run.fun_se] for run in runs])
    assert np.sqrt(np.mean(z_scores**2, axis=0)) == pytest.approx([1, 1, 1], abs=0.35)


@pytest.mark.parametrize("x0", [[-1.2, 1], np.zeros(5)])
def test_a_run_without_noise_ends_before_its_budget(x0):
    result = ar.minimize_noisy(lambda x: 7 + rosen(x), x0, budget=10_000)
    assert result.success and result.nfev < 2500
    np.testing.assert_allclose(result.x, 1, atol=1e-5)


def test_noise_that_vanishes_at_the_minimum():
    result = solve(lambda x, r: np.sum((x - CENTRE) ** 2) * r.normal(1, 0.3), budget=3000)
    np.testing.assert_allclose(result.x, CENTRE, atol=1e-3)


@pytest.mark.parametrize(
    ("bounds", "minimizer"),
    [
        ([(-3, 3), (0, 1)], [1, 0]),
        ([(4, 5), (-3, 0)], [4, -3]),
        ([(None, None), (3, 3)], [-0.5, 3]),
        ([(2.66, 2.67), (-9, 9)], [2.6667, -3.3333]),
        ([(0, None), (-3.4, None)], [8 / 3, -10 / 3]),
    ],
)
def test_bounds_are_never_left(bounds, minimizer):
    lower, upper = np.array(bounds, dtype=float).T

    def fun(x, rng):
        assert not (np.any(x < lower) or np.any(x > upper))
        return bowl(x, rng) + x[0] * x[1]

    np.testing.assert_allclose(solve(fun, bounds=bounds, budget=2000).x, minimizer, atol=0.05)


@pytest.mark.parametrize("budget", [10, 11, 13, 37, 200, 1001])
@pytest.mark.parametrize("failing", [0, 0.4])
def test_the_budget_is_never_exceeded(budget, failing):
    calls = []

    def fun(x, rng):
        calls.append(x)
        return np.inf if len(calls) > 1 and rng.random() < failing else bowl(x, rng)

    result = solve(fun, budget=budget)
    assert budget - 1 <= result.nfev == len(calls) <= budget
    assert ("were left out" in result.message) == bool(failing)


@pytest.mark.parametrize(
    ("fun", "message"),
    [
        (lambda x, r: r.normal(), "no clear curvature in x[0], x[1]"),
        (lambda x, r: 0.0, "no clear curvature"),
        (lambda x, r: x[0] ** 2 + r.normal(0, 0.1), "no clear curvature in x[1]:"),
        (lambda x, r: x[0] + r.normal(), "unbounded"),
        (lambda x, r: x[0] + x[1] ** 2 + r.normal(0, 0.01) if x[0] > -1 else np.nan, "NaN"),
    ],
)
def test_a_function_without_a_minimum_is_no_success(fun, message):
    result = solve(fun, budget=2000)
    assert not result.success
    assert message in result.message


def test_a_budget_that_ends_before_the_minimum_is_no_success():
    result = solve(lambda x, r: rosen(x) + r.normal(0, 1e-6), [-1.2, 1], budget=100)
    assert result.status is ar.Status.BUDGET_LIMIT


@pytest.mark.parametrize("seed", range(40))
def test_unusual_problems_on_small_budgets_report_no_false_success(seed):
    rng = np.random.default_rng(seed)
    size, height = rng.choice([1, 2, 6]), 10.0 ** rng.choice([0, -100, 100])
    centre, noise, failing = rng.normal(size=size), rng.choice([0, 0.1]), rng.choice([0, 0.2])
    shape = rng.choice([np.square, np.abs, lambda u: np.exp(u) - u])

    @np.errstate(all="ignore")
    def fun(x):
        value = shape(3 * (x - centre)).sum() + rng.normal(0, noise)
        return np.nan if rng.random() < failing else height * value

    result = ar.minimize_noisy(fun, np.zeros(size), budget=rng.choice([22, 40, 200]))
    assert np.isfinite([*result.x, result.fun]).all()
    assert not result.success or np.all(np.abs(result.x - centre) < 5 * result.x_se + 1e-5)


def test_whole_numbers_under_a_constraint():
    def fun(x, rng):
        assert x[0] == round(x[0])
        return np.sum((x - [3.4, 2]) ** 2) + rng.normal(0, 0.1)

    total = optimize.LinearConstraint([1, 1], ub=4.2)
    result = solve(fun, integrality=[True, False], constraints=total, budget=1000)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, [3, 1.2], atol=1e-6)
    assert abs(result.fun - 0.8) < 4 * result.fun_se


def test_a_curved_constraint_as_a_scipy_method():
    circle = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    options = {"method": ar.minimize_noisy, "constraints": circle, "options": {"budget": 1000}}
    result = optimize.minimize(bowl, [3, 3], np.random.default_rng(0), **options)
    assert result.success and result.x @ result.x <= 1 + 1e-7
    assert np.all(np.abs(result.x - CENTRE / 5**0.5) < np.minimum(4 * result.x_se, 0.02))


def test_as_a_scipy_method():
    points, rng = [], np.random.default_rng(0)
    bounds, options = optimize.Bounds([0, -1], [5, 5]), {"budget": 500}
    result = optimize.minimize(
        bowl, [3, 3], rng, ar.minimize_noisy, bounds=bounds, callback=points.append, options=options
    )
    np.testing.assert_allclose(result.x, [1, -1], atol=0.05)
    assert len(points) == result.nit and ar.plot_run(result).axes


def hashed_noise(x, calls):
    """Noise that is a function of the point, so that runs can be compared bit for bit."""
    calls.append(x)
    return np.sum(np.cosh(x - CENTRE)) + random.Random(x.tobytes()).gauss(0, 1e-3)


def test_noise_that_is_a_hash_of_x_is_detected_as_noise():
    result = ar.minimize_noisy(hashed_noise, [0, 0], [])
    assert result.success and np.all(np.abs(result.x - CENTRE) < 4 * result.x_se)


def test_workers_give_the_same_answer():
    one, two = (ar.minimize_noisy(hashed_noise, [0, 0], [], budget=100, n_jobs=n) for n in (1, 2))
    assert list(one.x) == list(two.x)


@pytest.mark.parametrize("kind", [np.random.default_rng, np.random.RandomState, random.Random])
def test_workers_do_not_repeat_a_generators_noise(kind, tmp_path):
    rng, log = kind(0), tmp_path / "noise"

    def fun(x):
        noise = rng.uniform(-1, 1)
        with log.open("a") as file:
            file.write(f"{noise}\n")
        return x @ x + noise

    with parallel_config(n_jobs=2):
        ar.minimize_noisy(fun, [1.0], budget=60)
    assert len(set(log.read_text().split())) == 60


def checkpointed(path, calls, **changes):
    options = {"x0": [0, 0], "budget": 300, "checkpoint": path} | changes
    return ar.minimize_noisy(hashed_noise, args=calls, **options)


def test_a_killed_run_loses_no_finished_batch(tmp_path):
    script = (
        "import os, sys; from tests.toolkit.test_black_box import checkpointed\n"
        "class Calls(list):\n"
        "    def append(self, x): self += [x]; len(self) == 200 and os._exit(9)\n"
        "checkpointed(sys.argv[1], Calls())"
    )
    path, root, calls = tmp_path / "run.json", Path(__file__).parents[2], []
    assert subprocess.run([sys.executable, "-c", script, path], cwd=root).returncode == 9
    kept = 2 * sum(
        len(batch["values"]) for batch in json.loads(path.read_text())["body"]["batches"]
    )
    resumed = checkpointed(path, calls)
    assert kept > 160 and len(calls) == resumed.nfev - kept
    assert list(resumed.x) == list(checkpointed(None, []).x)


def test_a_finished_run_goes_on_with_a_larger_budget(tmp_path):
    path, calls = tmp_path / "run.json", []
    for budget in (101, 300, 300, 50):
        assert checkpointed(path, calls, budget=budget).nfev == budget // 2 * 2
    assert len(calls) == 300


def test_failed_calls_are_stored_as_strict_json(tmp_path):
    path, fun = tmp_path / "run.json", PROBLEMS["a third fail"][0]
    first = solve(fun, budget=200, checkpoint=path)
    json.loads(path.read_text(), parse_constant=pytest.fail)
    assert list(solve(fun, noise_seed=1, budget=200, checkpoint=path).x) == list(first.x)


@pytest.mark.parametrize("change", [{"x0": [1, 1]}, {"seed": 1}, {"bounds": [(-9, 9)] * 2}])
def test_a_file_from_another_problem_is_refused_and_unchanged(tmp_path, change):
    checkpointed(path := tmp_path / "run.json", [], budget=50)
    before = path.read_bytes()
    with pytest.raises(ar.InputError, match=f"another problem: its {next(iter(change))}"):
        checkpointed(path, [], **change)
    assert path.read_bytes() == before


def test_ctrl_c_returns_the_point_so_far():
    calls = iter(range(500))

    def fun(x, rng):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return bowl(x, rng)

    result = solve(fun)
    assert result.status is ar.Status.INTERRUPTED
    np.testing.assert_allclose(result.x, CENTRE, atol=0.05)


def test_progress_shows_in_a_terminal(monkeypatch):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda self: True})()
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(progress, "DELAY_SECONDS", 0)
    solve(budget=100)
    assert "Minimizing" in terminal.getvalue()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fun": 3}, "fun must be a function"),
        ({"fun": lambda x, r: x}, r"one number, but has shape \(2,\)"),
        ({"fun": lambda x, r: np.nan}, r"not finite \(nan\) at x = \[0., 0.\]"),
        ({"fun": lambda x, r: 1 / 0}, "ZeroDivisionError.*may return NaN"),
        ({"budget": 9}, "budget must be a whole number of at least 10"),
        ({"bounds": [(1, 1)] * 2}, "fix every variable"),
        ({"x_scale": -1}, "x_scale must be positive"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"seed": None, "checkpoint": "run.json"}, "cannot be resumed"),
        ({"budgets": 100}, "did you mean 'budget'"),
        ({"integrality": [True] * 3}, "for each of the 2 variables"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ar.InputError, match=message):
        solve(**change)


@pytest.mark.parametrize("sampler", [(), (lambda rng, n: rng.random(n),)])
def test_minimize_expectation_refers_a_black_box_to_minimize_noisy(sampler):
    with pytest.raises(ar.InputError, match="minimize_noisy"):
        ar.minimize_expectation(lambda x: x @ x, [0, 0], *sampler)


def test_the_regression_recovers_a_quadratic():
    rng = np.random.default_rng(0)
    u, gradient, root = rng.normal(size=(60, 4)), rng.normal(size=4), rng.normal(size=(4, 4))
    hessian = root + root.T
    values = 3 + u @ gradient + np.sum(u @ hessian * u, axis=1) / 2
    fit = Regression.fit(u, values, rng.random(60), regularized=True)
    assert fit.value == pytest.approx(3)
    np.testing.assert_allclose([fit.gradient, *fit.hessian], [gradient, *hessian], atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_the_step_in_an_ellipsoid_and_a_box_agrees_with_slsqp(seed):
    rng = np.random.default_rng(seed)
    root, axes = rng.normal(size=(2, 4, 4))
    quadratic = Quadratic(3 * rng.normal(size=4), root @ root.T)
    room = Box(*np.outer([-1, 1], rng.random(4)))
    inside = optimize.NonlinearConstraint(lambda s: np.sum(np.linalg.solve(axes, s) ** 2), 0, 1)
    bounds = optimize.Bounds(room.lower, room.upper)
    best = optimize.minimize(quadratic.at, np.zeros(4), bounds=bounds, constraints=inside)
    step = ellipsoid_step(quadratic, axes, 1.0, room)
    assert room.contains(step) and inside.fun(step) <= 1 + 1e-6
    assert quadratic.at(step) == pytest.approx(best.fun, rel=0.01)
