"""The calls, planned or made. They come in pairs, on opposite sides of a centre."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..core.bounds import Mask
from ..core.objective import Array

type Seeds = NDArray[np.int64]

#: The seed of a call whose noise is its own.
NO_SEED = -1


@dataclass(frozen=True)
class Pairs:
    """Pairs of calls, a row each. A *repeat* has no offset, so its values differ by noise alone."""

    centres: Array
    offsets: Array
    #: The replication that each call runs. Calls with the same seed have common random numbers.
    seeds: Seeds
    #: Pairs × 2 × outputs: at centre + offset and at centre − offset. NaN where a call failed.
    outputs: Array

    @classmethod
    def planned(cls, centres: Array, offsets: Array, seeds: Seeds | int = NO_SEED) -> Pairs:
        """Return pairs that have no values yet. One centre, or one seed, serves for all."""
        shape = len(offsets), 2
        centres = np.broadcast_to(centres, offsets.shape)
        return cls(centres, offsets, np.full(shape, seeds), np.full((*shape, 1), np.nan))

    @classmethod
    def none(cls, size: int) -> Pairs:
        """Return no pairs, in `size` variables."""
        return cls.planned(np.zeros(size), np.empty((0, size)))

    def __len__(self) -> int:
        return len(self.seeds)

    def __add__(self, later: Pairs) -> Pairs:
        width = max(self.outputs.shape[2], later.outputs.shape[2])
        outputs = np.vstack([each.with_outputs(width).outputs for each in (self, later)])
        return Pairs(
            np.vstack([self.centres, later.centres]),
            np.vstack([self.offsets, later.offsets]),
            np.vstack([self.seeds, later.seeds]),
            outputs,
        )

    def __getitem__(self, rows: Mask | Seeds | slice) -> Pairs:
        return Pairs(self.centres[rows], self.offsets[rows], self.seeds[rows], self.outputs[rows])

    def with_outputs(self, width: int) -> Pairs:
        """Return the pairs with NaN for the outputs that were unknown when they failed."""
        missing = np.full((len(self), 2, width - self.outputs.shape[2]), np.nan)
        return replace(self, outputs=np.concatenate([self.outputs, missing], axis=2))

    @property
    def values(self) -> Array:
        """The first output, which is the objective, as pairs × 2."""
        return self.outputs[:, :, 0]

    def combined(self, weights: Array) -> Pairs:
        """Return the pairs with one output: the sum of the first few, with these weights."""
        used = np.flatnonzero(weights)
        return replace(self, outputs=self.outputs[:, :, used] @ weights[used, None])

    @property
    def repeats(self) -> Mask:
        """The pairs whose two calls are at the same point."""
        return np.count_nonzero(self.offsets, axis=1) == 0

    @property
    def complete(self) -> Mask:
        """The pairs in which neither call failed."""
        return np.isfinite(self.values.sum(axis=1))

    @property
    def have_seeds(self) -> bool:
        return bool((self.seeds != NO_SEED).any())

    def repeats_at(self, x: Array) -> Pairs:
        return self[self.repeats & (self.centres == x).all(axis=1)]


def points(centres: Array, offsets: Array) -> Array:
    """Return the points of these pairs, in the order of their flattened values."""
    return np.stack([centres + offsets, centres - offsets], axis=1).reshape(-1, centres.shape[1])
