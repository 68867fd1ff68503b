"""`minimize`: the trust region on a deterministic function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ..core import checks
from ..core.loop import TrustRegion
from ..core.objective import Array, Evaluation
from ..core.options import check_options
from ..core.result import build_result
from ..core.state import Plan, State
from ..core.status import InputError, Status
from .function import Function

DEFAULT_GTOL = 1e-5
DEFAULT_MAXITER = 10_000
#: Finite differences prove nothing once their round-off is this many times gtol.
BLIND = 1000.0


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    jac: Callable[..., Any] | bool | str | None = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    radius_rule: str = "retrospective",
    initial_radius: float = 1.0,
    gtol: float | None = None,
    tol: float | None = None,
    maxiter: int | None = None,
    x_scale: ArrayLike = 1.0,
    subproblem: str = "auto",
    disp: bool = False,
    **unknown: Any,
) -> OptimizeResult:
    """Minimize a smooth function. Also works as `scipy.optimize.minimize(method=minimize)`.

    Parameters
    ----------
    fun, x0, args
        The function `fun(x, *args)` and the start, which is moved inside the bounds.
    jac
        A function for the gradient, or True if `fun` returns (value, gradient). Otherwise
        differences: "3-point" (the default) or "2-point", at half the cost and accuracy.
    hess
        A function that returns an array, a sparse matrix or a `LinearOperator`; "bfgs", "sr1",
        "l-bfgs", "l-sr1" or a SciPy update strategy; or "2-point" or "3-point" for differences
        of the gradient. The default is BFGS, with limited memory beyond 200 variables.
    hessp
        `hessp(x, p, *args)`, the Hessian times p, used if there is no `hess`. Choose it for
        large problems.
    bounds
        A (lower, upper) pair for each variable, or `scipy.optimize.Bounds`. No function is
        called outside them. `constraints` must be empty.
    callback
        `callback(x)` or `callback(intermediate_result)`, after each iteration. Raising
        StopIteration ends the run.
    radius_rule, initial_radius
        "retrospective" judges the radius by the new model, "classical" by the old one.
    gtol, tol
        The run has converged when the Euclidean norm of the gradient is at most `gtol` (by
        default `tol`, or 1e-5), and the Hessian, if there is one, shows no way down.
    maxiter
        The most trial steps, 10,000 by default.
    x_scale
        The typical size of each variable. The radius and `gtol` apply to x / x_scale.
    subproblem
        "exact" (Moré–Sorensen), "cg" (truncated conjugate gradients), or "auto", which is exact
        for a dense matrix of up to 1,000 variables.
    disp
        Print one line when the run ends.

    Returns
    -------
    OptimizeResult
        With `x`, `fun`, `jac`, `success`, `status` (a `Status`), `message`, `nit`, `nfev`,
        `njev`, `nhev`, and `history`, a DataFrame with a row for each iteration.
    """
    checks.no_unknown(unknown, minimize)
    _refuse(constraints)
    options = check_options(
        x0,
        bounds=bounds,
        x_scale=x_scale,
        radius_rule=radius_rule,
        subproblem=subproblem,
        initial_radius=initial_radius,
        maxiter=DEFAULT_MAXITER if maxiter is None else maxiter,
        callback=callback,
        callback_takes_x=True,
    )
    tol = DEFAULT_GTOL if tol is None else checks.positive("tol", tol, or_zero=True)
    gtol = tol if gtol is None else checks.positive("gtol", gtol, or_zero=True)
    function = Function(fun, args, jac, hess, hessp, options)
    solver = TrustRegion(function, _GradientTest(function, gtol), options, function.start_secant)
    status = solver.run()
    result = build_result(
        solver.state, status, nfev=function.work, njev=function.njev, nhev=function.nhev
    )
    if disp:
        print(f"{result.message} f = {result.fun:.10g} after {result.nit} iterations.")
    return result


@dataclass
class _GradientTest:
    """The loop's `Control` where there is no noise."""

    function: Function
    gtol: float
    initial_samples: int = 1

    def plan(self, state: State) -> Plan:
        model = state.model
        if model.gradient_norm > self.gtol:
            return Plan(1, state.stall, {})
        # Negative curvature counts if it would lift the gradient above gtol within a unit step.
        downhill = None if model.quasi_newton else model.downhill
        if downhill is not None and model.curvature(downhill) < -self.gtol:
            return Plan(1, state.stall, {}, downhill)
        blind = self.function.gradient_round_off(model.x, model.value) > BLIND * self.gtol
        return Plan(1, Status.STALLED if blind else Status.CONVERGED, {})

    def evaluate_trial(self, state: State, x: Array) -> Evaluation:
        return self.function.evaluate(x)

    def wants_step(self, state: State) -> bool:
        return True


def _refuse(constraints: Any) -> None:
    if constraints is None or (isinstance(constraints, list | tuple | dict) and not constraints):
        return
    first = constraints[0] if isinstance(constraints, list | tuple) else constraints
    kind = f"type {first.get('type')!r}" if isinstance(first, dict) else type(first).__name__
    raise InputError(
        f"constraints ({kind}) are not supported, only bounds; "
        'use SciPy\'s method "trust-constr" or "SLSQP" for this problem'
    )
