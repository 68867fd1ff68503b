"""Selection of the best design, by sequential elimination on common random numbers.

All contenders run the same replications, in stages of growing size. A design is ruled out when it
surely misses a limit, or when paired t tests show it to be worse than a design that surely meets
them. This is subset selection (Nelson, Swann, Goldsman and Song 2001), repeated as in Kim and
Nelson (2001). The risk is divided among the rivals, the limits and the stages, by Bonferroni's
inequality. So the best design stays a contender with the stated confidence, even in a tie.
"""

import math
from dataclasses import dataclass, field
from itertools import compress, islice

import numpy as np

from ..core.objective import Array
from .calls import Calls
from .means import Means, excesses
from .pairs import Pairs

#: The first stage takes this share of the budget, within these numbers of runs for each design.
#: With fewer runs, a skewed output would mislead the t test.
FIRST_SHARE, FIRST_RUNS = 0.25, (4, 20)
#: Each stage multiplies the runs by this. Less would stop sooner, but divide the risk further.
GROWTH = 1.6
#: A design is compared with this many of the best.
LEADERS = 8


@dataclass(eq=False)
class Contender:
    """A design with its runs so far, as replications × outputs."""

    x: Array
    #: The price of each limit. One with a price is left to continuous variables to meet later.
    prices: Array
    runs: Array = field(default_factory=lambda: np.zeros((0, 1)))
    #: Why it was ruled out, or None while it is not.
    verdict: str | None = None


class Selection:
    """The designs, and the stages run on them. `n_designs` is about how many there will be."""

    def __init__(self, calls: Calls, n_designs: int, confidence: float) -> None:
        self.calls, self.limits = calls, calls.outputs.limits
        self.designs: list[Contender] = []
        #: The replications are these blocks of seeds, for every design.
        self._blocks = calls.new_blocks(0)
        runs = 2 * calls.pairs_left
        self.first_runs = 2 * int(np.clip(FIRST_SHARE * runs / n_designs, *FIRST_RUNS) // 2)
        stages = 2 + math.log(max(runs / self.first_runs, 1), GROWTH) // 1
        #: The probability with which any one test may err.
        self.risk = (1 - confidence) / stages / max(n_designs - 1 + len(self.limits), 1)

    @property
    def contenders(self) -> list[Contender]:
        return [each for each in self.designs if each.verdict is None]

    def add(self, x: Array, prices: Array | None = None) -> Contender:
        self.designs.append(Contender(x, np.zeros(len(self.limits)) if prices is None else prices))
        return self.designs[-1]

    def run_stage(self) -> bool:
        """Give the contenders with the fewest runs more. Return False if that cannot be done."""
        fewest = min((len(each.runs) for each in self.contenders), default=0)
        behind = [each for each in self.contenders if len(each.runs) == fewest]
        wanted = max(math.ceil(GROWTH * fewest / 2), self.first_runs // 2) - fewest // 2
        count = min(wanted, self.calls.pairs_left // len(behind)) if behind else 0
        if not count:
            return False
        missing = max(fewest // 2 + count - len(self._blocks), 0)
        self._blocks = np.r_[self._blocks, self.calls.new_blocks(missing)]
        seeds = self.calls.seeds_of(self._blocks[fewest // 2 :][:count])
        centres = np.tile([each.x for each in behind], (count, 1))
        plan = Pairs.planned(centres, 0 * centres, seeds.repeat(len(behind), axis=0))
        outputs = self.calls.outputs_of(plan).reshape(count, len(behind), 2, -1)
        for k, each in enumerate(behind):
            added = outputs[:, k].reshape(2 * count, -1)
            each.runs = np.vstack([self.runs_of(each), added])
        self._eliminate()
        return True

    def runs_of(self, design: Contender) -> Array:
        """Return a design's runs, with NaN for outputs that were unknown when they were made."""
        missing = len(self.calls.outputs.names) - design.runs.shape[1]
        return (
            np.c_[design.runs, np.full((len(design.runs), missing), np.nan)]
            if missing
            else design.runs
        )

    def means(self, design: Contender) -> Means:
        return Means.of(self.runs_of(design))

    def excesses(self, design: Contender) -> Means:
        """Return by how much a design misses each limit that has no price."""
        limits = [x for x, price in zip(self.limits, design.prices, strict=True) if not price]
        return excesses(self.runs_of(design), limits)

    def differences(self, designs: list[Contender], other: Contender) -> Means:
        """Return each design's objective less the other's, on the runs that both have made."""
        found = np.full((len(other.runs), len(designs)), np.nan)
        theirs = self._objective(other)
        for k, each in enumerate(designs):
            own = self._objective(each)[: len(theirs)]
            found[: len(own), k] = own - theirs[: len(own)]
        return Means.of(found)

    def ranked(self) -> list[Contender]:
        """Return the designs, with those first that are contenders, and seem to meet the limits.

        Those that seem to are in the order of their objective, and the others of their excess.
        """
        reference = max(self.designs, key=lambda each: np.isfinite(each.runs[:, 0]).sum())
        objectives = np.nan_to_num(self.differences(self.designs, reference).values, nan=np.inf)
        sizes = np.array([abs(each.bound) or 1 for each in self.limits])

        def key(k: int) -> tuple[float, ...]:
            design = self.designs[k]
            missed = self.excesses(design).values.clip(min=0) / sizes[design.prices == 0]
            has_failed = objectives[k] == np.inf or np.isnan(missed).any()
            return has_failed, np.nansum(missed), design.verdict is not None, objectives[k]

        return [self.designs[k] for k in sorted(range(len(self.designs)), key=key)]

    def rivals(self, best: Contender, tolerance: float, risk: float) -> list[Contender]:
        """Return the contenders that may meet the limits and beat `best` by over the tolerance."""
        others = [each for each in self.contenders if each is not best]
        advantages = self.differences(others, best)
        is_beaten = advantages._replace(values=-advantages.values).surely_within(tolerance, risk)
        return [
            each
            for each, beaten in zip(others, is_beaten, strict=True)
            if not (beaten or self.excesses(each).surely_above(0, risk).any())
        ]

    def is_settled(self, best: Contender, tolerance: float) -> bool:
        """Return whether further runs could change nothing."""
        is_feasible = self.excesses(best).surely_within(0, self.risk).all()
        return bool(is_feasible and not self.rivals(best, tolerance, self.risk))

    def _objective(self, design: Contender) -> Array:
        """The objective of each run, with the price of its excess over any limits."""
        priced = zip(self.limits, design.prices, strict=True)
        runs = self.runs_of(design)
        return runs[:, 0] + sum(price * limit.excess(runs) for limit, price in priced if price)

    def _eliminate(self) -> None:
        for each in (x for x in self.contenders if len(x.runs)):
            excess = self.excesses(each)
            if not (np.isfinite(each.runs[:, 0]).any() and excess.counts.all()):
                each.verdict = "its runs fail"
            elif excess.surely_above(0, self.risk).any():
                each.verdict = "misses a limit"
        feasible = (
            each
            for each in self.ranked()
            if each.verdict is None and self.excesses(each).surely_within(0, self.risk).all()
        )
        for leader in list(islice(feasible, LEADERS)):
            if leader.verdict is None:
                others = self.contenders
                for each in compress(
                    others, self.differences(others, leader).surely_above(0, self.risk)
                ):
                    each.verdict = "worse than another"
