"""A logit on two Dask workers beside two threads, and what an iteration sends and leaves serial."""

import math
import pickle
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from unittest import mock

import joblib
import numpy as np
from distributed import Client, LocalCluster

from adaptive_rtr.workers import cluster

from ..choice_models import Study, simulated, timed
from ..simulated_surveys import conjoint, continuous

#: Bytes a second, on a link of 10 Gbit/s.
BANDWIDTH = 1.25e9
PROJECTED_WORKERS = (8, 16, 32, 64, 128)
FITS: dict[str, tuple[Callable[[], Any], dict[str, Any]]] = {
    "200,000 people": (lambda: continuous(6, 6, people=200_000, tasks=10), {"draws": 1024}),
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
    building, model = timed(study.model)
    fit_model = partial(model.fit, n_jobs=2, progress=False, **options)
    with two_workers() as client, counting_bytes() as sent:
        before = time.process_time(), sum(client.run(time.process_time).values())
        seconds, fit = timed(fit_model)
        # The scheduler is in this process, so all that cannot be shared out is counted here.
        serial = time.process_time() - before[0]
        shared = sum(client.run(time.process_time).values()) - before[1]
    count, wire = len(fit.history), sum(sent.values()) / BANDWIDTH
    print(f"{title}: the model takes {building:.1f} s to build, and {count} iterations to fit")
    print(f"  workers {shared:.0f} s and serial {serial:.1f} s: {shared / serial:.0f} times")
    print("  MB in all:", ", ".join(f"{name} {size / 1e6:.1f}" for name, size in sent.items()))
    # Amdahl's law. No more workers can be busy than there are blocks, if there are several.
    blocks = len(model._problem.design.groups.blocks)
    rounds = [math.ceil(blocks / n) / blocks if blocks > 1 else 1 / n for n in PROJECTED_WORKERS]
    gains = [(shared + serial) / (serial + wire + share * shared) for share in rounds]
    print(f"  {blocks} blocks; projected gain:", np.round(gains).tolist(), "at", PROJECTED_WORKERS)
    if "--threads" in sys.argv:
        threads, alone = timed(partial(study.model().fit, n_jobs=2, progress=False, **options))
        same = fit.table().equals(alone.table())
        print(f"  Dask {seconds:.1f} s, threads {threads:.1f} s; same bits: {same}")


def main() -> None:
    simulated(*conjoint(6)).fit()
    for title, (make, options) in FITS.items():
        compare(title, simulated(*make()), options)


if __name__ == "__main__":
    main()
