"""One run on an expectation: a feasible start, scaling, the loop, and the validation."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.optimize import OptimizeResult

from ..accuracy.control import SMALLEST_SAMPLE, SampleController
from ..accuracy.limits import SampleLimits
from ..accuracy.measured_hessian import MeasuredHessian
from ..accuracy.noise import minimizer_covariance
from ..constraints.feasible_set import Infeasible
from ..core.driver import solve, unstarted_result
from ..core.model import LARGEST_FACTORIZED, Model
from ..core.objective import Array
from ..core.options import Options
from ..core.secant import SECANTS
from ..core.status import NotFinite, Status, StopRun
from .checkpoint import Checkpoint
from .composite import CompositeAverage, OuterFault
from .expectation_constraints import SampledFeasibleSet
from .pool import Pool
from .problem import Problem
from .safeguards.sequence import standard_checks
from .sample_average import SampleAverage
from .scaling import find_scales
from .sources import VALIDATION_SEQUENCE
from .validation import validate

#: A first sample that is infeasible, or leaves `outer` undefined, is replaced by one this many
#: times as large. A smaller factor would take more attempts, each of which starts afresh.
ATTEMPT_GROWTH = 8
#: `minimize_simulation` does better within this many runs for each variable, in up to this many.
FEW_RUNS, FEW_VARIABLES = 2500, 20

_SMALL_BUDGET = " On so small a budget, minimize_simulation usually comes nearer to the minimum."


def run(problem: Problem) -> OptimizeResult:
    """Solve a problem, with its workers and its checkpoint open for as long as that takes."""
    checkpoint = None
    if problem.checkpoint is not None:
        checkpoint = Checkpoint(problem.checkpoint, problem.identity())
    budget = math.inf if problem.target.budget is None else problem.target.budget.total
    with Pool(problem.n_jobs, problem.integrand) as pool:
        shared = problem.integrand, pool, problem.chunk_size, budget, checkpoint
        average = SampleAverage(*shared)
        if problem.integrand.composite:
            average = CompositeAverage(*shared, problem.outer)
        average.check_repeatable(problem.options.x0)
        if checkpoint is None:
            return _solve_from_larger_samples(problem, average)
        checkpoint.verify(average.first_piece)
        try:
            return _solve_from_larger_samples(problem, average)
        finally:
            checkpoint.save()


def infeasible_result(error: Infeasible, work: int, **fields: Array) -> OptimizeResult:
    """Return the result of a run that found no feasible point."""
    n = error.n if work else 0
    result = _unstarted(error.linearization.x, Status.INFEASIBLE, str(error), n, work)
    result.update(error.result_fields() | fields)
    return result


def _solve_from_larger_samples(problem: Problem, average: SampleAverage) -> OptimizeResult:
    """Attempt the problem, and again from a larger first sample if the draws may be at fault.

    A small sample may be infeasible, or leave `outer` undefined, by chance alone.
    """
    options, first, largest = problem.options, problem.initial_samples, problem.target.max_samples
    while True:
        try:
            return _attempt(problem, average, options, first)
        except Infeasible as error:
            feasible_set, x = _feasible_set(problem, average), error.linearization.x
            assert feasible_set is not None
            first = max(first, error.n)
            with suppress(StopRun):
                if first >= largest or feasible_set.is_surely_infeasible(error):
                    errors = feasible_set.standard_errors(x, first)
                    return infeasible_result(error, average.work, constraint_se=errors)
            options = replace(options, x0=x)
        except StopRun as halt:
            result = _unstarted(options.x0, halt.status, "", first, average.work)
            if rows := sum(each.lower.size for each in problem.constraints):
                fields = ("constraint_values", "constraint_se", "multipliers")
                result.update({name: np.full(rows, np.nan) for name in fields})
            return result
        except NotFinite as error:
            if first >= largest or not isinstance(error.fault, OuterFault):
                raise
        first = min(average.round_size(ATTEMPT_GROWTH * first), largest)


def _attempt(
    problem: Problem, average: SampleAverage, options: Options, first: int
) -> OptimizeResult:
    """Scale, solve and validate the problem, from a first sample of `first` draws."""
    feasible_set = _feasible_set(problem, average)
    if feasible_set is not None:  # scales are best found where the run will be
        wanted = feasible_set.widen_flat_constraints(options.x0, first)
        if wanted != first:
            first = min(average.round_size(wanted), problem.target.max_samples)
        options = replace(options, x0=feasible_set.feasible_point(options.x0, first))
    if problem.automatic_scaling:
        options = find_scales(average, options, first)
    result, model = solve(
        average,
        _controller(problem, average, first),
        options,
        start_secant=SECANTS["bfgs" if average.integrand.dense else "l-bfgs"],
        feasible_set=_feasible_set(problem, average),  # anew, to have the scales
    )
    del result["evaluation"]
    result.update(x_cov=minimizer_covariance(model, result.x_se), validation=None)
    if _has_small_budget(problem):
        result.message += _SMALL_BUDGET
    if problem.validation_samples and result.status is not Status.INTERRUPTED:
        with suppress(KeyboardInterrupt):  # the answer stands without its validation
            _add_validation(result, problem, average, model)
    return result


def _has_small_budget(problem: Problem) -> bool:
    """Whether the problem is one for `minimize_simulation`, which takes no gradients."""
    budget, size = problem.target.budget, problem.options.x0.size
    if budget is None or problem.outer or problem.integrand.parts[0].jac:
        return False
    return size <= FEW_VARIABLES and budget.total <= FEW_RUNS * size


def _controller(problem: Problem, average: SampleAverage, first: int) -> SampleController:
    hessian = MeasuredHessian(average, problem.target, subsampled=problem.outer is None)
    limits = SampleLimits(average, problem.target, hessian)
    # Constraints keep the scales that they started with, and many variables are too costly to test.
    rescale = problem.automatic_scaling and not problem.constraints and average.integrand.dense
    return SampleController(
        average,
        problem.rule,
        first,
        problem.target,
        hessian,
        standard_checks(average, limits, problem.x_se_tol, rescale=rescale),
        # On fewer draws than its first sample, it may be infeasible or `outer` undefined.
        min_samples=first if average.integrand.composite else SMALLEST_SAMPLE,
        estimate_last=problem.estimate_last,
    )


def _feasible_set(problem: Problem, average: SampleAverage) -> SampledFeasibleSet | None:
    if not (problem.constraints and isinstance(average, CompositeAverage)):
        return None
    return SampledFeasibleSet(average, problem.constraints)


def _add_validation(
    result: OptimizeResult, problem: Problem, average: SampleAverage, model: Model
) -> None:
    """Evaluate the answer on an independent sample, and add the test of that to the result."""
    used, n = average.integrand, problem.validation_samples
    stream = (used.stream[0], VALIDATION_SEQUENCE)
    integrand = replace(used, source=used.source.independent(), stream=stream)
    fresh = replace(average, integrand=integrand, budget=math.inf, checkpoint=None)
    evaluation = fresh.evaluate(model.x, n)
    result.validation = validate(model, evaluation, n)
    if not result.validation.success:
        result.message += f" The validation failed. {result.validation.message}"
    if (feasible_set := _feasible_set(problem, fresh)) is not None:
        objective = feasible_set.as_lagrangian(model.x, evaluation, None)
        values = feasible_set.linearize(model.x, n, evaluation).values
        result.validation.update(
            fun=objective.value, jac=objective.gradient, constraint_values=values
        )
    result.work += fresh.work


def _unstarted(x: Array, status: Status, remark: str, n: int, work: int) -> OptimizeResult:
    errors = {"x_se": np.full_like(x, np.nan), "fun_se": math.nan, "validation": None}
    errors["x_cov"] = np.full((x.size, x.size), np.nan) if x.size <= LARGEST_FACTORIZED else None
    return unstarted_result(x, math.nan, status, remark, n_samples=n, work=work, **errors)
