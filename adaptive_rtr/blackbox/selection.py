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
#: A design is dropped once this many runs, and all that it has had, have failed.
FEWEST_FAILURES = 10
#: A design is compared with this many of the best.
LEADERS = 8
#: A run of an unseen kind differs by a standard deviation of the output, but by at most this many
#: times the designs' mean difference.
UNSEEN_MULTIPLE = 5.0
#: The control variate's design gets this share of the runs of those that it serves.
CONTROL_SHARE = 0.5
#: A design seems to meet a limit if it does so by this many standard errors. Of many designs near
#: a limit, the cheapest that merely has its mean within would usually miss it.
CAUTION = 1.0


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
        self._control: Contender | None = None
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

    def run_stage(self, among: list[Contender] | None = None) -> bool:
        """Give more runs to the contenders that have fewest, or to those `among` some of them.

        Return False if there are none, or if the calls are spent.
        """
        active = [each for each in self.contenders if among is None or each in among]
        fewest = min((len(each.runs) for each in active), default=0)
        behind = [each for each in active if len(each.runs) == fewest]
        wanted = max(math.ceil(GROWTH * fewest / 2), self.first_runs // 2) - fewest // 2
        count = min(wanted, self.calls.pairs_left // len(behind)) if behind else 0
        if not count:
            return False
        self._run(behind, count)
        self._measure_levels(active)
        self._eliminate()
        return True

    def _run(self, designs: list[Contender], count: int) -> None:
        """Run the next blocks of seeds on designs that have all run the same ones."""
        done = len(designs[0].runs) // 2
        missing = max(done + count - len(self._blocks), 0)
        self._blocks = np.r_[self._blocks, self.calls.new_blocks(missing)]
        seeds = self.calls.seeds_of(self._blocks[done:][:count]).repeat(len(designs), axis=0)
        centres = np.tile([each.x for each in designs], (count, 1))
        outputs = self.calls.outputs_of(Pairs.planned(centres, 0 * centres, seeds))
        by_design = outputs.reshape(count, len(designs), 2, -1).swapaxes(0, 1)
        for each, added in zip(designs, by_design, strict=True):
            each.runs = np.vstack([self.runs_of(each), added.reshape(2 * count, -1)])

    def _measure_levels(self, active: list[Contender]) -> None:
        """Give one design further runs, while the limits are in doubt for many.

        Common random numbers sharpen the differences between designs, but a limit is on a level.
        So one design's level is measured well, and serves the others as a control variate.
        """
        in_doubt = [each for each in active if len(each.runs) and self._is_in_doubt(each)]
        if len(in_doubt) < 2 / CONTROL_SHARE or not self.calls.have_seeds:
            return
        if self._control is None or self._control.verdict:
            self._control = next(each for each in self.ranked() if each in in_doubt)
        wanted = CONTROL_SHARE * sum(len(x.runs) for x in in_doubt if x is not self._control)
        count = min(int(wanted - len(self._control.runs)) // 2, self.calls.pairs_left)
        if count > 0:
            self._run([self._control], count)

    def _is_in_doubt(self, design: Contender) -> bool:
        excess = self.excesses(design)
        return not (
            excess.surely_within(0, self.risk).all() or excess.surely_above(0, self.risk).any()
        )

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
        control = max(self.designs, key=lambda each: len(each.runs)) if limits else design
        return excesses(self.runs_of(design), limits, self.runs_of(control))

    def shortfall(self, design: Contender) -> float:
        """Return by what shares of their bounds a design may miss the limits, within its errors."""
        excess = self.excesses(design)
        sizes = np.array([abs(each.bound) or 1 for each in self.limits])[design.prices == 0]
        missed = (excess.values + CAUTION * excess.errors).clip(min=0) / sizes
        return float(np.nan_to_num(missed, nan=np.inf).sum())

    def differences(self, designs: list[Contender], other: Contender, output: int = 0) -> Means:
        """Return each design's objective less the other's, on the runs that both have made.

        With common random numbers, two designs may differ by just the same in most runs, and
        otherwise in a few. So the errors allow for one more run, of a kind that has not been seen.
        """
        theirs = self._priced(other, output)
        own = np.full((len(theirs), len(designs)), np.nan)
        for k, each in enumerate(designs):
            values = self._priced(each, output)[: len(theirs)]
            own[: len(values), k] = values
        found, spread = Means.of(own - theirs[:, None]), Means.of(np.c_[own, theirs])
        with np.errstate(all="ignore"):
            deviations = spread.errors * spread.counts**0.5
            unseen = np.minimum(
                np.fmax(deviations[:-1], deviations[-1]), UNSEEN_MULTIPLE * np.abs(found.values)
            )
            return found._replace(errors=np.hypot(found.errors, unseen / found.counts))

    def ranked(self) -> list[Contender]:
        """Return the designs, with those first that are contenders, and seem to meet the limits.

        Those that seem to are in the order of their objective, and the others of their excess.
        """
        reference = max(self.designs, key=lambda each: np.isfinite(each.runs[:, 0]).sum())
        objectives = np.nan_to_num(self.differences(self.designs, reference).values, nan=np.inf)

        def key(k: int) -> tuple[float, ...]:
            design = self.designs[k]
            has_failed = objectives[k] == np.inf
            return has_failed, self.shortfall(design), design.verdict is not None, objectives[k]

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

    def _priced(self, design: Contender, output: int) -> Array:
        """An output in each run. The objective includes the price of any limits' excess."""
        runs, priced = self.runs_of(design), zip(self.limits, design.prices, strict=True)
        return runs[:, output] + sum(
            x * limit.excess(runs) for limit, x in priced if x and not output
        )

    def _eliminate(self) -> None:
        for each in (x for x in self.contenders if len(x.runs)):
            excess = self.excesses(each)
            if not (np.isfinite(each.runs[:, 0]).any() and excess.counts.all()):
                each.verdict = "its runs fail" if len(each.runs) >= FEWEST_FAILURES else None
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
