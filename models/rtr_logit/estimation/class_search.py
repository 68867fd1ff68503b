"""The multistart for latent classes, whose likelihood has many local optima.

Many starts are screened on a fast approximation. The trust region then maximizes the full model
from the best few of the optima that they reach.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from adaptive_rtr.likelihood.diagnostics import Diagnostic
from adaptive_rtr.likelihood.problem import Settings
from adaptive_rtr.likelihood.starts import Outcome, distinct_optima

from .classes import best_first
from .screening import Candidate, Screening
from .structure import feasible_start

#: Screening is repeated while only one start has reached the best optimum, up to this many rounds.
MAX_ROUNDS = 4
#: The full model is fitted from this many of the best candidates. Its optima need not be in the
#: same order as the screening model's, but each costs a fit.
FITTED_CANDIDATES = 4
#: With draws, those fits are first made to this accuracy, which is enough to rank most of them.
COARSE_ACCURACY = 0.25
#: Only those within this many simulation errors of the best go on to the accuracy asked for.
CONTENDER_MARGIN = 3.0

#: Runs the trust region from each of some starts, given the parameters' scales.
FitEach = Callable[[list[np.ndarray], np.ndarray, Settings], list[Outcome]]


@dataclass(frozen=True)
class ClassSearch:
    """The search for one problem's best optimum."""

    screening: Screening
    fit_each: FitEach
    #: The user's start values, by position. If every free parameter has one, there is no search.
    given: dict[int, float]

    def outcomes(self, n_starts: int | None) -> list[Outcome]:
        """Return the outcomes of the full model's fits, with the best first."""
        problem, settings = self.screening.problem, self.screening.settings
        if set(np.flatnonzero(problem.bounds.free)) <= set(self.given):
            return self._fit_from([np.zeros(len(problem.bounds.free))], settings)
        has_automatic_draws = problem.specification.has_draws and not settings.draws
        if has_automatic_draws and settings.accuracy < COARSE_ACCURACY:
            coarse = replace(settings, accuracy=COARSE_ACCURACY)
            outcomes = self._refine(self._search(n_starts, coarse))
        else:
            outcomes = self._search(n_starts, settings)
        if _starts_at_best(outcomes) > 1 or n_starts == 1:
            return outcomes
        text = (
            "only one start reached the best optimum, so there may be a better one; raise "
            "n_starts, or try fewer classes"
        )
        best, *others = outcomes
        diagnostics = [*best.diagnostics, Diagnostic(text, fatal=False)]
        return [replace(best, diagnostics=diagnostics), *others]

    def _search(self, n_starts: int | None, settings: Settings) -> list[Outcome]:
        """Screen starts and fit the best candidates, in rounds. With `n_starts` there is one."""
        screening, rng = self.screening, np.random.default_rng([settings.seed, 4])
        candidates: list[Candidate] = []
        fitted: dict[Candidate, Outcome] = {}
        for _ in range(MAX_ROUNDS if n_starts is None else 1):
            screening.add_candidates(n_starts or screening.default_count, rng, candidates)
            if new := [each for each in candidates[:FITTED_CANDIDATES] if each not in fitted]:
                starts = [screening.full_start(each) for each in new]
                fitted |= zip(new, self._fit_from(starts, settings), strict=True)
            outcomes = best_first(
                [replace(outcome, starts=each.starts) for each, outcome in fitted.items()]
            )
            if _starts_at_best(outcomes) > 1:
                break
        return outcomes

    def _refine(self, coarse: list[Outcome]) -> list[Outcome]:
        """Return an outcome for each optimum, at full accuracy for those that may be the best."""
        optima = [
            replace(same[0], starts=sum(outcome.starts for outcome in same))
            for same in distinct_optima(coarse)
        ]
        points = [outcome.run.point for outcome in optima]
        best, contenders = points[0], []
        for number, point in enumerate(points):
            error = np.hypot(best.loglike_se, point.loglike_se)
            if best.loglike - point.loglike <= CONTENDER_MARGIN * error:
                contenders.append(number)
        starts = [points[number].parameters for number in contenders]
        refined = self.fit_each(starts, self.screening.scales, self.screening.settings)
        for number, outcome in zip(contenders, refined, strict=True):
            optima[number] = replace(outcome, starts=optima[number].starts)
        return best_first(optima)

    def _fit_from(self, starts: list[np.ndarray], settings: Settings) -> list[Outcome]:
        """Fit the full model from each start, after putting in the user's start values."""
        problem = self.screening.problem
        for start in starts:
            start[list(self.given)] = list(self.given.values())
        starts = [feasible_start(problem.specification, problem.bounds, each) for each in starts]
        return self.fit_each(starts, self.screening.scales, settings)


def _starts_at_best(outcomes: list[Outcome]) -> int:
    """Return the number of starts that led to the same optimum as the first outcome."""
    return sum(each.starts for each in distinct_optima(outcomes)[0])
