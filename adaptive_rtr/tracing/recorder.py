"""The `Recorder`, which turns the numbers and data that a traced function uses into nodes.

The function gets the table's real columns, so whatever it computes from the data alone is plain
NumPy, and needs no tracing. The result becomes a column of the graph when it meets a traced value.
"""

import zlib
from typing import Any

import numpy as np

from ..graph.nodes import BY_GROUP, BY_ROW, Graph, Node

#: The most rows × columns that a trace keeps, which is 4 GB.
MOST_CELLS = 500_000_000


class NotTraceable(BaseException):
    """The function did something with a traced value that a graph cannot express.

    It is no `Exception`, so that a `try` in the function cannot swallow it and go another way.
    """

    def __init__(self, operation: str, advice: str | None = None) -> None:
        super().__init__(operation)
        self.operation, self.advice = operation, advice


class Recorder:
    """The graph of one trace, with its columns.

    An axis runs over rows if its length is `n_rows`, and over draws if it is `n_draws`. These are
    lengths that no other axis is likely to have.
    """

    def __init__(self, n_rows: int, n_draws: int, first_of_group: np.ndarray | None) -> None:
        self.graph, self.n_rows, self.n_draws = Graph(), n_rows, n_draws
        self.columns: list[np.ndarray] = []
        #: For each row, the first of its group. It is None if no group has more than one.
        self._first_of_group = first_of_group
        self._by_checksum: dict[int, list[Node]] = {}

    def compact(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Return the shape of an array's nodes: one node stands for all rows and draws."""
        lengths = self.n_rows, self.n_draws, self.n_rows * self.n_draws
        return tuple(1 if each in lengths else each for each in shape)

    def nodes_of(self, values: Any) -> np.ndarray:
        """Return the nodes of a number, or of an array of data."""
        values = np.asarray(values)
        if values.dtype.kind not in "biuf":
            raise NotTraceable(f"arithmetic with an array of type {values.dtype}")
        for axis in (k for k, size in enumerate(values.shape) if size == self.n_draws > 1):
            first = values.take([0], axis=axis)
            if not ((values == first) | (first != first)).all():
                raise NotTraceable("an array that differs between draws, but is not made from z")
            values = first
        nodes: Any = np.empty(self.compact(values.shape), dtype=object)
        row_axes = [k for k, size in enumerate(values.shape) if size == self.n_rows]
        if values.size != nodes.size * (self.n_rows if row_axes else 1):
            raise NotTraceable("an array of data that repeats the rows")
        if not row_axes:
            nodes.flat = [self.graph.constant(each) for each in values.flat]
        else:
            columns = np.moveaxis(values, row_axes[0], -1).reshape(-1, self.n_rows)
            nodes.flat = [self.column(each) for each in columns]
        return nodes

    def column(self, values: np.ndarray) -> Node:
        """Return the node of a value for each row. Equal values have the same node."""
        values = values.astype(float)  # a copy, since the function may go on to change its array
        if (values == values[0]).all():
            return self.graph.constant(values[0])
        alike = self._by_checksum.setdefault(zlib.crc32(values.data), [])
        for node in alike:
            if _are_equal(values, self.columns[node.value]):
                return node
        if (len(self.columns) + 1) * self.n_rows > MOST_CELLS:
            raise NotTraceable(f"over {MOST_CELLS:,} numbers that it computes from the data")
        firsts = self._first_of_group
        varies = BY_GROUP if firsts is not None and _are_equal(values, values[firsts]) else BY_ROW
        alike.append(self.graph.input("column", len(self.columns), varies))
        self.columns.append(values)
        return alike[-1]


def _are_equal(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two arrays of floats have the same bits, so that NaN equals NaN."""
    return np.array_equal(one.view(np.int64), other.view(np.int64))
