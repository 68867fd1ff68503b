"""Tapes that are run on the rows of a table, with a row in each lane."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ..compiled.jit import entry_point
from ..compiled.lanes import WIDTH, Memory, as_rows, lane_view, new_memory, store
from ..graph.nodes import BY_DRAW, BY_GROUP, BY_ROW, Node, in_order
from .assembly import BEFORE, EACH_ROW, assemble
from .instructions import SPARE_SLOT, Tape, cost
from .interpreter import run


class Slots(NamedTuple):
    """The number of slots in a tape's `Memory`; in compiled code, its `Rows`."""

    slots: Any


@dataclass(frozen=True)
class ScalarTape:
    """Computes nodes that depend on the parameters alone."""

    tape: Tape
    #: The tape's scalars are the parameters, and then these.
    constants: np.ndarray

    @classmethod
    def of(cls, outputs: Sequence[Node], n_parameters: int) -> Self:
        constants: dict[Node, int] = {}

        def address(node: Node) -> int:
            if node.operation == "parameter":
                return node.value
            return constants.setdefault(node, n_parameters + len(constants))

        tape = assemble(outputs, [], lambda node: not node.arguments, address, lambda node: BEFORE)
        return cls(tape, np.array([each.value for each in constants], dtype=float))

    def __call__(self, parameters: np.ndarray) -> np.ndarray:
        scalars = np.concatenate([parameters, self.constants])
        memory = new_memory(Slots(self.tape.n_slots))
        run_on_rows(
            self.tape, scalars, _NO_COLUMNS, _NO_ROWS, _NO_ROWS, _NO_COLUMNS, memory, _NO_OUT
        )
        return memory.array[self.tape.outputs, 0]


@dataclass(frozen=True)
class RowTape:
    """Computes nodes for each of some rows, and the sums of other nodes over those rows."""

    tape: Tape
    #: It computes the tape's scalars, once for all the rows.
    scalars: ScalarTape
    #: The columns of the table that the tape reads.
    columns: np.ndarray
    n_by_row: int

    @classmethod
    def of(
        cls,
        by_row: Sequence[Node],
        n_parameters: int,
        *,
        summed: Sequence[Node] = (),
        given: Sequence[Node] = (),
    ) -> Self:
        """Return the tape. `given` are the inputs, other than parameters and columns, in order.

        The last block of rows is padded, and the given inputs are zero there. So a term of `summed`
        must be a strong product with one of them, such as a weight.
        """
        outputs = [*by_row, *(each.graph.row_sum(each) for each in summed)]
        columns = [each for each in in_order(outputs) if each.operation == "column"]
        scalars: dict[Node, int] = {}
        tape = assemble(
            outputs,
            [*columns, *given],
            is_scalar=lambda node: not node.varies & (BY_GROUP | BY_ROW | BY_DRAW),
            address=lambda node: scalars.setdefault(node, len(scalars)),
            section=lambda node: EACH_ROW,
        )
        positions = np.array([each.value for each in columns], np.int64)
        return cls(tape, ScalarTape.of(list(scalars), n_parameters), positions, len(by_row))

    @property
    def cost(self) -> float:
        """About how many multiply-adds a row takes."""
        return cost(self.tape.each_row) + 8 * len(self.columns) + self.n_by_row

    def __call__(
        self,
        parameters: np.ndarray,
        table: np.ndarray,
        rows: np.ndarray,
        given: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the values, as outputs × rows, and the sums.

        `table` is columns × all its rows, of which `rows` are used. `given` is inputs × `rows`.
        """
        blocks = np.empty((-(-len(rows) // WIDTH), self.n_by_row * WIDTH))
        sums = self.fill(blocks, parameters, table, rows, given)
        by_output = blocks.reshape(len(blocks), self.n_by_row, WIDTH).swapaxes(0, 1)
        return by_output.reshape(self.n_by_row, len(blocks) * WIDTH)[:, : len(rows)], sums

    def fill(
        self,
        blocks: np.ndarray,
        parameters: np.ndarray,
        table: np.ndarray,
        rows: np.ndarray,
        given: np.ndarray | None = None,
    ) -> np.ndarray:
        """Write the values into `blocks`, as blocks × (outputs × lanes), and return the sums."""
        given = _NO_COLUMNS if given is None else np.ascontiguousarray(given, dtype=float)
        memory, scalars = new_memory(Slots(self.tape.n_slots)), self.scalars(parameters)
        run_on_rows(self.tape, scalars, table, self.columns, rows, given, memory, blocks)
        return memory.array[self.tape.outputs[self.n_by_row :]].sum(axis=1)


_NO_COLUMNS = _NO_OUT = np.zeros((0, 0))
_NO_ROWS = np.zeros(0, np.int64)


@entry_point
def run_on_rows(
    tape: Tape,
    scalars: np.ndarray,
    table: np.ndarray,
    columns: np.ndarray,
    rows: np.ndarray,
    given: np.ndarray,
    memory: Memory,
    blocks: np.ndarray,
) -> None:
    """Run a tape's section `before` once, and `each_row` on each block of rows."""
    slots, first_given = as_rows(memory).slots, SPARE_SLOT + 1 + len(columns)
    run(tape.before, slots, scalars, 0)
    for block in range(len(blocks)):
        start = block * WIDTH
        count = min(WIDTH, len(rows) - start)
        for k in range(len(columns)):
            column, lanes = table[columns[k]], lane_view(slots, SPARE_SLOT + 1 + k)
            for lane in range(count):
                lanes[lane] = column[np.uintp(rows[start + lane])]
        for k in range(len(given)):
            lanes = lane_view(slots, first_given + k)
            for lane in range(WIDTH):
                lanes[lane] = given[k, start + lane] if lane < count else 0.0
        run(tape.each_row, slots, scalars, 0)
        for k in range(blocks.shape[1] // WIDTH):
            store(blocks[block], k * WIDTH, slots[tape.outputs[k]])
