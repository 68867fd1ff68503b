"""Tests of whether the proposals still match the posteriors, after the parameters have moved."""

import math
from functools import partial
from operator import attrgetter
from typing import Any, Protocol

import numpy as np

from .blocks import Blocks, ByBlock
from .kernel import Sums
from .point import Point

#: A group's proposal is stale once it has lost this share of its effective sample size. A smaller
#: share would refit on the noise in that estimate, and a larger one would waste draws.
STALE_LOSS = 0.4
#: A refit is due when this share of the groups, times the `reluctance`, are stale.
STALE_GROUPS = 0.01
#: However costly a refit is, and however many have gone before, it is due at this share.
MOST_STALE_GROUPS = 0.3
#: The noise has grown when it is this many times the least that was seen with these proposals.
#: Estimates of it differ by a smaller factor through chance alone.
NOISE_GROWTH = 8.0
#: Noise below this share of the squared Newton decrement does not hinder the next step.
HARMLESS_NOISE = 0.01


class StalenessTest(Protocol):
    """One sign that the proposals should be fitted again."""

    def is_stale(self, point: Point, reluctance: float) -> bool:
        """Whether to refit at this point.

        `reluctance` is at least 1. It grows with the cost of a refit, and with each earlier one.
        """

    def observe(self, point: Point) -> None:
        """Take note of a point at which derivatives were computed."""

    def reset(self) -> None:
        """Start afresh, since the sample has been replaced."""

    def rescaled(self) -> None:
        """Take note that the parameters have moved far enough to need new scales."""

    def stored(self) -> dict[str, Any]:
        """Return this part's entries for a checkpoint."""

    def restore(self, blocks: Blocks, stored: dict[str, Any]) -> None: ...


class EfficiencyLoss:
    """Stale when the importance weights of some groups have become much more uneven.

    Those groups must be many, or make most of the simulation error. A single group can dominate
    that error, and the steps would then overfit its few heaviest draws.
    """

    def __init__(self) -> None:
        #: Each group's effective share of its draws at the first point on this sample, and where.
        self._first: tuple[Blocks, ByBlock[np.ndarray]] | None = None

    def is_stale(self, point: Point, reluctance: float) -> bool:
        assert self._first is not None
        blocks, efficiency = self._first
        samples = (each.parts for each in point.samples)
        count, of_stale, of_rest = blocks.total(_stale_groups, efficiency, blocks.weights, *samples)
        are_many = count / blocks.size > min(STALE_GROUPS * reluctance, MOST_STALE_GROUPS)
        return bool(are_many or of_stale > of_rest)

    def observe(self, point: Point) -> None:
        if self._first is None:
            blocks = point.draws.blocks
            self._first = blocks, blocks.map(attrgetter("efficiency"), point.group_sums.parts)

    def reset(self) -> None:
        self._first = None

    def rescaled(self) -> None:
        pass

    def stored(self) -> dict[str, Any]:
        return {"plain": {"fresh_efficiency": self._first and partial(Blocks.whole, *self._first)}}

    def restore(self, blocks: Blocks, stored: dict[str, Any]) -> None:
        efficiency = stored["plain"]["fresh_efficiency"]
        self._first = None if efficiency is None else (blocks, blocks.split(efficiency))


def _stale_groups(first_efficiency: np.ndarray, weights: np.ndarray, *samples: Sums) -> np.ndarray:
    """Their number, and the variance that they and that the others add to the log-likelihood."""
    stale = samples[0].efficiency / first_efficiency < 1 - STALE_LOSS
    variances = np.sum([(weights * each.half_difference) ** 2 for each in samples], axis=0)
    return np.array([stale.sum(), variances[stale].sum(), variances[~stale].sum()])


class NoiseGrowth:
    """Stale when the simulation noise of the gradient has grown enough to hinder the steps.

    It is for draws that can only shift with the parameters, and not stretch. A change in a standard
    deviation then makes their scores noisy, while their weights may stay even.
    """

    def __init__(self) -> None:
        self._least_noise = math.inf

    def is_stale(self, point: Point, reluctance: float) -> bool:
        self._least_noise = min(self._least_noise, point.noise)
        harmless = HARMLESS_NOISE * point.distance**2
        return point.noise > max(NOISE_GROWTH * self._least_noise, harmless)

    def observe(self, point: Point) -> None:
        pass

    def reset(self) -> None:
        self._least_noise = math.inf

    def rescaled(self) -> None:
        self._least_noise = 0.0  # after so long a move, any noise may be due to the proposals

    def stored(self) -> dict[str, Any]:
        return {"plain": {"least_noise": self._least_noise}}

    def restore(self, blocks: Blocks, stored: dict[str, Any]) -> None:
        self._least_noise = stored["plain"]["least_noise"]
