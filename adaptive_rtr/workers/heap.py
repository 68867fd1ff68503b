"""Dask has glibc return all freed memory at once, so that every temporary array is faulted in anew.

That costs a likelihood a fifth of its time. While a worker holds luggage, it keeps some instead.
"""

import ctypes
import os
from contextlib import suppress

#: The numbers of two of `mallopt`'s settings, and glibc's default for the second.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _USUAL_MMAP = -1, -3, 2**17
#: The most to which glibc raises them by itself, in any other process.
_ROOMY_TRIM, _ROOMY_MMAP = 2**26, 2**25


def keep_freed_memory(wanted: bool) -> None:
    if (given := os.environ.get("MALLOC_TRIM_THRESHOLD_", "")).isdecimal():
        with suppress(OSError, AttributeError, TypeError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_TRIM_THRESHOLD, _ROOMY_TRIM if wanted else int(given))
            mallopt(_MMAP_THRESHOLD, _ROOMY_MMAP if wanted else _USUAL_MMAP)
