"""BLAS rounds differently with each number of threads, and small products are quicker on one."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_changing = threading.Lock()
#: The number of threads before the first of the runs that are going on, once for each of them.
_originals: list[int | None] = []


@contextmanager
def serial_blas() -> Iterator[int | None]:
    """One thread, until the last of any overlapping runs has ended. Yields the original number."""
    with ExitStack() as own:
        with _changing:
            pools = _thread_pools().select(user_api="blas").info()
            found = min((each["num_threads"] for each in pools), default=None)
            own.enter_context(blas_threads(1))
            _originals.append(original := _originals[0] if _originals else found)
        try:
            yield original
        finally:
            with _changing:
                own.close()  # which puts back what this run found
                _originals.pop()
                if (wanted := 1 if _originals else original) != found:
                    _set_for_all(wanted)


def _set_for_all(count: int | None) -> None:
    """threadpoolctl lets no other thread change a limit while the one that set it is alive."""
    setter = threading.Thread(target=blas_threads, args=(count,))
    setter.start()
    setter.join()


def blas_threads(count: int | None) -> Any:
    """A context with so many, for use within `serial_blas`."""
    return _thread_pools().limit(limits=count, user_api="blas")


@cache  # finding the loaded libraries takes milliseconds
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be among them)
    from threadpoolctl import ThreadpoolController  # not one that the toolkit loads at once

    return ThreadpoolController()
