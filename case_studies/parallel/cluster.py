"""A logit on two Dask workers beside two threads, and what an iteration sends and leaves serial."""

import pickle
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

import joblib
from distributed import Client, LocalCluster

from adaptive_rtr.workers import cluster

from ..choice_models import Study, simulated, timed
from ..simulated_surveys import conjoint, continuous

#: Bytes a second, on a link of 10 Gbit/s.
BANDWIDTH = 1.25e9
FITS: dict[str, tuple[Callable[[], Any], dict[str, Any]]] = {
    "350,000 people": (lambda: continuous(6, 6, people=350_000, tasks=10), {}),
    "conjoint, 230 parameters": (lambda: conjoint(20), {"draws": 8192}),
}


@contextmanager
def counting_bytes() -> Iterator[Counter[str]]:
    sent: Counter[str] = Counter()
    send, run, pickle_job = (
        cluster.DaskExecutor._send,
        cluster.DaskExecutor.run_placed,
        cluster.pickle_job,
    )

    def _send(self: Any, pieces: Any, address: str) -> Any:
        for piece in pieces:
            sent[getattr(piece, "_whole", piece).__class__.__name__] += sum(map(len, piece.packed))
        return send(self, pieces, address)

    def run_placed(self: Any, jobs: Any) -> Any:
        answers, buffers = run(self, jobs), []
        text = pickle.dumps(answers, 5, buffer_callback=buffers.append)
        sent["answers"] += len(text) + sum(each.raw().nbytes for each in buffers)
        return answers

    def counted_pickle_job(*arguments: Any) -> bytes:
        sent["calls"] += len(text := pickle_job(*arguments))
        return text

    with (
        mock.patch.multiple(cluster.DaskExecutor, _send=_send, run_placed=run_placed),
        mock.patch.object(cluster, "pickle_job", counted_pickle_job),
    ):
        yield sent


@contextmanager
def two_workers() -> Iterator[Client]:
    here = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **here) as local,
        Client(local) as client,
        joblib.parallel_config(backend="dask"),
    ):
        simulated(*conjoint(6)).fit()  # loads the kernel
        yield client


def compare(title: str, study: Study, options: dict[str, Any]) -> None:
    threads, alone = timed(lambda: study.fit(n_jobs=2, **options))
    with two_workers() as client, counting_bytes() as sent:
        before = time.process_time(), sum(client.run(time.process_time).values())
        seconds, fit = timed(lambda: study.fit(n_jobs=2, **options))
        # The scheduler is in this process, so all that cannot be shared out is counted here.
        serial = time.process_time() - before[0]
        shared = sum(client.run(time.process_time).values()) - before[1]
    count, wire = len(fit.history), sum(sent.values()) / BANDWIDTH
    print(
        f"{title}: threads {threads:.1f} s, Dask {seconds:.1f} s, {seconds / threads:.2f}×; "
        f"same bits: {fit.table().equals(alone.table())}; data {sent.pop('Design') / 1e6:.1f} MB"
    )
    each = ", ".join(f"{name} {size / count / 1e6:.2f} MB" for name, size in sent.items())
    print(f"  in each of {count} iterations: {each}")
    print(f"  serial {serial / count:.3f} s and shared {shared / count:.2f} s an iteration")
    print(f"  projection: half the time is serial at {shared / (serial + wire):.0f} workers")


def main() -> None:
    simulated(*conjoint(6)).fit()
    for title, (make, options) in FITS.items():
        compare(title, simulated(*make()), options)


if __name__ == "__main__":
    main()
