import os
import time

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import adaptive_rtr as ar


def run(log, hook=lambda: None, **options):
    """A closure slow enough to be worth sending, which notes the processes that ran it."""
    mixing = np.random.default_rng(0).normal(size=(3, 3))

    def fun(x, draws):
        (log / str(os.getpid())).touch()
        hook()
        time.sleep(1e-4 * len(draws))
        grown = np.exp(x + draws @ mixing / 3)
        return (grown - x).sum(axis=1), grown - 1

    def sampler(rng, n):
        return rng.normal(size=(n, 3))

    return ar.minimize_expectation(fun, np.ones(3), sampler, jac=True, max_samples=3000, **options)


def assert_identical(first, second):
    for field in ("x", "x_se", "fun", "fun_se", "work", "status"):
        np.testing.assert_array_equal(first[field], second[field])
    pd.testing.assert_frame_equal(first.history, second.history, check_exact=True)


def workers_seen(log):
    return {int(path.name) for path in log.glob("[0-9]*")} - {os.getpid()}


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return run(tmp_path_factory.mktemp("serial"))


def test_two_workers_give_the_same_bits(serial, tmp_path):
    assert_identical(run(tmp_path, n_jobs=2), serial)
    assert workers_seen(tmp_path)


def test_threads_give_the_same_bits(serial, tmp_path):
    with joblib.parallel_config(backend="threading", n_jobs=3):
        assert_identical(run(tmp_path), serial)


def test_an_error_on_a_worker_names_the_draw():
    def fun(x, rows, parent):
        time.sleep(1e-4 * len(rows))
        if os.getpid() != parent:
            raise OSError("no licence here")
        return (x[0] - rows) ** 2

    with pytest.raises(ar.InputError, match=r"no licence here.* at x = .* on draw \d+ = "):
        ar.minimize_expectation(fun, [0], np.arange(3000.0), (os.getpid(),), n_jobs=2)


def two_wells(x, z):
    return (x[0] ** 2 - 1) ** 2 + z * x[0]


def replicated(x0=((1.0,), (-1.0,)), **options):
    options = {"replications": 5, "max_samples": 256} | options
    return ar.minimize_replicated(two_wells, x0, stats.norm(0.5), **options)


def test_multiple_starts_find_the_deeper_well_in_parallel_too():
    serial, parallel = replicated(), replicated(n_jobs=2)
    assert serial.success and serial.x < -1
    assert [[np.sign(run.x[0]) for run in row] for row in serial.runs] == 6 * [[1, -1]]
    assert (serial.x, serial.gap_bound, serial.work) == (
        parallel.x,
        parallel.gap_bound,
        parallel.work,
    )


def test_gap_bound_covers_the_true_gap():
    # The mean of (x − z)² is x² + 1, so the gap at x is x².
    def fun(x, z):
        return (x[0] - z) ** 2, 2 * (x[0] - z)

    options = {"jac": True, "hess": lambda x, z: 2, "max_samples": 32, "replications": 8}
    results = [ar.minimize_replicated(fun, [1], stats.norm(), seed=s, **options) for s in range(30)]
    gaps, bounds = np.array([(each.x[0] ** 2, each.gap_bound) for each in results]).T
    assert np.mean(gaps <= bounds) >= 0.9
    assert bounds.mean() < 0.25


def test_replications_of_a_data_set_differ():
    rows = np.random.default_rng(0).normal(size=100)
    result = ar.minimize_replicated(lambda x, z: (x[0] - z) ** 2, [1], rows, replications=3)
    assert len({row[0].x[0] for row in result.runs}) == 4
    assert result.runs[0][0].n_samples == 100


def test_unconverged_runs_give_no_bound():
    result = replicated(x0=[5.0], maxiter=1)
    assert not result.success and np.isnan(result.gap_bound)
    assert result.message.startswith("6 of 6 runs did not converge")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replications": 1}, "replications must be a whole number of at least 2"),
        ({"confidence": 95}, "between 0 and 1"),
        ({"budget": 1000}, "takes no budget"),
        ({"x0": np.zeros((2, 2, 2))}, "one start or a row for each"),
    ],
)
def test_bad_replication_options_are_named(options, message):
    with pytest.raises(ar.InputError, match=message):
        replicated(**options)
