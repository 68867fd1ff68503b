"""The compiled stage that runs a model's tape on the rows of one group, for a block of draws."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..compiled.jit import stage, subroutine
from ..compiled.lanes import WIDTH, Lanes, any_lane, lane_max, splat, where
from ..compiled.packing import packed
from .instructions import SPARE_SLOT, Tape
from .interpreter import run

#: The log-probability that stands for a probability of zero, since sums of it stay finite.
IMPOSSIBLE = -1e280
#: A draw this far below its block's best, in log-probability, has no weight.
NEGLIGIBLE = 200.0
#: The derivatives of such a draw are set to zero above this, since their products could overflow.
LARGEST_DERIVATIVE = 1e100
#: Beyond this size, a latent has a probability of 1e-15. A proposal's tail reaches there, and a NaN
#: at such a draw, from an overflow in the user's formula, counts as a probability of zero.
FAR_LATENT = 8.0
#: The first of a tape's inputs: its indices with latents, and then any inner latents.
FIRST_INPUT = SPARE_SLOT + 1


class TapeArrays(NamedTuple):
    """A `GroupProgram`'s tape, with its scalars for the groups of one task."""

    tape: Tape
    scalars: np.ndarray
    #: Where the first block of rows starts among the scalars, and how many each block has.
    first_block: int
    block_size: int
    #: As in `Nesting`.
    first_inner: np.ndarray
    first_row: np.ndarray
    #: The numbers of all indices, of those with latents, and of outer and inner latents.
    n_indices: int
    n_inputs: int
    dimensions: int
    inner_dimensions: int


@stage
def log_probability(
    model: Any, group: int, order: int, rows: Any, scratch: Any
) -> tuple[Lanes, Lanes]:
    """The stage that `ModelStages` describes, for one level of groups."""
    slots, outputs = scratch.slots, model.tape.outputs
    for k in range(model.n_inputs):
        slots[FIRST_INPUT + k] = rows.indices[k]
    value = run_on_group(model, group, rows.latent, slots)
    for k in range(model.n_indices if order else 0):
        rows.gradient[k] = slots[outputs[1 + k]]
    for item in range(packed(model.n_indices, 0) if order > 1 else 0):
        rows.hessian[item] = slots[outputs[1 + model.n_indices + item]]
    return value, splat(1)


@stage
def run_outer_part(arrays: Any, inner: int, slots: Any) -> None:
    """Compute what an inner group's points share, before `run_on_group` is called for each."""
    run(arrays.tape.outer, slots, arrays.scalars, _position(arrays, arrays.first_row[inner]))


@subroutine
def run_on_group(arrays: Any, inner: int, latents: Any, slots: Any) -> Lanes:
    """Return the log-probability of an inner group's rows. Its derivatives are the other outputs.

    The tape's inputs must be in their slots. `latents` are the `Rows` of the outer latents.
    """
    tape, start, end = arrays.tape, arrays.first_row[inner], arrays.first_row[inner + 1]
    run(tape.before, slots, arrays.scalars, _position(arrays, start))
    for row in range(start, end):
        run(tape.each_row, slots, arrays.scalars, _position(arrays, row))
    run(tape.after, slots, arrays.scalars, _position(arrays, start))

    value = slots[tape.outputs[0]]
    floor = max(lane_max(value) - NEGLIGIBLE, IMPOSSIBLE)
    if any_lane(where(value > floor, 0, 1) > 0):
        value = where(value == value, value, _in_place_of_nan(arrays, latents, slots))
        value = where(value < IMPOSSIBLE, IMPOSSIBLE, value)
        for k in range(1, len(tape.outputs)):
            derivative = slots[tape.outputs[k]]
            if_usable = where(derivative * derivative < LARGEST_DERIVATIVE**2, derivative, 0)
            slots[tape.outputs[k]] = where(value > floor, derivative, if_usable)
    return value


@stage
def _position(arrays: Any, row: int) -> int:
    """Return where a row's own scalars start."""
    return arrays.first_block + row // WIDTH * arrays.block_size + row % WIDTH


@stage
def _in_place_of_nan(arrays: Any, latents: Any, slots: Any) -> Lanes:
    """Return `IMPOSSIBLE` in the lanes that have a far latent, and NaN in the others."""
    value = splat(math.nan)
    for j in range(arrays.dimensions + arrays.inner_dimensions):
        inner = j - arrays.dimensions
        latent = latents[j] if inner < 0 else slots[FIRST_INPUT + arrays.n_inputs + inner]
        value = where(latent * latent > FAR_LATENT**2, IMPOSSIBLE, value)
    return value
