"""The calls made so far. They come in pairs, on opposite sides of a centre."""

from dataclasses import dataclass

import numpy as np

from ..core.bounds import Mask
from ..core.objective import Array


@dataclass(frozen=True)
class Pairs:
    """A row for each pair. One with no offset is a repeat, and shows the noise alone."""

    centres: Array
    offsets: Array
    #: At centre + offset and centre − offset. NaN where the call failed.
    values: Array

    @classmethod
    def none(cls, size: int) -> "Pairs":
        return cls(np.empty((0, size)), np.empty((0, size)), np.empty((0, 2)))

    def __len__(self) -> int:
        return len(self.values)

    def __add__(self, later: "Pairs") -> "Pairs":
        return Pairs(*map(np.vstack, zip(vars(self).values(), vars(later).values(), strict=True)))

    def __getitem__(self, rows: Mask | slice) -> "Pairs":
        return Pairs(self.centres[rows], self.offsets[rows], self.values[rows])

    @property
    def repeats(self) -> Mask:
        return np.count_nonzero(self.offsets, axis=1) == 0

    @property
    def complete(self) -> Mask:
        return np.isfinite(self.values.sum(axis=1))

    def repeats_at(self, x: Array) -> Array:
        """The values of those that did not fail."""
        values = self.values[self.repeats & (self.centres == x).all(axis=1)]
        return values[np.isfinite(values)]


def points(centres: Array, offsets: Array) -> Array:
    """In the order of the flattened values."""
    return np.stack([centres + offsets, centres - offsets], axis=1).reshape(-1, centres.shape[1])
