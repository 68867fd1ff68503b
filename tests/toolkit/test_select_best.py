"""`select_best`: its choice, its confidence, and what it reports."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import adaptive_rtr as ar


def level(design, rng):
    """A design is its mean and a number that sets its own noise. All share some more."""
    return design[0] + 3 * rng.normal() + rng.normal(size=20)[int(design[1])]


def designs_with(means):
    return [[mean, k] for k, mean in enumerate(means)]


def test_runs_go_to_the_contenders():
    designs = designs_with([4, 0.4, 0, 6, 3, 8])
    result = ar.select_best(level, designs, budget=5000)
    assert result.success and result.candidates == [result.x] == [designs[2]]
    assert result.nfev < 2500 and abs(result.fun) < 4 * result.fun_se
    table = result.table
    assert table.runs[1] == table.runs[2] > table.runs[5] and table.candidate.sum() == 1
    assert (abs(table.difference - [4, 0.4, 0, 6, 3, 8]) <= 4 * table.difference_se).all()
    assert [each.get_ylabel() for each in ar.plot_run(result, figure=Figure()).axes] == [
        "sample size",
        "contenders",
    ]


@pytest.mark.slow
@pytest.mark.parametrize("means", [[0] * 6, [0, 0.2, 0.2, 0.2, 1, 1]])
def test_the_candidates_hold_the_best_and_fun_has_no_bias(means):
    designs = designs_with(means)
    runs = [ar.select_best(level, designs, budget=400, confidence=0.9, seed=k) for k in range(100)]
    assert np.mean([designs[0] in run.candidates for run in runs]) >= 0.9
    assert abs(np.mean([(run.fun - run.x[0]) / run.fun_se for run in runs])) < 0.3


def test_a_tie_is_unsettled_unless_within_the_tolerance():
    designs = designs_with([0, 0, 5])
    tied = ar.select_best(level, designs, budget=2000)
    assert tied.status is ar.Status.BUDGET_LIMIT and sorted(tied.candidates) == designs[:2]
    assert "1 of the other designs may be better" in tied.message
    tolerant = ar.select_best(level, designs, budget=2000, tolerance=1)
    assert tolerant.success and tolerant.nfev < 500


def rare_delay(design, rng):
    return {"cost": design["staff"], "late": rng.random() < 0.6 ** design["staff"]}


def test_a_limit_on_a_rare_event_is_not_met_by_luck():
    designs = pd.DataFrame({"staff": range(1, 13), "name": list("abcdefghijkl")})
    result = ar.select_best(rare_delay, designs, budget=8000, limits={"late": (None, 0.06)})
    assert result.x["name"] == "f"
    assert list(result.table.verdict[[0, 11]]) == ["misses a limit", "worse than another"]
    impossible = ar.select_best(rare_delay, designs[:3], budget=900, limits={"late": (0, 0.06)})
    assert impossible.status is ar.Status.INFEASIBLE
    assert impossible.x["staff"] == 3 and not impossible.candidates


def test_a_design_that_crashes_loses_no_others():
    result = ar.select_best(lambda name, rng: {"a": 2, "b": 1}[name], ["c", "a", "b"], budget=100)
    assert result.success and result.x == "b" and "KeyError('c')" in result.message
    assert result.table.verdict[0] == "its runs fail"


def test_ctrl_c_workers_and_checkpoints(tmp_path):
    def fun(design, rng):
        calls.append(design)
        if len(calls) == 71:
            raise KeyboardInterrupt
        return level(design, rng)

    calls, designs = [], designs_with([0, 0.1, 2])
    options = {"budget": 300, "checkpoint": tmp_path / "run.json"}
    assert ar.select_best(fun, designs, **options).status is ar.Status.INTERRUPTED
    resumed = ar.select_best(fun, designs, **options)
    assert len(calls) == resumed.nfev + 1
    assert resumed.table.equals(ar.select_best(level, designs, budget=300, n_jobs=2).table)
    with pytest.raises(ar.InputError, match="another problem: its designs"):
        ar.select_best(fun, designs[:2], **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"designs": []}, "one or more designs"),
        ({"designs": {"a": 1}}, "must be a list"),
        ({"budget": 10}, "at least 14"),
        ({"confidence": 95}, "confidence must be"),
        ({"tolerance": -1}, "tolerance must be"),
        ({"fun": lambda design: 1}, "every run failed.*TypeError"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ar.InputError, match=message):
        ar.select_best(**{"fun": level, "designs": designs_with([0, 1]), "budget": 100} | change)
