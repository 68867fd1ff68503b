"""Where a search calls its function, and with which seeds."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..core.objective import Array
from .calls import Calls
from .pairs import Pairs

#: Held-out pairs lie this many radii out, where a gradient's bias is four times as large.
HELD_OUT_RADIUS = 2.0
#: The held-out pairs for each pair that is fitted. More would test the fit better, at their cost.
HELD_OUT_SHARE = 0.25
#: The repeated pairs for each pair that is fitted. They give the noise and the trial's value.
REPEAT_SHARE = 0.1
#: With common random numbers, the pairs at a trial point for each pair that is fitted.
TRIAL_SHARE = 0.03
#: The repeated pairs at the start, for a first estimate of the noise.
FIRST_REPEATS = 2


def fewest_calls(size: int) -> int:
    """Return the calls that one model of this many variables takes."""
    return 2 * (FIRST_REPEATS + size + math.ceil(HELD_OUT_SHARE * size))


def replications(batch: float, size: int) -> int:
    """Return the number of seeds that a batch of pairs has, with common random numbers."""
    return 2 * max(round(batch / (2 * size)), 1)


class Offsets(Protocol):
    def __call__(self, least: float) -> Array:
        """Return at least this many offsets to the region's surface, in orthogonal frames."""


class Design(Protocol):
    """Plans the calls. `batch` is the number of pairs that a fit is to get."""

    def at_point(self, x: Array, batch: float, *, is_first: bool) -> Pairs:
        """Return the repeats to call at a point, before its batch."""

    def at_trial(self, x: Array, batch: float, current: Pairs) -> Pairs:
        """Return the repeats that compare a trial point with the `current` point's repeats."""

    def around(self, x: Array, batch: float, offsets: Offsets) -> Pairs:
        """Return a batch: pairs to fit, and pairs further out to test the fit."""


class IndependentCalls:
    """For a function whose noise is new at every call."""

    def at_point(self, x: Array, batch: float, *, is_first: bool) -> Pairs:
        count = max(round(REPEAT_SHARE * batch), FIRST_REPEATS if is_first else 1)
        return Pairs.planned(x, np.zeros((count, x.size)))

    def at_trial(self, x: Array, batch: float, current: Pairs) -> Pairs:
        return self.at_point(x, batch, is_first=False)

    def around(self, x: Array, batch: float, offsets: Offsets) -> Pairs:
        inner, outer = offsets(batch), offsets(HELD_OUT_SHARE * batch)
        return Pairs.planned(x, np.vstack([inner, HELD_OUT_RADIUS * outer]))


@dataclass
class CommonRandomNumbers:
    """For a function that takes a seed. Each block of two new seeds gets one frame of offsets.

    The first seed runs the centre and the whole frame, and so gives its own gradient and curvature.
    The second runs the centre and at least one of the same pairs, which shows the noise. A held-out
    pair lies beyond one of the first seed's, so that seed's own slope cancels in the test.
    """

    calls: Calls

    def at_point(self, x: Array, batch: float, *, is_first: bool) -> Pairs:
        return Pairs.none(x.size)

    def at_trial(self, x: Array, batch: float, current: Pairs) -> Pairs:
        seeds = current[current.complete].seeds[-max(round(TRIAL_SHARE * batch), 1) :]
        return Pairs.planned(x, np.zeros((len(seeds), x.size)), seeds)

    def around(self, x: Array, batch: float, offsets: Offsets) -> Pairs:
        size, n_blocks = x.size, replications(batch, x.size) // 2
        n_copied = int(np.clip(round(batch / n_blocks) - size, 1, size))
        n_held_out = np.diff(np.ceil(np.linspace(0, HELD_OUT_SHARE * batch, n_blocks + 1)))
        rows: list[tuple[Array, tuple[int, int]]] = []
        blocks = self.calls.seeds_of(self.calls.new_blocks(n_blocks))
        for (first, second), n_tests in zip(blocks, n_held_out.astype(int), strict=True):
            frame = offsets(size)
            rows.append((np.zeros(size), (first, second)))
            for k, offset in enumerate(frame):
                rows += [(offset, (seed, seed)) for seed in (first, second)[: 1 + (k < n_copied)]]
            rows += [(HELD_OUT_RADIUS * each, (first, first)) for each in frame[:n_tests]]
        return Pairs.planned(x, *map(np.array, zip(*rows, strict=True)))
