"""The table of handlers, and what they all use."""

from collections.abc import Callable
from typing import Any

from ..array import Traced, traced_in

HANDLERS = Traced.handlers


def handles(*keys: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Register a function as the handler of some functions, ufuncs, or (ufunc, method) pairs."""

    def register(handler: Callable[..., Any]) -> Callable[..., Any]:
        HANDLERS.update(dict.fromkeys(keys, handler))
        return handler

    return register


def lifted(*values: Any) -> list[Any]:
    """Return the arguments of a call as traced arrays. At least one must be or hold one."""
    return list(map(traced_in(*values).lifted, values))
