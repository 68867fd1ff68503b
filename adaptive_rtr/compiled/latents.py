"""Draws as plain arrays, for a kernel that is not compiled."""

from typing import Any, NamedTuple

import numpy as np

from .draws import block_count, draw_block
from .jit import entry_point
from .lanes import WIDTH, as_rows, empty_rows, store
from .layout import HALF, Draws


class _Memory(NamedTuple):
    uniform: Any
    latent: Any


def latents(draws: Draws, members: np.ndarray, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """For rows of `draws` with one count: dimensions × members × draws, and the log-weights.

    The first half of the draws comes first. An odd count is made even by a draw of no weight.
    """
    half = (int(draws.counts[members[0]]) + 1) // 2
    blocks = -(-half // HALF)
    out = np.empty((len(members), dimensions + 1, blocks * WIDTH))
    latent_draws(draws, members, _Memory(empty_rows(dimensions + 1), empty_rows(dimensions)), out)
    by_half = out.reshape(*out.shape[:2], blocks, 2, HALF).transpose(1, 0, 3, 2, 4)
    used = by_half.reshape(dimensions + 1, len(members), 2, -1)[..., :half]
    rows = used.reshape(dimensions + 1, len(members), -1)
    return rows[:-1], rows[-1]


@entry_point
def latent_draws(draws: Draws, members: np.ndarray, memory: _Memory, out: np.ndarray) -> None:
    rows, dimensions = as_rows(memory), len(memory.latent)
    for i, group in enumerate(members):
        for block in range(block_count(draws, group)):
            store(out[i, dimensions], block * WIDTH, draw_block(draws, group, block, memory, rows))
            for j in range(dimensions):
                store(out[i, j], block * WIDTH, rows.latent[j])
