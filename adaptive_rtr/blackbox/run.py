"""One whole run, in stages that share the budget.

1. A trust-region search on regressions. If it cannot get nearer to the limits, scattered points are
   tried, and it starts again from the best.
2. With whole numbers, selection among the neighbours. Any continuous variables are then searched
   once more, with the whole numbers fixed.
3. Fresh runs at the answer, which estimate its outputs and settle its limits.

A black box with no whole numbers has only the first, and its estimates are the regression's.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..constraints.feasible_set import Infeasible
from ..core.driver import solve, unstarted_result
from ..core.objective import Array, details_of
from ..core.progress import Monitor, monitoring
from ..core.status import Status
from .calls import Calls
from .control import BlackBoxController
from .design import CommonRandomNumbers, IndependentCalls, fewest_calls
from .domain import Domain
from .fit import Fit
from .means import Means, excesses
from .neighbours import Neighbourhood
from .objective import BlackBox
from .problem import Problem
from .restricted import Restrictions
from .starts import allowed_point, nearest_to_limits
from .validation import (
    ALL_FRESH_RUNS_FAILED,
    FEWEST_FRESH_RUNS,
    NO_FRESH_RUNS,
    VALIDATION_SHARE,
    Estimates,
    fresh_runs,
    from_models,
    on_limits,
    verdict_on_limits,
)
from .workers import measuring

#: The share of the budget for fresh runs where continuous variables must meet limits. Those runs
#: then set the margin of safety.
LIMITS_SHARE = 0.35
#: With whole numbers, the first search takes at most this share of what those leave.
FIRST_SEARCH_SHARE = 0.6
#: Where there are continuous variables too, the selection takes at most this share of the rest.
MIXED_SELECTION_SHARE = 0.5
#: Limits that fewer iterations than this have not reached may only need more.
FEWEST_FOR_INFEASIBLE = 6
#: Repeats of a point cycle through this many neighbouring floats, all far below any step.
DISTINCT_REPEATS = 32

#: After these, no further stage is run.
_FINAL = Status.INTERRUPTED, Status.CALLBACK, Status.UNBOUNDED


def run(problem: Problem, checkpoint: Any) -> OptimizeResult:
    """Return the result of `minimize_noisy` or `minimize_simulation`."""
    file, domain = problem.checkpoint_at(checkpoint), problem.domain
    try:
        start = allowed_point(domain, domain.given.x0)
    except Infeasible as error:
        return _without_start(problem, error.linearization.x, str(error))
    if start is None:
        remark = "No point with whole numbers was found that meets them; relax or drop one."
        return _without_start(problem, domain.given.x0, remark)

    def perturb(points: Array, count: int) -> Array:
        """Repeats differ in their last digits, so that noise that is a hash of x shows as noise."""
        digits = (count + np.arange(len(points)))[
            :, None
        ] % DISTINCT_REPEATS - DISTINCT_REPEATS // 2
        may_change = ~domain.integrality & (problem.task.seed is None)
        return domain.given.box.project(points + may_change * digits * np.spacing(points))

    with (
        monitoring(problem.progress, "Minimizing") as monitor,
        measuring(problem.task, problem.n_jobs, monitor) as measure,
    ):
        has_seeds = problem.task.seed is not None
        calls = Calls(measure, problem.outputs, problem.budget, has_seeds, file, perturb)
        return _Run(problem, calls, monitor, start).result()


def _without_start(
    problem: Problem, x: Array, remark: str, status: Status = Status.INFEASIBLE, nfev: int = 0
) -> OptimizeResult:
    """The result of a run that ended before its first model."""
    unknown = problem.outputs.by_name(np.full(len(problem.outputs.names), np.nan))
    fields = {
        "x_se": np.nan * x,
        "fun_se": np.nan,
        "nfev": nfev,
        "means": unknown,
        "means_se": unknown,
    }
    return unstarted_result(x, np.nan, status, remark, **fields)


@dataclass
class _Run:
    """A run's stages, and what they have found so far. Points are in the user's variables."""

    problem: Problem
    calls: Calls
    monitor: Monitor
    x: Array
    #: The result of each search, and the last fit of the latest.
    searches: list[OptimizeResult] = field(default_factory=list)
    fit: Fit | None = None
    #: The stages' statuses and remarks. The first that is no success becomes the result's.
    doubts: list[tuple[Status, str]] = field(default_factory=list)
    estimates: Estimates | None = None
    #: Whether other points than x are known that may meet the limits.
    may_be_feasible: bool = False

    def __post_init__(self) -> None:
        self.rng = np.random.default_rng(self.problem.seed)
        self.x_se = np.full_like(self.x, np.inf)
        #: The doubts of a search with whole numbers. One without them would say much the same.
        self._of_search: list[tuple[Status, str]] = []

    def result(self) -> OptimizeResult:
        try:
            self._stages()
        except KeyboardInterrupt:
            self.doubts.insert(0, (Status.INTERRUPTED, ""))
        if self.fit is None:
            return _without_start(self.problem, self.x, "", Status.INTERRUPTED, self.calls.count)
        return self._reported(self.fit)

    def _stages(self) -> None:
        domain, calls = self.problem.domain, self.calls
        n_whole, size, limits = domain.integers.sum(), domain.integers.size, calls.outputs.limits
        ends_on_limits = bool(limits) and n_whole < size
        share = (
            LIMITS_SHARE if ends_on_limits else VALIDATION_SHARE * bool(calls.have_seeds or n_whole)
        )
        reserve = max(2 * round(share * calls.budget / 2), FEWEST_FRESH_RUNS) if share else 0
        end = calls.budget - reserve
        calls.stage_end = max(
            round(end * (FIRST_SEARCH_SHARE if n_whole else 1)), min(fewest_calls(size), end)
        )

        status = self._search(domain, may_give_up=bool(limits))
        if status is Status.INFEASIBLE:
            calls.stage_end = max(calls.stage_end, (calls.count + end) // 2)
            self.x = nearest_to_limits(domain, self.x, calls, self.rng)
            if 2 * calls.pairs_left >= fewest_calls(size):
                status = self._search(domain)
        chosen_on = np.zeros((0, len(calls.outputs.names)))
        if n_whole and status not in _FINAL:
            left = end - calls.count
            calls.stage_end = calls.count + round(
                left * (MIXED_SELECTION_SHARE if n_whole < size else 1)
            )
            chosen_on = self._select()
            calls.stage_end = end
            if n_whole < size:
                status = self._search_continuous()
        if reserve and status not in _FINAL:
            calls.stage_end = min(calls.budget, calls.count + reserve)
            self._validate(chosen_on if n_whole == size else chosen_on[:0])

    def _search(self, domain: Domain, *, may_give_up: bool = False) -> Status:
        """Search from the current point. Its doubts replace those of any earlier search."""
        calls, done = self.calls, sum(each.nit for each in self.searches)
        domain = domain.starting_at(self.x)

        def report(row: OptimizeResult) -> None:
            self.monitor.iteration(
                lambda: f"{calls.count:,} of {calls.budget:,} calls, f = {row.fun:.6g}"
            )
            if domain.given.callback is not None:
                domain.given.callback(
                    domain.complete_result(OptimizeResult(row, nit=done + row.nit))
                )

        options = domain.options(maxiter=calls.budget, callback=report)
        design = CommonRandomNumbers(calls) if calls.have_seeds else IndependentCalls()
        black_box = BlackBox(calls, design, domain, options, self.rng)
        controller = BlackBoxController(black_box, may_give_up)
        found, model = solve(black_box, controller, options, feasible_set=Restrictions())
        self.searches.append(found := domain.complete_result(found))
        self.fit, self.x, self.x_se = details_of(model.evaluation, Fit), found.x, found.x_se
        remark = found.message.removeprefix(found.status.message).strip()
        is_doubt = found.status is not Status.INFEASIBLE  # the fresh runs will judge that
        self.doubts = [(found.status, remark)] if is_doubt else [(Status.BUDGET_LIMIT, "")]
        self._of_search = list(self.doubts) if domain.integers.any() else self._of_search
        self.may_be_feasible = done + found.nit < FEWEST_FOR_INFEASIBLE
        return found.status

    def _select(self) -> Array:
        """Choose among the neighbours, and return the runs on which the chosen one won."""
        assert self.fit is not None
        neighbourhood, integers = (
            Neighbourhood(self.fit, self.calls),
            self.problem.domain.integrality,
        )
        try:
            choice = neighbourhood.choice()
        finally:
            self.x = neighbourhood.best.x
        # Where steps are small beside the region, the regression knows more than the neighbours do.
        _, noise, misfit, *_ = self.fit.diagnostics
        is_decisive = choice.is_strict or (self.fit.is_narrowest and misfit > noise)
        from_search = np.where((self.x_se > 0.5) & (not is_decisive), self.x_se, 0)
        self.x_se = np.where(integers, np.maximum(choice.doubt, from_search), self.x_se)
        self.doubts = self.doubts if from_search[integers].any() else []
        self.doubts += [(Status.BUDGET_LIMIT, remark) for remark in choice.remarks]
        self.may_be_feasible = choice.may_be_feasible and bool(integers[self.fit.domain.mask].all())
        return choice.runs

    def _search_continuous(self) -> Status:
        """Search the continuous variables, with the whole numbers as they are."""
        domain, doubts, x_se = self.problem.domain, self.doubts, self.x_se
        if 2 * self.calls.pairs_left < fewest_calls(int((~domain.integers).sum())):
            self.doubts.append((Status.BUDGET_LIMIT, ""))
            return Status.BUDGET_LIMIT
        status = self._search(domain.starting_at(self.x, fixed=domain.integrality))
        has_own = any(status is not Status.CONVERGED for status, _ in self.doubts)
        self.doubts += [each for each in doubts if not has_own or each not in self._of_search]
        self.x_se = np.where(domain.integrality, x_se, self.x_se)
        return status

    def _validate(self, earlier: Array) -> None:
        """Estimate the outputs. `earlier` runs at the same point add evidence on the limits."""
        calls, fit, limits = self.calls, self.fit, self.calls.outputs.limits
        assert fit is not None
        if not calls.pairs_left:
            return
        if limits and not fit.domain.integers.any():
            self.estimates = on_limits(fit, calls)
        else:
            runs = fresh_runs(calls, self.x, calls.pairs_left)
            pooled = np.vstack([earlier, runs]) if earlier.size else runs
            self.estimates = Estimates(self.x, Means.of(runs), excesses(pooled, limits))
        self.x = self.estimates.x

    def _reported(self, fit: Fit) -> OptimizeResult:
        import pandas as pd  # not at the top: importing the toolkit loads NumPy and SciPy only

        calls, doubts = self.calls, list(self.doubts)
        _, means, excess = self.estimates or from_models(fit, self.x)
        if self.estimates is None and calls.have_seeds:
            doubts.append((Status.BUDGET_LIMIT, NO_FRESH_RUNS))
        if not means.counts[0]:
            doubts.insert(0, (Status.NOT_FINITE, ALL_FRESH_RUNS_FAILED))
        on_limit, remarks = verdict_on_limits(calls.outputs.limits, excess, self.may_be_feasible)
        is_ended = any(status in _FINAL for status, _ in doubts)
        place = 0 if on_limit is Status.INFEASIBLE and not is_ended else len(doubts)
        doubts[place:place] = [(on_limit, remark) for remark in remarks]
        status = next(
            (each for each, _ in doubts if each is not Status.CONVERGED), Status.CONVERGED
        )
        sentences = [status.message, *(remark for _, remark in doubts), *calls.remarks]
        history = pd.concat([each.history for each in self.searches])
        result = OptimizeResult(
            self.searches[-1],
            x=self.x,
            x_se=self.x_se,
            fun=float(means.values[0]),
            fun_se=float(means.errors[0]),
            success=status is Status.CONVERGED,
            status=status,
            message=" ".join(dict.fromkeys(filter(None, sentences))),
            nit=len(history),
            nfev=calls.count,
            history=history.set_axis(pd.RangeIndex(1, len(history) + 1, name="iteration")),
        )
        if calls.have_seeds:
            by_name = calls.outputs.by_name
            result.update(means=by_name(means.values), means_se=by_name(means.errors))
        return result
