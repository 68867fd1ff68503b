"""What NumPy's and SciPy's functions do with traced arrays. Importing this registers them.

A handler has its function's arguments, with at least one traced array among them. An option that
it lacks raises a `TypeError`, which ends the trace like any other failure.
"""

from . import elementwise, products, reductions, shapes  # noqa: F401
from .registry import HANDLERS

__all__ = ["HANDLERS"]
