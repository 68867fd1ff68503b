"""A control variate for the last short steps, which spares them most of the draws.

Let a base point have been evaluated on all the draws. The score at a point nearby is estimated as

    score on all draws at the base + (score here − score at the base), on a few of the draws.

The difference is small and has little noise, since both terms use the same few draws. This is the
estimator of stochastic variance-reduced gradients (Johnson and Zhang 2013). The value is estimated
likewise, with the linear term that makes the score its gradient. The two halves of the few draws
go into the stated simulation error, like all others.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..compiled.lanes import WIDTH
from .block_sample import BlockSample
from .blocks import Counts
from .group_sums import GroupSums
from .kernel import Sums
from .problem import is_short
from .simulation import Simulation

#: The few draws are one in this many. Fewer would be cheaper, and add more noise.
THINNING = 8
#: The control variate pays only if a full pass costs over this many passes on the few draws.
LEAST_SAVING = 3


@dataclass(frozen=True)
class BasePoint:
    """A point that was evaluated on all the draws."""

    sample: BlockSample
    scales: np.ndarray
    parameters: np.ndarray
    counts: Counts
    sums: GroupSums
    #: The sums here on the few draws, once the run has accepted a step away from here.
    sums_on_few: GroupSums | None = None

    def is_near(self, parameters: np.ndarray) -> bool:
        """Whether the control variate is valid at these parameters."""
        return is_short(parameters - self.parameters, self.scales)

    def applies(self, parameters: np.ndarray, counts: Counts) -> bool:
        """Whether to estimate the sums at a trial point, in place of a full pass.

        Once the current point's value is such an estimate, the trial point's must be one too,
        however long the step. Otherwise their difference would hold the estimate's error.
        """
        pays = LEAST_SAVING * self.few.total < counts.total == self.counts.total
        return pays and (self.sums_on_few is not None or self.is_near(parameters))

    def estimate(self, parameters: np.ndarray) -> GroupSums:
        """Return the sums at other parameters, from a pass over the few draws."""
        blocks, task = self.sample.blocks, partial(_estimate, parameters - self.parameters)
        inputs = self.sums, self._sums_on_few, self.sample.sums(parameters, self.few)
        return GroupSums(blocks, blocks.map(task, *(each.parts for each in inputs)))

    def in_use(self) -> BasePoint:
        """Return this base as it stands once the current point's sums are estimated from it."""
        return replace(self, sums_on_few=self._sums_on_few)

    def stored(self) -> list[Any]:
        on_few = self.sums_on_few and self.sums_on_few.whole
        return [self.parameters, self.counts.whole, self.sums.whole, on_few]

    @cached_property
    def few(self) -> Counts:
        """Each group's number of draws for the difference."""
        return self.counts.changed(_thinned)

    @cached_property
    def _sums_on_few(self) -> GroupSums:
        return self.sums_on_few or self.sample.sums(self.parameters, self.few)


def _thinned(counts: np.ndarray) -> np.ndarray:
    return np.maximum(counts // THINNING, WIDTH)


def _estimate(step: np.ndarray, whole: Sums, before: Sums, after: Sums) -> Sums:
    """The sums after a step, from those on all draws before it, and on few before and after."""
    correction = whole.score - before.score
    error_correction = whole.score_error - before.score_error
    half_difference = whole.half_difference + after.half_difference - before.half_difference
    return Sums(
        loglike=whole.loglike + after.loglike - before.loglike + correction @ step,
        first_share=0.5 + 0.5 * np.tanh(half_difference + error_correction @ step),
        efficiency=whole.efficiency * np.minimum(after.efficiency / before.efficiency, 1),
        score=after.score + correction,
        score_error=after.score_error + error_correction,
    )


class Trial(NamedTuple):
    """The sums at a trial point, and the base for the next step if this one is accepted."""

    sums: GroupSums
    base: BasePoint | None


class ControlVariate:
    """Gives the sums at trial points: by the control variate where it applies, or else in full."""

    def __init__(self, allowed: bool) -> None:
        self._allowed = self._enabled = allowed
        self._base: BasePoint | None = None

    def applies(self, parameters: np.ndarray, counts: Counts) -> bool:
        return self._base is not None and self._base.applies(parameters, counts)

    def trial(self, simulation: Simulation, parameters: np.ndarray, n: int) -> Trial:
        """Return the sums at a trial point, on a sample of size n."""
        counts, base = simulation.counts(n), self._base
        if base is not None and base.applies(parameters, counts):
            sums, base = base.estimate(parameters), base.in_use()
            simulation.work += base.few.total
        else:
            sums = simulation.sums(parameters, n)
            base = _base_point(simulation, parameters, counts, sums)
        return Trial(sums, base if self._enabled else None)

    def accept(self, base: BasePoint | None) -> None:
        """Take the base of the point that the run has moved to, or None if it has none."""
        self._base = base

    def is_out_of_range(self, parameters: np.ndarray) -> bool:
        """Whether the steps have left the range in which the control variate is valid."""
        return self._base is not None and not self._base.is_near(parameters)

    def disable(self) -> None:
        """Turn it off for this sample size. It might otherwise lead back and forth for ever."""
        self._base, self._enabled = None, False

    def resized(self) -> None:
        """Turn it on again, since the sample has another size."""
        self._enabled = self._allowed

    def stored(self) -> dict[str, Any]:
        """Return this part's entries for a checkpoint."""
        return {"plain": {"may_carry": self._enabled}, "base": self._base and self._base.stored}

    def restore(self, simulation: Simulation, stored: dict[str, Any]) -> None:
        # The first files of format 1 lack this key, since nothing then turned the variate off.
        self._enabled = stored["plain"].get("may_carry", self._allowed)
        if stored["base"]:
            parameters, counts, sums, on_few = stored["base"]
            blocks = simulation.blocks
            by_group = Counts(blocks, blocks.split(counts)), GroupSums.of(blocks, Sums(*sums))
            base = _base_point(simulation, parameters, *by_group)
            self._base = replace(base, sums_on_few=on_few and GroupSums.of(blocks, Sums(*on_few)))


def _base_point(
    simulation: Simulation, parameters: np.ndarray, counts: Counts, sums: GroupSums
) -> BasePoint:
    scales = simulation.pivoted.scales
    return BasePoint(simulation.sample, scales, parameters, counts, sums)
