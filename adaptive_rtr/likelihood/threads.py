"""Shares groups out among threads, in tasks that do not depend on how many threads there are."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

_callers = threading.local()


def pool(threads: int) -> ThreadPoolExecutor:
    """Each calling thread keeps its workers: starting them takes as long as a small pass."""
    wanted = (threads, os.getpid())  # a forked process inherits the pool, but not its threads
    if getattr(_callers, "key", None) != wanted:
        _callers.key, _callers.pool = wanted, ThreadPoolExecutor(threads)
    return _callers.pool


def serial_blas() -> AbstractContextManager[Any]:
    """The threads are ours, and BLAS's own would make sums depend on their number."""
    return _libraries().limit(limits=1, user_api="blas")


@cache  # finding the loaded libraries takes milliseconds
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
