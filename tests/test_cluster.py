"""Expectations and likelihoods on a real Dask cluster, all of whose ports are on 127.0.0.1."""

import os
import signal
import socket
from collections import Counter
from functools import partial

import joblib
import numpy as np
import pytest

import adaptive_rtr as ar
from adaptive_rtr.core.progress import Monitor
from adaptive_rtr.workers.broadcast import Partition
from adaptive_rtr.workers.cluster import DaskExecutor
from case_studies.choice_models import simulated
from case_studies.parallel.cluster import counting_bytes
from case_studies.simulated_surveys import conjoint, continuous
from rtr_logit import MixedLogit
from rtr_logit.cli import scheduler

from .logit import test_cli as cli
from .logit.families import model_of, survey_of
from .logit.surveys import assert_same_fit, long, quiet_fit, survey
from .toolkit import test_dask as dask
from .toolkit import test_parallel as expectation
from .toolkit.test_fit_likelihood import fit_panel, panel, poisson
from .toolkit.written.common import untraceable
from .toolkit.written.test_two_levels import fit_passes, passes

distributed = pytest.importorskip("distributed")
KILL = getattr(signal, "SIGKILL", signal.SIGTERM)
MODELS = {
    "correlated": lambda: simulated(*conjoint(6, people=300)).model(),
    "many columns": lambda: simulated(*continuous(60, 2, people=200, tasks=6)).model(),
    "classes": lambda: model_of("mixed classes", survey_of("mixed classes", 200)),
    "large": lambda: simulated(*continuous(3, 1, people=8500, tasks=2)).model(),
    "hybrid": lambda: model_of("hybrid"),
}


@pytest.fixture(scope="module")
def client():
    """The client of a cluster of two worker processes. Dask restarts a worker that is killed."""
    ports = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", **ports
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def on_dask(client, job):
    """Return `job()` under joblib's Dask backend, and check that it used the cluster."""
    client.wait_for_workers(2)
    before = client.cluster.scheduler.n_tasks
    with joblib.parallel_config(backend="dask"):
        result = job()
    assert client.cluster.scheduler.n_tasks > before, "nothing was sent"
    return result


@pytest.fixture
def sent(monkeypatch):
    """For each partition that is sent, the worker's address, the class name and the rows."""
    found, send = [], DaskExecutor._send

    def recording_send(self, items, address):
        partitions = [each for each in items if isinstance(each, Partition)]
        found.extend((address, x._whole.__class__.__name__, x._rows) for x in partitions)
        return send(self, items, address)

    monkeypatch.setattr(DaskExecutor, "_send", recording_send)
    return found


@pytest.mark.parametrize("name", MODELS)
def test_a_logit_gives_the_same_bits(client, name):
    model = MODELS[name]()
    local = quiet_fit(model, n_jobs=1)
    assert local.converged
    assert_same_fit(local, on_dask(client, lambda: quiet_fit(model)))


@pytest.mark.parametrize("name", ["correlated", "classes", "hybrid"])
def test_blocks_that_stay_on_the_workers_give_the_same_bits(client, name, in_blocks):
    model = MODELS[name]()
    assert_same_fit(quiet_fit(model, n_jobs=1), on_dask(client, lambda: quiet_fit(model)))
    assert not any(client.run(lambda: ar.workers.cache._cache).values())


def test_what_an_iteration_sends_does_not_grow_with_the_people(client, in_blocks):
    largest = []
    for people in (400, 4000):
        model, sizes = simulated(*continuous(3, 2, people=people, tasks=3)).model(), []
        with counting_bytes() as sent, pytest.MonkeyPatch.context() as patch:
            patch.setattr(Monitor, "iteration", lambda *_, s=sizes: s.append(sent.total()))
            on_dask(client, partial(quiet_fit, model, accuracy=0.02))
        largest.append(np.diff(sizes[-3:]).max())
    assert largest[1] < 1.5 * largest[0] and "Proposals" not in sent


def test_a_killed_workers_blocks_are_computed_again(client, in_blocks, monkeypatch, tmp_path):
    client.wait_for_workers(2)
    model, victim, texts = MODELS["correlated"](), min(client.run(os.getpid).values()), []
    local = quiet_fit(model)

    def kill_one(self, describe):
        texts.append(describe())
        if sum("draws" in each for each in texts) == 3:
            os.kill(victim, KILL)

    monkeypatch.setattr(Monitor, "iteration", kill_one)
    path = tmp_path / "run.json"
    assert_same_fit(local, on_dask(client, lambda: quiet_fit(model, checkpoint=path)))
    assert victim not in client.run(os.getpid).values()
    monkeypatch.setattr(Monitor, "iteration", lambda *_: None)
    assert_same_fit(local, on_dask(client, lambda: quiet_fit(model, checkpoint=path)))


def test_each_worker_gets_its_partition_once_and_frees_it(client, sent):
    model = MODELS["correlated"]()
    on_dask(client, lambda: quiet_fit(model))
    designs = [(address, rows) for address, kind, rows in sent if kind == "Design"]
    (one_worker, first_rows), (other_worker, second_rows) = designs
    assert one_worker != other_worker and [*first_rows, *second_rows] == list(range(300))
    assert not any(client.run(lambda: ar.workers.cache._cache).values())


def test_a_bootstrap_gives_the_same_bits(client):
    fit = MixedLogit("price + time", long(survey(100)), random={"time": "normal"}).fit()
    assert on_dask(client, lambda: fit.bootstrap(3)).replicates.equals(fit.bootstrap(3).replicates)


@pytest.mark.slow
def test_starts_on_threads_inside_a_task_do_not_deadlock():
    """The task's own thread waits for the starts' threads, which wait for the only worker."""
    model = MixedLogit("price + time", long(survey(2000)), random={"time": "normal"})

    def fit():
        return model.fit(n_starts=2, n_jobs=2).llf

    with dask.local_cluster(1) as client:
        assert dask.on_dask(lambda: joblib.Parallel(2)([joblib.delayed(fit)()])) == [fit()]
        assert client.cluster.scheduler.n_tasks > 1, "nothing was sent"


def test_an_error_in_loglike_names_the_row_of_the_whole_table(client):
    table, parent = panel(600), os.getpid()

    def loglike(params, rows, z):
        if os.getpid() != parent and (rows["x"] == table.x[2001]).any():
            raise OSError("no licence here")
        return poisson(params, rows, z)

    with pytest.raises(ar.InputError, match=r"no licence here.* for group 500, row 2001"):
        on_dask(client, lambda: fit_panel(untraceable(loglike), table=table))


@pytest.mark.parametrize(
    "fit",
    [
        lambda: fit_panel(table=panel(4000)),
        lambda: fit_panel(table=panel(30)).bootstrap(4),
        lambda: fit_passes(passes(40, 25)),
    ],
)
def test_a_traced_likelihood_gives_the_same_bits(client, fit):
    assert_same_fit(fit(), on_dask(client, fit))


def test_the_command_line_takes_a_scheduler(client, sent, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    survey(2000).to_csv("survey.csv", index=False)
    cli.write_model()
    remote = cli.run("fit", "model.toml", "--scheduler", client.scheduler.address)
    assert remote.status == 0 and "2 worker(s)" in remote.err and sent
    assert remote.out == cli.run("fit", "model.toml").out


@pytest.mark.parametrize("listens", [False, True], ids=["closed", "silent"])
def test_a_scheduler_that_does_not_answer_is_reported(listens, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(scheduler, "TIMEOUT", 0.3)
    cli.write_model()
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        if listens:
            listener.listen()
        result = cli.run(
            "fit", "model.toml", "--scheduler", f"127.0.0.1:{listener.getsockname()[1]}"
        )
    assert result.status == 2 and "no Dask scheduler answered" in result.err


def test_an_expectation_gives_the_same_bits_and_uses_every_worker(client, tmp_path):
    found = on_dask(client, lambda: expectation.run(tmp_path))
    assert expectation.workers_seen(tmp_path) == set(client.run(os.getpid).values())
    expectation.assert_identical(found, expectation.run(tmp_path))


def test_an_expectation_gives_the_same_bits_when_a_worker_is_killed(client, tmp_path):
    client.wait_for_workers(2)
    victim, other = client.run(os.getpid).values()

    def die_in_mid_task():
        if os.getpid() == victim:
            os.kill(victim, KILL)

    found = on_dask(client, lambda: expectation.run(tmp_path, die_in_mid_task))
    assert {victim, other} <= expectation.workers_seen(tmp_path)
    expectation.assert_identical(found, expectation.run(tmp_path))


def test_a_likelihood_gives_the_same_bits_when_a_worker_dies_in_a_task(client):
    client.wait_for_workers(2)
    victim, table, calls = min(client.run(os.getpid).values()), panel(600), []

    def loglike(params, rows, z):
        calls.append(None)
        if os.getpid() == victim and len(calls) > first_calls + 50:
            os.kill(victim, KILL)
        return poisson(params, rows, z)

    first_calls = 200  # more than the checks make before a worker gets its copy
    found = on_dask(client, lambda: fit_panel(untraceable(loglike), table=table))
    assert victim not in client.run(os.getpid).values()
    assert_same_fit(found, fit_panel(untraceable(poisson), table=table))


def test_a_killed_worker_costs_a_logit_only_its_partition(client, sent, monkeypatch):
    client.wait_for_workers(2)
    model = MixedLogit("price + time", long(survey(2000)), random={"time": "normal"})
    local, workers = model.fit(), client.run(os.getpid)

    def kill_one(self, describe):
        if len(workers) == 2 and any(kind == "Proposals" for _, kind, _ in sent):
            os.kill(workers.popitem()[1], KILL)

    monkeypatch.setattr(Monitor, "iteration", kill_one)
    assert_same_fit(local, on_dask(client, model.fit))
    times_sent = Counter(rows for _, kind, rows in sent if kind == "Design")
    assert min(times_sent.values()) == 1 < max(times_sent.values())
