"""Groups of consecutive rows, stored as offsets.

Range i is the rows from starts[i] up to starts[i + 1], as in the index pointer of a CSR matrix.
"""

import numpy as np


def offsets(sizes: np.ndarray) -> np.ndarray:
    """Return the start of each range with the given sizes, followed by the end of the last."""
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def owners(starts: np.ndarray) -> np.ndarray:
    """Return the index of the range that each row is in."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def gather(starts: np.ndarray, selected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Concatenate the selected ranges. Return their new offsets, and each row's original index.

    `selected` has indices of ranges, which may repeat. The index −1 selects an empty range.
    """
    sizes = np.where(selected < 0, 0, starts[selected + 1] - starts[selected])
    new_starts = offsets(sizes)
    shifts = np.repeat(starts[selected] - new_starts[:-1], sizes)
    return new_starts, np.arange(new_starts[-1]) + shifts


def select(
    starts: np.ndarray, selected: np.ndarray | slice
) -> tuple[np.ndarray, np.ndarray | slice]:
    """Like `gather`, but consecutive ranges give their rows as a slice, which copies nothing."""
    if isinstance(selected, np.ndarray):
        if not len(selected) or selected[0] < 0 or (np.diff(selected) != 1).any():
            return gather(starts, selected)
        selected = slice(selected[0], selected[-1] + 1)
    own = starts[selected.start : selected.stop + 1]
    return own - own[0], slice(own[0], own[-1])
