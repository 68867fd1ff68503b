"""What the runs of one fit share: their workers, their progress line and their checkpoint."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

from ..core.blas import serial_blas
from ..core.progress import Monitor, monitoring
from ..workers.executors import active_dask_executor
from ..workers.membership import seceded
from .checkpoint import Checkpoint
from .cluster import OnCluster
from .threads import Threads


@dataclass(frozen=True)
class FitContext:
    """The workers and the checkpoint of one fit."""

    _workers: Threads
    checkpoint: Checkpoint | None = None
    #: It starts the keys of these runs in the checkpoint, where a fit may try several kernels.
    key_prefix: str = ""

    @property
    def monitor(self) -> Monitor:
        return self._workers.monitor

    def workers(self, threads: int) -> Threads:
        """Return the workers: the cluster if there is one, and this many local threads."""
        return replace(self._workers, count=threads)


@contextmanager
def open_context(
    n_jobs: int | None, progress: bool, checkpoint: Checkpoint | None, shared: list[Any]
) -> Iterator[FitContext]:
    """Start the progress line and join any active cluster; at the end, write the checkpoint.

    `shared` is broadcast to every worker of a cluster: the user's functions, for example.
    """
    with serial_blas(), monitoring(progress) as monitor, ExitStack() as stack:
        workers = Threads(1, monitor)
        if (cluster := active_dask_executor(n_jobs, shared)) is not None:
            stack.enter_context(seceded())  # this thread may wait for others that use the cluster
            workers = OnCluster(1, monitor, cluster=stack.enter_context(cluster))
        if checkpoint is not None:
            stack.callback(checkpoint.flush)
        yield FitContext(workers, checkpoint)
