"""Runs on Dask clusters that are adaptive, paused, threaded or restricted, and inside their tasks.

Every cluster is local. Waits have long limits, which only turn a deadlock into a failure.
"""

import logging
import threading
import time
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial

import joblib
import numpy as np
import pytest
from scipy import stats

import adaptive_rtr as ar
from adaptive_rtr.workers import cache
from adaptive_rtr.workers.executors import make_executor
from adaptive_rtr.workers.membership import capacity

from .test_fit_likelihood import fit_panel, panel

distributed = pytest.importorskip("distributed")
Status = distributed.core.Status
DEADLOCK_SECONDS = 240


@contextmanager
def local_cluster(workers, threads=1):
    """Yield the client of a cluster in this process. No memory monitor resumes a paused worker."""
    options = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    options |= {"host": "127.0.0.1", "protocol": "tcp", "processes": False, "memory_limit": 0}
    with (
        distributed.LocalCluster(
            n_workers=workers, threads_per_worker=threads, silence_logs=logging.CRITICAL, **options
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def on_dask(job, **options):
    """Return `job()` under joblib's Dask backend, from a thread that is left behind if it hangs."""
    outcome = Future()

    def work():
        try:
            with joblib.parallel_config(backend="dask", **options):
                outcome.set_result(job())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return outcome.result(DEADLOCK_SECONDS)


def run_jobs(jobs, shared=()):
    with make_executor(None, list(shared)) as executor:
        return executor.run(jobs)


def worker_name():
    return distributed.get_worker().name


def pause(dask_worker):
    dask_worker.status = Status.paused  # as at 80% of its memory


def give_licence(client, *names):
    for name in names:
        client.sync(client.cluster.workers[name].set_resources, licence=1)


def black_box(start=1.0):
    return ar.minimize_noisy(lambda x: float(x @ x), [start], budget=20).x[0]


def with_scratch(x, z, scratch):
    scratch[: len(z)] = z
    time.sleep(0.02)
    return (x[0] - scratch[: len(z)]) ** 2


def expectation(start=1.0):
    options = {"chunk_size": 64, "max_samples": 512, "maxiter": 2, "args": (np.zeros(4096),)}
    options["jac"] = lambda x, z, scratch: 2 * (x[0] - z)[:, None]
    return ar.minimize_expectation(with_scratch, [start], stats.norm(), **options).fun


def likelihood(start=1.0):
    return fit_panel(start={"const": 0, "slope": 0, "sd": start}, table=panel(6000)).llf


SOLVERS = [black_box, expectation, pytest.param(likelihood, marks=pytest.mark.slow)]


@pytest.mark.parametrize("solve", SOLVERS)
def test_an_adaptive_cluster_is_woken(solve):
    with local_cluster(0) as client:
        client.cluster.adapt(minimum=0, maximum=1, interval="200ms", wait_count=1000)
        assert on_dask(solve) == solve()
        assert client.nthreads()


@pytest.mark.parametrize("solve", SOLVERS)
def test_runs_inside_joblibs_tasks_do_not_deadlock(solve):
    calls = [joblib.delayed(solve)(start) for start in (1.0, 2.0)]
    with local_cluster(2):
        assert on_dask(lambda: joblib.Parallel()(calls)) == [solve(1.0), solve(2.0)]


@pytest.mark.slow
def test_more_runs_at_once_than_a_worker_caches(monkeypatch):
    monkeypatch.setattr(cache, "MAX_CACHED_RUNS", 1)
    calls = [joblib.delayed(black_box)(float(start)) for start in range(1, 7)]
    with local_cluster(1, threads=2):
        found = on_dask(lambda: joblib.Parallel(pre_dispatch="all", batch_size=1)(calls))
    assert found == [black_box(float(start)) for start in range(1, 7)]


def test_a_paused_worker_is_passed_over():
    with local_cluster(2) as client:
        client.run(pause, workers=[address := client.cluster.workers[0].address])
        while client.cluster.scheduler.workers[address].status != Status.paused:
            time.sleep(0.05)
        assert on_dask(lambda: run_jobs([worker_name] * 4)) == [1] * 4
        assert on_dask(black_box) == black_box()


@pytest.mark.parametrize("options", [{}, {"resources": {"licence": 1}}], ids=["any", "licensed"])
def test_jobs_leave_a_worker_that_pauses_while_they_wait(options):
    def pause_the_first():
        if (worker := distributed.get_worker()).name == 0:
            worker.loop.add_callback(pause, worker)
            while worker.status != Status.paused:
                time.sleep(0.01)
        return worker.name

    with local_cluster(2) as client:
        give_licence(client, 0, 1)
        assert on_dask(lambda: run_jobs([pause_the_first] * 6), **options).count(1) >= 5


@pytest.mark.parametrize(("workers", "threads"), [(1, 2), (2, 1)])
def test_jobs_that_run_at_once_do_not_share_their_data(workers, threads, tmp_path):
    def write_then_read(scratch, number):
        scratch[0] = number
        (tmp_path / str(number)).touch()
        deadline = time.monotonic() + DEADLOCK_SECONDS
        while not (tmp_path / str(1 - number)).exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        return scratch[0]

    def after_one_job():
        with make_executor(None, [scratch := np.zeros(1)]) as executor:
            executor.run([worker_name])
            return executor.run([partial(write_then_read, scratch, i) for i in (0, 1)])

    with local_cluster(workers, threads):
        assert on_dask(after_one_job) == [0, 1]


def test_threads_of_one_worker_give_the_serial_result():
    with local_cluster(1, threads=2):
        assert on_dask(expectation) == expectation()


@pytest.mark.parametrize("restriction", ["resources", "name", "address"])
def test_jobs_run_only_where_the_backends_options_allow(restriction):
    with local_cluster(2) as client:
        give_licence(client, 1)
        options = {
            "resources": {"resources": {"licence": 1}, "priority": 3},
            "name": {"workers": [1]},
            "address": {"workers": client.cluster.workers[1].address},
        }[restriction]
        assert on_dask(lambda: run_jobs([worker_name] * 4), **options) == [1] * 4


def test_resources_may_come_from_an_annotation():
    def annotated():
        with pytest.importorskip("dask").annotate(resources={"licence": 1}):
            return run_jobs([worker_name] * 4)

    with local_cluster(2) as client:
        give_licence(client, 1)
        assert on_dask(annotated) == [1] * 4


def test_a_job_whose_worker_leaves_goes_to_another_with_its_resources():
    def leave():
        if (worker := distributed.get_worker()).name == 1:
            worker.loop.add_callback(worker.close, executor_wait=False)
            while worker.status == Status.running:
                time.sleep(0.01)
        return worker.name

    with local_cluster(3) as client:
        give_licence(client, 1, 2)
        found = on_dask(lambda: run_jobs([leave] * 6), resources={"licence": 1})
    assert 0 not in found and found.count(2) >= 5


def test_resources_that_no_worker_has_are_named():
    with local_cluster(1), pytest.raises(ar.InputError, match=r"no running worker for .*GPU"):
        on_dask(black_box, resources={"GPU": 1}, wait_for_workers_timeout=0.3)


def test_a_jobs_own_timeout_is_raised():
    def time_out():
        raise TimeoutError("the simulator hung")

    with local_cluster(1), pytest.raises(TimeoutError, match="the simulator hung"):
        on_dask(lambda: run_jobs([time_out]))


@pytest.mark.parametrize(
    ("changes", "resources", "named", "expected"),
    [
        ({}, {}, set(), 4),
        ({"status": "paused"}, {}, set(), 0),
        ({}, {"GPU": 1}, set(), 2),
        ({}, {"GPU": 0.25}, set(), 4),
        ({}, {"GPU": 1, "licence": 1}, set(), 0),
        ({}, {}, {"127.0.0.1"}, 4),
        ({}, {}, {"127.0.0.1:1"}, 4),
        ({}, {}, {"another"}, 0),
    ],
)
def test_the_capacity_of_a_worker(changes, resources, named, expected):
    worker = {"name": "one", "host": "127.0.0.1", "status": "running", "nthreads": 4}
    worker |= {"resources": {"GPU": 2}} | changes
    assert capacity("tcp://127.0.0.1:1", worker, resources, named) == expected


def test_a_simulator_gives_the_serial_result():
    def simulate(x, rng):
        return {"cost": np.sum((x - rng.normal(1, 0.3, 2)) ** 2), "size": x.sum()}

    def both():
        found = ar.minimize_simulation(simulate, [3, 3], budget=100, integrality=[True, False])
        chosen = ar.select_best(simulate, [[1, 1], [1, 1.2], [2, 2]], budget=100)
        return [*found.x, *found.means, *chosen.table.cost]

    with local_cluster(2):
        on_cluster = on_dask(both)
    assert on_cluster == both()
