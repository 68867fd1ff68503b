"""Runs jobs on the workers of joblib's active backend, and returns their answers in order."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import Any, Self

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from ..errors import InputError
from .luggage import Luggage, Missing, discard, holds, receive, work

#: Rounds in which a cluster's workers may lack the luggage, because they have only just started.
MOST_ROUNDS = 20
#: Seconds to wait for a cluster that has no worker.
PATIENCE = 600

Jobs = Sequence[Callable[[], Any]]


class Crew:
    """Threads, which share the caller's memory. The workers start when first needed."""

    def __init__(self, n_jobs: int | None, luggage: Luggage) -> None:
        self._n_jobs, self._luggage = n_jobs, luggage
        self._stack = ExitStack()
        self._parallel: Any = None
        self._size = effective_n_jobs(n_jobs)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: Any) -> None:
        self._stack.__exit__(*exception)

    @property
    def size(self) -> int:
        """How many jobs can run at once, now."""
        return self._size

    @property
    def generators(self) -> list[Any]:
        """The random generators of which each worker has a copy."""
        return []

    def run(self, jobs: Jobs) -> list[Any]:
        return self._call([delayed(job)() for job in jobs])

    def _call(self, calls: list[Any]) -> list[Any]:
        parallel = self._parallel or self._stack.enter_context(Parallel(self._n_jobs, batch_size=1))
        self._parallel = parallel
        return parallel(calls)


class Processes(Crew):
    """Every call offers the luggage, which costs nothing once joblib has mapped it."""

    def __exit__(self, *exception: Any) -> None:
        if self._parallel is not None and exception[0] is None:
            self._call([delayed(discard)(self._luggage.key)] * (2 * self.size))
        super().__exit__(*exception)

    @property
    def generators(self) -> list[Any]:
        return self._luggage.generators

    def run(self, jobs: Jobs) -> list[Any]:
        luggage = self._luggage
        return self._call(
            [delayed(work)(luggage.key, luggage.ticket(j), luggage.packed) for j in jobs]
        )


class Cluster(Processes):
    """Dask's workers, which may come and go. joblib would send the luggage with every call."""

    def __init__(self, client: Any, luggage: Luggage) -> None:
        self._client, self._luggage = client, luggage
        self._supplied: set[str] = set()

    def __exit__(self, *exception: Any) -> None:
        with suppress(OSError):
            if self._supplied:
                self._client.run(discard, self._luggage.key, on_error="ignore")

    @property
    def size(self) -> int:
        return sum(self._client.nthreads().values())

    def run(self, jobs: Jobs) -> list[Any]:
        """Dask itself gives the jobs of a worker that dies to another."""
        client, luggage = self._client, self._luggage
        answers: list[Any] = [Missing()] * len(jobs)
        for _ in range(MOST_ROUNDS):
            left = [i for i, each in enumerate(answers) if isinstance(each, Missing)]
            if not left:
                return answers
            workers = self._supply()
            futures = [
                client.submit(
                    work,
                    luggage.key,
                    luggage.ticket(jobs[i]),
                    pure=False,
                    workers=[workers[i % len(workers)]],
                    allow_other_workers=True,
                )
                for i in left
            ]
            for i, answer in zip(left, client.gather(futures), strict=True):
                answers[i] = answer
                if isinstance(answer, Missing):  # a worker is new, or has been restarted
                    self._supplied.clear()
        raise InputError("the cluster's workers keep losing the data; see their logs for the cause")

    def _supply(self) -> list[str]:
        """Send the luggage to each worker that lacks it. Returns an address for each thread."""
        client, luggage = self._client, self._luggage
        if not (threads := client.nthreads()):
            client.wait_for_workers(1, timeout=PATIENCE)
            threads = client.nthreads()
        if new := [address for address in threads if address not in self._supplied]:
            has = client.run(holds, luggage.key, workers=new, on_error="ignore")
            if lacking := [address for address, answer in has.items() if not answer]:
                given = client.run(
                    receive, luggage.key, luggage.packed, workers=lacking, on_error="return"
                )
                for error in given.values():
                    if isinstance(error, Exception) and not isinstance(error, OSError):
                        raise InputError(
                            f"a worker could not load the function or its data ({error!r}); give "
                            "the workers the same packages and modules as this process"
                        ) from error
            self._supplied.update(new)
        return [address for address, count in threads.items() for _ in range(count)]


def hire(n_jobs: int | None, shared: list[Any]) -> Crew:
    """`shared` is what all jobs may hold, and should travel only once."""
    backend, luggage = get_active_backend()[0], Luggage(shared)
    if hasattr(backend, "client") and n_jobs != 1:
        return Cluster(backend.client, luggage)
    return (Crew if getattr(backend, "uses_threads", False) else Processes)(n_jobs, luggage)
