"""Draws as NumPy arrays, for a kernel that is not compiled."""

from typing import Any, NamedTuple

import numpy as np

from .draws import block_count, draw_block
from .jit import entry_point
from .lanes import WIDTH, Memory, as_rows, new_memory, store
from .layout import HALF, Draws
from .references import refer


class _Scratch(NamedTuple):
    """The `Rows` that `draw_block` writes to."""

    uniform: Any
    latent: Any


def latents(draws: Draws, members: np.ndarray, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the latents (dimensions × members × draws) and log-weights (members × draws).

    `members` are rows of `draws` that have the same number of draws. The first half of the draws
    comes first. An odd number is made even by a draw of zero weight.
    """
    half = (int(draws.counts[members[0]]) + 1) // 2
    blocks = -(-half // HALF)
    out = np.empty((len(members), dimensions + 1, blocks * WIDTH))
    memory = new_memory(_Scratch(dimensions + 1, dimensions))
    latent_draws(draws, members, memory, out)
    # Each block holds draws of both halves. Regroup them by half, and drop the empty lanes.
    by_half = out.reshape(*out.shape[:2], blocks, 2, HALF).transpose(1, 0, 3, 2, 4)
    used = by_half.reshape(dimensions + 1, len(members), 2, -1)[..., :half]
    rows = used.reshape(dimensions + 1, len(members), -1)
    return rows[:-1], rows[-1]


@entry_point
def latent_draws(draws: Draws, members: np.ndarray, memory: Memory, out: np.ndarray) -> None:
    """Fill `out`, which is members × (latents, then the log-weight) × lanes of all blocks."""
    rows, dimensions, draws = as_rows(memory), draws.dimensions, refer(draws)
    for i, group in enumerate(members):
        for block in range(block_count(draws, group)):
            log_weight = draw_block(draws, group, block, memory, rows)
            store(out[i, dimensions], block * WIDTH, log_weight)
            for j in range(dimensions):
                store(out[i, j], block * WIDTH, rows.latent[j])
