"""The data in a written model's graph: each number that it reads from a table becomes a column.

The graph has a table of its own, with a *line* for each evaluation: each choice situation, say.
"""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, Protocol

import numpy as np

from adaptive_rtr.graph.evaluation import evaluate
from adaptive_rtr.graph.nodes import Graph, Node
from adaptive_rtr.tracing.recorder import Recorder


class View(NamedTuple):
    """For each line, one row of the data: an alternative's, or one that describes a person."""

    rows: np.ndarray
    #: Where this is False, the row's values have no effect, and so may be missing.
    used: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray) -> View:
        return cls(rows, np.ones(len(rows), dtype=bool))


class Source(NamedTuple):
    """A number for each row of the data."""

    #: Sources with equal keys have equal values.
    key: Hashable
    values: Callable[[], np.ndarray]
    #: Given rows in which it is not finite, it raises an error that names the cause.
    refuse: Callable[[np.ndarray], Any] | None = None


class Inputs(Protocol):
    """Makes the nodes of sources."""

    graph: Graph

    def node(self, source: Source, view: View) -> Node:
        """Return the node of a source's values in the view's rows."""

    def where_true(self, view: View, condition: Node) -> View:
        """Return the view, used only where a condition on the data holds."""


class TableInputs:
    """`Inputs` whose values are computed at once. Equal columns, and constant ones, are merged."""

    def __init__(self, group_sizes: np.ndarray) -> None:
        """A column that is the same within each of these groups of lines is read once a group."""
        firsts = np.repeat(np.cumsum(group_sizes) - group_sizes, group_sizes)
        self.recorder = Recorder(len(firsts), 1, firsts if group_sizes.max() > 1 else None)
        self.graph = self.recorder.graph
        self._values: dict[Hashable, np.ndarray] = {}

    def node(self, source: Source, view: View) -> Node:
        if source.key not in self._values:
            self._values[source.key] = source.values()
        values = self._values[source.key][view.rows]
        if source.refuse and (wrong := ~np.isfinite(values) & view.used).any():
            source.refuse(np.unique(view.rows[wrong]))
        used = values[view.used]
        if (used == used[:1]).all():
            return self.graph.constant(used[0] if len(used) else 0)
        return self.column(values)

    def where_true(self, view: View, condition: Node) -> View:
        return view._replace(used=view.used & (self.evaluate([condition])[0] != 0))

    def column(self, values: np.ndarray) -> Node:
        """Return the node of a number for each line."""
        return self.recorder.column(values)

    @property
    def table(self) -> np.ndarray:
        """Columns × lines, for the nodes that have been made so far."""
        return np.array(self.recorder.columns).reshape(-1, self.recorder.n_rows)

    def evaluate(self, nodes: list[Node], parameters: Any = (), latents: Any = ()) -> np.ndarray:
        """Return nodes × lines, by NumPy. Each latent is a number, or one for each line."""
        values = {"column": self.recorder.columns, "parameter": parameters, "latent": latents}
        found = evaluate(nodes, lambda node: values[node.operation][node.value])
        shape = len(nodes), self.recorder.n_rows
        return np.array([np.broadcast_to(each, shape[1]) for each in found]).reshape(shape)
