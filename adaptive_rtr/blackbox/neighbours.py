"""The last choice among whole numbers: selection among a point's neighbours on the lattice.

A regression cannot tell neighbours apart where one step changes much, as one more server does. So
they are run side by side, and when one proves better, its own neighbours join in. But where the
regression fits, it knows more than a few such runs do. So each difference is a weighted mean of the
measured and the predicted one, and the runs show how far the predictions can be trusted. This is an
empirical Bayes estimate, as in a meta-analysis with random effects (Paule and Mandel 1982).
"""

from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..core.objective import Array
from ..errors import shortened, show
from .calls import Calls
from .fit import Fit
from .lattice import leaps, neighbours
from .means import Means
from .selection import Contender, Selection

#: The confidence with which the best neighbour is never dropped for good.
CONFIDENCE = 0.9
#: A design is a rival unless it is worse, or misses a limit, at this risk. For a success, that must
#: hold of each by itself, so the risk need not be divided.
RISK = 0.025
#: At the end, a rival must be able to gain this share of the objective, or this share of one run's
#: standard deviation if that is less. Without some tolerance, a tie could never be settled.
TOLERATED_SHARE, TOLERATED_DEVIATIONS = 0.005, 0.25
#: The best design gives way to one that is lower by this many standard errors. Otherwise it would
#: wander after newcomers that were lucky in their first runs.
SWITCHING_ERRORS = 1.0
#: The neighbours that differ in one variable always join. Of the others, this many join at a time.
DIAGONALS_AT_A_TIME = 4
#: Continuous values that move this share of the region's extent may be held back by it. It is then
#: widened by this factor, to give at most this many designs with the same whole numbers.
FAR_SHARE, WIDENING, MOST_VARIANTS = 0.6, 3.0, 4
#: A prediction is not used if it misses the measured difference by more standard errors than this.
OUTLYING_ERRORS = 3.0
#: A neighbour that was not run needs a prediction that rules it out by this many standard errors.
UNTRIED_ERRORS = 2.5


class Choice(NamedTuple):
    """The chosen point in the user's variables, with its runs, and what is unsettled."""

    x: Array
    runs: Array
    #: For each variable, how far off the neighbours lie that might be better.
    doubt: Array
    remarks: tuple[str, ...]
    #: Whether every neighbour is surely no better, with no tolerance.
    is_strict: bool
    #: Whether any design is left that may meet the limits.
    may_be_feasible: bool


@dataclass
class Neighbourhood:
    """The selection that starts at the point of a search's last fit."""

    fit: Fit
    calls: Calls

    def __post_init__(self) -> None:
        self._domain, self._subproblem = self.fit.domain, self.fit.subproblem(self.fit.radius)
        n_designs = 1 + 2 * int(self._domain.integers.sum()) + DIAGONALS_AT_A_TIME
        self._selection = Selection(self.calls, 2 * n_designs, CONFIDENCE)
        #: The designs by their whole numbers, or None where those are infeasible.
        self._known: dict[bytes, Contender | None] = {}
        self._around: dict[bytes, Array] = {}
        start = self._domain.complete(self.fit.x)
        self.best = self._design(self.fit.x) or self._selection.add(start)

    def choice(self) -> Choice:
        """Run the selection until it is settled or the calls are spent."""
        selection = self._selection
        while True:
            self._add_neighbours()
            rivals = self._rivals(tolerance=0)
            is_sure = (
                self.best.verdict
                or selection.excesses(self.best).surely_within(0, selection.risk).all()
            )
            if (is_sure and not rivals) or not selection.run_stage([self.best, *rivals]):
                return self._conclusion()
            self.best = self._leader()

    def _leader(self) -> Contender:
        """The lowest of the designs that seem to meet the limits, or else the nearest to them."""
        selection = self._selection
        feasible = [x for x in selection.contenders if len(x.runs) and not selection.shortfall(x)]
        if not feasible:
            return selection.ranked()[0]
        values, errors, _ = self._differences(feasible)
        return feasible[int(np.nan_to_num(values + SWITCHING_ERRORS * errors, nan=np.inf).argmin())]

    def _rivals(self, tolerance: float) -> list[Contender]:
        """The designs that may meet the limits, and beat the best by more than the tolerance."""
        selection = self._selection
        others = [each for each in selection.contenders if each is not self.best]
        gains = self._differences(others)
        is_beaten = gains._replace(values=-gains.values).surely_within(tolerance, RISK)
        is_beaten &= not selection.shortfall(self.best)
        return [
            each
            for each, beaten in zip(others, is_beaten, strict=True)
            if not len(each.runs)
            or not (beaten or selection.excesses(each).surely_above(0, RISK).any())
        ]

    def _differences(self, designs: list[Contender]) -> Means:
        """Each design's objective less the best's, from the runs and the regression together."""
        measured = self._selection.differences(designs, self.best)
        if (
            not self._domain.integers.all()
        ):  # the model chose the continuous values, and flatters them
            return measured
        predicted, variances = self._predicted(self._points(designs), 0)
        own = measured.errors**2
        with np.errstate(all="ignore"):
            is_usable = np.abs(measured.values - predicted) < OUTLYING_ERRORS * np.sqrt(
                own + variances
            )
            trust = np.where(is_usable & np.isfinite(own), own / (own + variances), 0)
        values = measured.values + trust * (predicted - measured.values)
        return Means(values, measured.errors * np.sqrt(1 - trust), measured.counts)

    def _predicted(self, points: Array, output: int) -> tuple[Array, Array]:
        """An output's predicted differences from the best, and their variances.

        Those are widened until they explain the misses on the designs that have been run.
        """
        selection, model = self._selection, self.fit.of_output(output)
        x = self.best.x[self._domain.mask]
        tried = [each for each in selection.designs if each is not self.best and len(each.runs) > 1]
        measured = selection.differences(tried, self.best, output)
        values, variances = model.differences(np.vstack([self._points(tried), points]), x)
        kept = np.flatnonzero(np.isfinite(measured.values + measured.errors))
        squares = (measured.values[kept] - values[kept]) ** 2
        unexplained = _unexplained_variance(squares, measured.errors[kept] ** 2 + variances[kept])
        return values[len(tried) :], variances[len(tried) :] + unexplained

    def _untried(self, tolerance: float) -> Array:
        """The best's neighbours that have not joined and are not ruled out, best first."""
        selection, x = self._selection, self.best.x[self._domain.mask]
        if (key := self._key(x)) not in self._around:
            self._around[key] = np.vstack([neighbours(x, self._domain), leaps(x, self._domain)])
        points = self._around[key]
        points = points[[self._key(each) not in self._known for each in points]]
        points = points[np.argsort(self._subproblem.merit(points))]
        if not (len(self.best.runs) and self._domain.integers.all()):
            return points
        values, variances = self._predicted(points, 0)
        is_out = (values + tolerance > UNTRIED_ERRORS * variances**0.5) & (
            not selection.shortfall(self.best)
        )
        for limit, excess, error, _ in zip(
            self.fit.limits, *selection.excesses(self.best), strict=True
        ):
            values, variances = self._predicted(points, limit.output)
            is_out |= excess + limit.sign * values > UNTRIED_ERRORS * np.sqrt(variances + error**2)
        return points[~is_out | ((points != x).sum(axis=1) == 1)]

    def _add_neighbours(self) -> None:
        """Add the best's neighbours along the axes, and some diagonal ones, as the calls allow."""
        selection, points = self._selection, self._untried(tolerance=0)
        is_diagonal = (points != self.best.x[self._domain.mask]).sum(axis=1) > 1
        for group, most in (
            (points[~is_diagonal], None),
            (points[is_diagonal], DIAGONALS_AT_A_TIME),
        ):
            waiting = sum(not len(each.runs) for each in selection.designs)
            affordable = max(2 * self.calls.pairs_left // selection.first_runs - waiting, 0)
            list(
                islice(filter(None, map(self._design, group)), min(most or affordable, affordable))
            )

    def _design(self, x: Array) -> Contender | None:
        """Add the design with these whole numbers, and the continuous values that suit them.

        If the region holds those back, the model's guesses from wider regions are added too.
        """
        subproblem, key = self._subproblem, self._key(x)
        self._known[key] = None
        for _ in range(MOST_VARIANTS):
            if (found := subproblem.with_integers_of(x)) is None:
                break
            # Where continuous variables can meet a limit, designs compare at the price of that.
            prices = found.of_limits * subproblem.meets_limits(found.x)
            design = self._selection.add(self._domain.complete(found.x), prices)
            self._known[key] = self._known[key] or design
            if (np.abs(found.x - x) < FAR_SHARE * subproblem.region.extents).all():
                break
            subproblem = replace(subproblem, region=subproblem.region.scaled(WIDENING))
        return self._known[key]

    def _conclusion(self) -> Choice:
        best, domain, selection = self.best, self._domain, self._selection
        mean, error, count = (each[0] for each in selection.means(best))
        tolerance = (
            min(TOLERATED_SHARE * abs(mean), TOLERATED_DEVIATIONS * error * count**0.5)
            if count > 1
            else 0
        )
        rivals = [x.x for x in self._rivals(tolerance) if (x.x != best.x)[domain.integrality].any()]
        untried = [
            domain.complete(x)
            for x in self._untried(tolerance)
            if self._subproblem.with_integers_of(x)
        ]
        doubtful = [*rivals, *untried]
        remark = f"These may be better than x: {shortened(list(map(show, doubtful)), 3)}."
        steps = (np.array([best.x, *doubtful]) - best.x) * domain.integrality
        return Choice(
            best.x,
            selection.runs_of(best),
            np.abs(steps).max(axis=0),
            (remark,) if doubtful else (),
            not (
                doubtful
                or self._rivals(0)
                or any(map(self._subproblem.with_integers_of, self._untried(0)))
            ),
            any(
                len(x.runs) and not selection.excesses(x).surely_above(0, RISK).any()
                for x in selection.contenders
            ),
        )

    def _points(self, designs: list[Contender]) -> Array:
        return np.reshape([each.x[self._domain.mask] for each in designs], (-1, self.fit.x.size))

    def _key(self, x: Array) -> bytes:
        return (x[self._domain.integers] + 0.0).tobytes()


def _unexplained_variance(squares: Array, variances: Array) -> float:
    """The least variance to add, for which the squared misses are as large as expected."""
    if not squares.any():
        return 0.0
    tried = np.r_[0, np.geomspace(1e-4, 2, 30) * squares.max()]
    with np.errstate(all="ignore"):
        return float(
            tried[np.argmax(np.nanmean(squares / (variances + tried[:, None]), axis=1) <= 1)]
        )
