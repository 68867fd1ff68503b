"""Small versions of the case studies that need no further packages."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtri

import adaptive_rtr as ar
from case_studies.coverage.run import CASES
from case_studies.objective_sweep.problems import generate
from case_studies.objective_sweep.run import MAX_SAMPLES, outcome
from case_studies.sample_rules.problems import REPORTED, TUNING
from case_studies.sample_rules.rules import RULES

ROOT = Path(__file__).parents[2]


def test_every_study_imports_unless_an_optional_package_is_missing():
    missing = set()
    for path in (ROOT / "case_studies").rglob("*.py"):
        try:
            import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
        except ModuleNotFoundError as error:
            missing.add(error.name.partition(".")[0])
    assert missing <= {"biogeme", "optiprofiler", "simopt", "mrg32k3a"}


@pytest.mark.slow
@pytest.mark.parametrize("case", ["smooth, gradients", "newsvendor, values"])
def test_error_bars_cover_the_minimizer(case):
    arguments, truth = CASES[case]
    runs = [ar.minimize_expectation(**arguments, max_samples=1024, seed=s) for s in range(200)]
    assert 0.90 <= np.mean([abs(run.x - truth) <= 1.96 * run.x_se for run in runs]) <= 0.99


@pytest.mark.parametrize("problem", (TUNING | REPORTED).values(), ids=list(TUNING | REPORTED))
def test_study_problems_have_correct_derivatives(problem):
    rng = np.random.default_rng(0)
    draws, x = problem.sampler(rng, 20), problem.x0 + rng.uniform(0.1, 0.3, problem.x0.size)

    def mean(x):
        return tuple(part.mean(axis=0) for part in problem.fun(x, draws))

    hess = problem.hess and (lambda x: problem.hess(x, draws))
    assert ar.check_derivatives(mean, x, jac=True, hess=hess).success


@pytest.mark.parametrize(("rule", "settings"), RULES.values(), ids=list(RULES))
def test_every_other_sample_size_rule_reaches_the_fixed_samples_answer(rule, settings):
    fun, hess, sampler, x0 = TUNING["logistic"]
    theirs, fixed = (
        ar.minimize_expectation(
            fun, x0, sampler, jac=True, hess=hess, max_samples=4096, sample_rule=each
        )
        for each in (lambda state: rule(state, *settings[4]), "fixed")
    )
    assert np.all(np.abs(theirs.x - fixed.x) < 0.5 * fixed.x_se)


@pytest.mark.parametrize("number", range(1, 96, 8))
def test_the_sweeps_minimizers_are_those_of_the_mean(number):
    """On a grid of normal quantiles, a step either way in any variable raises the mean."""
    problem = generate(number)
    fun, (lower, upper) = problem.arguments["fun"], np.transpose(problem.arguments["bounds"])
    grid = ndtri((np.arange(400_000) + 0.5) / 400_000)
    draws = np.broadcast_to(grid[:, None], (grid.size, problem.truth.size))
    least = fun(problem.truth, draws).mean()
    for step in 0.05 * np.vstack([np.diag(problem.units), -np.diag(problem.units)]):
        assert fun(np.clip(problem.truth + step, lower, upper), draws).mean() >= least


@pytest.mark.slow
@pytest.mark.parametrize(
    "number", [4, 22, 35, 40, 60, 65, 78, 82, 84, 87, 147, 178, 1023, 1192, 1282, 1994, 2956, 4082]
)
def test_the_sweep_succeeds_truly_or_refuses_a_wrong_gradient(number):
    row = outcome(number, max_samples=MAX_SAMPLES)
    assert row["success"] != generate(number).wrong_gradient and not row["false"]
