"""Weighted means over given draws of the latents, for each row of a table: a model's forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..compiled.jit import entry_point
from ..compiled.lanes import WIDTH, Memory, as_rows, lane_sum, lane_view, new_memory, where
from ..graph.nodes import BY_DRAW, Node
from .instructions import Tape, cost
from .interpreter import run
from .programs import GroupProgram
from .rowwise import RowTape, Slots
from .stages import FIRST_INPUT


@dataclass(frozen=True)
class MeanTape:
    """Computes the means of some nodes. The rows of a group share their draws."""

    #: A `RowTape` if there are no latents.
    program: GroupProgram | RowTape

    @classmethod
    def of(cls, outputs: Sequence[Node], latents: Sequence[Node], n_parameters: int) -> Self:
        if not latents:
            return cls(RowTape.of(outputs, n_parameters))
        weight = latents[0].graph.input("weight", 0, BY_DRAW)
        return cls(GroupProgram.of(outputs, [weight, *latents], n_parameters))

    @property
    def cost(self) -> float:
        """About how many multiply-adds a row and a draw take."""
        return cost(self.program.tape.each_row) + 2 * len(self.program.tape.outputs)

    def __call__(
        self,
        parameters: np.ndarray,
        table: np.ndarray,
        first_row: np.ndarray,
        latents: np.ndarray,
        weights: np.ndarray,
    ) -> np.ndarray:
        """Return rows × outputs, for the consecutive groups that start at these rows of `table`.

        `latents` is groups × latents × draws, and `weights` groups × draws. If the first axis has
        one item, all groups share it.
        """
        program, rows = self.program, np.arange(first_row[0], first_row[-1])
        if isinstance(program, RowTape):
            return program(parameters, table, rows)[0].T
        inputs = np.concatenate([weights[:, None], latents], axis=1)
        inputs = np.pad(inputs, [(0, 0), (0, 0), (0, -inputs.shape[2] % WIDTH)])
        means = np.zeros((len(rows), len(program.tape.outputs)))
        means_over_draws(
            program.tape,
            program.scalars(parameters, table, rows),
            len(program.shared.tape.outputs),
            program.by_row.n_by_row * WIDTH,
            (first_row - first_row[0]).astype(np.int64),
            np.ascontiguousarray(inputs),
            new_memory(Slots(program.tape.n_slots)),
            means,
        )
        return means


@entry_point
def means_over_draws(
    tape: Tape,
    scalars: np.ndarray,
    first_block: int,
    block_size: int,
    first_row: np.ndarray,
    inputs: np.ndarray,
    memory: Memory,
    means: np.ndarray,
) -> None:
    """Add the outputs, times the first of the `inputs`, to `means`. See also `TapeArrays`."""
    slots = as_rows(memory).slots
    for group in range(len(first_row) - 1):
        own = inputs[min(group, len(inputs) - 1)]
        for start in range(0, own.shape[1], WIDTH):
            for k in range(len(own)):
                lanes = lane_view(slots, FIRST_INPUT + k)
                for lane in range(WIDTH):
                    lanes[lane] = own[k, start + lane]
            for row in range(first_row[group], first_row[group + 1]):
                position = first_block + row // WIDTH * block_size + row % WIDTH
                if row == first_row[group]:
                    run(tape.before, slots, scalars, position)
                run(tape.each_row, slots, scalars, position)
                weight = slots[FIRST_INPUT]
                for k in range(len(tape.outputs)):
                    means[row, k] += lane_sum(where(weight > 0, weight * slots[tape.outputs[k]], 0))
