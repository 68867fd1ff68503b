"""The trace of a function `loglike(params, rows, z)`."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..graph.nodes import BY_DRAW, BY_PARAMETER, Node
from .array import Traced
from .rebinding import Rebinding
from .recorder import NotTraceable, Recorder

#: A table with fewer rows is repeated up to this many, so that no other axis has the rows' length.
FEWEST_ROWS = 1009
#: The length of the axis of draws, and another for a function that has a second axis of that one.
DRAWS = (61, 67)


class Trace(NamedTuple):
    """A row's log-likelihood as a graph. Its inputs are parameters, columns and latents."""

    loglike: Node
    parameters: list[Node]
    latents: list[Node]
    #: Columns × rows.
    table: np.ndarray


def trace(
    loglike: Callable[..., Any],
    names: list[str],
    rows_at: Callable[[np.ndarray], Mapping[Any, np.ndarray]],
    group_sizes: np.ndarray,
    dimensions: int,
) -> Trace:
    """Return the function's trace, or raise whatever stopped it.

    `rows_at` returns the columns of the rows at some positions. The rows of a group are adjacent.
    """
    attempt = partial(_trace, loglike, names, rows_at, group_sizes, dimensions)
    try:
        return attempt(DRAWS[0], traces_new_arrays=False)
    except NotTraceable, ValueError, IndexError:
        # It may have filled an array from `np.zeros`, or have an axis of the draws' length.
        for n_draws, traces_new_arrays in ((DRAWS[0], True), (DRAWS[1], False)):
            with suppress(NotTraceable, Exception):
                return attempt(n_draws, traces_new_arrays)
        raise


def _trace(
    loglike: Callable[..., Any],
    names: list[str],
    rows_at: Callable[[np.ndarray], Mapping[Any, np.ndarray]],
    group_sizes: np.ndarray,
    dimensions: int,
    n_draws: int,
    traces_new_arrays: bool,
) -> Trace:
    n_rows = int(group_sizes.sum())
    positions = np.arange(max(n_rows, FEWEST_ROWS)) % n_rows
    n_draws = n_draws if dimensions else 1
    firsts = np.repeat(np.cumsum(group_sizes) - group_sizes, group_sizes)[positions]
    recorder = Recorder(len(positions), n_draws, firsts if group_sizes.max() > 1 else None)

    parameters = [recorder.graph.input("parameter", k, BY_PARAMETER) for k in range(len(names))]
    latents = [recorder.graph.input("latent", j, BY_DRAW) for j in range(dimensions)]
    params = {
        name: Traced(recorder, node, ()) for name, node in zip(names, parameters, strict=True)
    }
    shape = len(positions), n_draws
    z = Traced(recorder, np.array(latents, dtype=object).reshape(-1, 1, 1), (dimensions, *shape))
    function = Rebinding(z if traces_new_arrays else None).entry(loglike)
    answer = z.lifted(function(params, rows_at(positions), z))
    if answer.shape not in (shape, shape[: 2 if dimensions else 1]):
        raise NotTraceable(f"an answer of shape {answer.shape}")

    table = np.array([each[:n_rows] for each in recorder.columns]).reshape(-1, n_rows)
    return Trace(answer.nodes.item(), parameters, latents, table)
