"""The last choice among whole numbers: selection among a point's neighbours on the lattice.

A regression cannot tell neighbours apart where one step changes much, as one more server does. So
they are run side by side. When one proves better, its own neighbours join in.
"""

from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..core.objective import Array
from ..errors import shortened, show
from .calls import Calls
from .fit import Fit
from .lattice import neighbours
from .means import Means, excesses
from .selection import Contender, Selection
from .subproblem import Solution

#: The confidence with which the best neighbour stays in the selection.
CONFIDENCE = 0.9
#: At the end, no neighbour may be better at this risk for each. Each claim must hold by itself, so
#: the risk need not be divided.
FINAL_RISK = 0.025
#: A neighbour counts as no better if it gains at most this share of the objective, and this share
#: of one run's standard deviation. Without some tolerance, a tie could never be settled.
TOLERATED_SHARE, TOLERATED_DEVIATIONS = 0.01, 0.5
#: The best point so far gives way to one that is lower by this many standard errors.
SWITCHING_ERRORS = 1.0
#: No more neighbours join than leave this many first stages for each. Those that differ in one
#: variable always do.
FIRST_STAGES_EACH = 5
#: Neighbours that were not run count as worse if the model says so by this many times its largest
#: error on those that were.
MODEL_ERRORS = 1.5


class Choice(NamedTuple):
    """The chosen point in the user's variables, with its runs, and what is unsettled."""

    x: Array
    runs: Array
    #: For each variable, how far off the neighbours lie that might be better.
    doubt: Array
    remarks: tuple[str, ...]


@dataclass
class Neighbourhood:
    """The selection that starts at the point of a search's last fit."""

    fit: Fit
    calls: Calls

    def __post_init__(self) -> None:
        self._domain, self._subproblem = self.fit.domain, self.fit.subproblem(self.fit.radius)
        n_designs = min(len(neighbours(self.fit.x, self._domain)), self.calls.pairs_left // 10 + 2)
        self._selection = Selection(self.calls, n_designs, CONFIDENCE)
        #: The designs by their whole numbers, or None where those are infeasible.
        self._known: dict[bytes, Contender | None] = {}
        self.best = self._design(self.fit.x) or self._selection.add(
            self._domain.complete(self.fit.x)
        )

    def choice(self) -> Choice:
        """Run the selection until it is settled or the calls are spent."""
        selection, expanded = self._selection, []
        while True:
            if self.best not in expanded:
                expanded.append(self.best)
                self._add_neighbours()
            if not selection.run_stage():
                break
            self.best = self._successor()
            if self.best in expanded and selection.is_settled(self.best, 0):
                break
        return self._conclusion()

    def _successor(self) -> Contender:
        selection, best = self._selection, self.best
        leader = selection.ranked()[0]
        gain = selection.differences([best], leader)
        is_feasible = best.verdict is None and (selection.excesses(best).values <= 0).all()
        is_close = gain.values[0] <= SWITCHING_ERRORS * gain.errors[0]
        return best if is_feasible and is_close else leader

    def _add_neighbours(self) -> None:
        """Add the best point's neighbours: those along the axes, and then the most promising."""
        selection, x = self._selection, self.best.x[self._domain.mask]
        found = self._unknown(neighbours(x, self._domain))
        is_diagonal = (found != x).sum(axis=1) > 1
        room = 2 * self.calls.pairs_left // (FIRST_STAGES_EACH * selection.first_runs)
        affordable = 2 * self.calls.pairs_left // selection.first_runs - (not len(self.best.runs))
        added = len(
            list(islice(filter(None, map(self._design, found[~is_diagonal])), max(affordable, 0)))
        )
        diagonal = found[is_diagonal][np.argsort(self._subproblem.merit(found[is_diagonal]))]
        list(islice(filter(None, map(self._design, diagonal)), max(room - added, 0)))

    def _unknown(self, points: Array) -> Array:
        return points[[self._key(each) not in self._known for each in points]]

    def _key(self, x: Array) -> bytes:
        return (x[self._domain.integers] + 0.0).tobytes()

    def _design(self, x: Array) -> Contender | None:
        """Add the design with these whole numbers, and the continuous values that suit them."""
        found: Solution | None = self._subproblem.with_integers_of(x)
        design = None
        if found is not None:
            # Where continuous variables can meet a limit, designs compare at the price of that.
            prices = found.of_limits * self._subproblem.meets_limits(found.x)
            design = self._selection.add(self._domain.complete(found.x), prices)
        self._known[self._key(x)] = design
        return design

    def _conclusion(self) -> Choice:
        best, domain = self.best, self._domain
        objective = Means.of(best.runs[:, :1])
        deviation = (
            objective.errors[0] * objective.counts[0] ** 0.5 if objective.counts[0] > 1 else 0
        )
        tolerance = min(
            TOLERATED_SHARE * abs(objective.values[0]), TOLERATED_DEVIATIONS * deviation
        )
        rivals = [
            each.x for each in self._selection.rivals(best, np.nan_to_num(tolerance), FINAL_RISK)
        ]
        untried = list(domain.complete(self._untried()))
        remarks = []
        if rivals:
            remarks.append(f"These may be better than x: {shortened(list(map(show, rivals)), 3)}.")
        if untried:
            remarks.append(f"{len(untried)} neighbours that may be better were not run.")
        steps = (np.array([best.x, *rivals, *untried]) - best.x) * domain.integrality
        return Choice(
            best.x, self._selection.runs_of(best), np.abs(steps).max(axis=0), tuple(remarks)
        )

    def _untried(self) -> Array:
        """The neighbours that were not run, and that the model does not rule out."""
        domain, models, limits = self._domain, self._subproblem.models, self.fit.limits
        x = self.best.x[domain.mask]
        around = neighbours(x, domain)
        untried = self._unknown(around)
        tried = [self._known.get(self._key(each)) for each in around]
        tried = [each for each in tried if each is not None and len(each.runs)]
        if len(untried) and len(tried) > 1 and len(self.best.runs):
            n_runs = min(len(each.runs) for each in tried)
            means = np.array(
                [Means.of(each.runs[:n_runs] - self.best.runs[:n_runs]).values for each in tried]
            )
            measured = np.column_stack(
                [means[:, 0], *(k.sign * means[:, k.output] for k in limits)]
            )
            predicted = models.at(np.array([each.x[domain.mask] for each in tried])) - models.at(x)
            errors = MODEL_ERRORS * np.abs(measured - predicted).max(axis=0)
            here = np.r_[0, excesses(self.best.runs, limits).values]
            is_ruled_out = (here + models.at(untried) - models.at(x) > errors).any(axis=1)
            untried = untried[~is_ruled_out]
        return untried[[self._subproblem.with_integers_of(each) is not None for each in untried]]
