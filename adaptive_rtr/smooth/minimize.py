"""`minimize`: the trust region on a deterministic function."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ..core.loop import Plan, State, TrustRegion
from ..core.objective import Array, Evaluation, Objective
from ..core.options import check_options
from ..core.result import build_result
from ..core.status import Status


@dataclass
class _Function(Objective):
    fun: Callable[..., Any]
    jac: Callable[..., Any]
    hess: Callable[..., Any]
    args: tuple[Any, ...]

    def evaluate(self, x: Array, n: int) -> Evaluation:
        self.work += 1
        return Evaluation(value=float(self.fun(x.copy(), *self.args)))

    def differentiate(self, x: Array, n: int, evaluation: Evaluation) -> Evaluation:
        gradient = np.array(self.jac(x.copy(), *self.args), dtype=float, ndmin=1)
        hessian = np.array(self.hess(x.copy(), *self.args), dtype=float, ndmin=2)
        return replace(evaluation, gradient=gradient, hessian=hessian)


@dataclass
class _GradientTest:
    gtol: float
    initial_samples: int = 1

    def solved(self, state: State) -> bool:
        return state.model.gradient_norm <= self.gtol and state.model.convex

    def plan(self, state: State) -> Plan:
        return Plan(1, Status.CONVERGED if self.solved(state) else None, {})


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    jac: Callable[..., Any],
    hess: Callable[..., Any],
    callback: Callable[..., Any] | None = None,
    radius_rule: str = "retrospective",
    initial_radius: float = 1.0,
    gtol: float = 1e-5,
    maxiter: int = 10_000,
) -> OptimizeResult:
    """Minimize a smooth function, given its gradient and Hessian."""
    options = check_options(
        x0,
        x_scale=1.0,
        radius_rule=radius_rule,
        initial_radius=initial_radius,
        maxiter=maxiter,
        callback=callback,
    )
    function = _Function(fun, jac, hess, args)
    state, status = TrustRegion(function, _GradientTest(gtol), options).run()
    return build_result(state, status, nfev=function.work)
