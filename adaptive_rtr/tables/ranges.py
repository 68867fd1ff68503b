"""Consecutive ranges of rows, each given by where it starts."""

import numpy as np


def offsets(sizes: np.ndarray) -> np.ndarray:
    """Where each of several consecutive ranges starts, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def owners(starts: np.ndarray) -> np.ndarray:
    """The range that each row is in."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def gather(starts: np.ndarray, parents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of some ranges: where each range now starts, and where its rows were.

    The range −1 is empty.
    """
    sizes = np.where(parents < 0, 0, starts[parents + 1] - starts[parents])
    new_starts = offsets(sizes)
    moves = np.repeat(starts[parents] - new_starts[:-1], sizes)
    return new_starts, np.arange(new_starts[-1]) + moves
