"""BLAS rounds differently with each number of threads, and small products are quicker on one."""

from functools import cache
from typing import Any


def blas_threads(count: int | None) -> Any:
    """A context with so many. Its `get_original_num_threads()` tells what they were."""
    return _thread_pools().limit(limits=count, user_api="blas")


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController  # not one that the toolkit loads at once

    return ThreadpoolController()
