"""`minimize_objective`: the trust region with dynamic accuracy, on any sampled objective."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ..core.loop import TrustRegion
from ..core.model import Model
from ..core.objective import Array, Evaluation, Objective
from ..core.options import check_options
from ..core.result import build_result
from ..core.status import InputError
from .control import DynamicAccuracy, Rule
from .rule import retrospective


def minimize_objective(
    objective: Objective,
    x0: ArrayLike,
    *,
    initial_samples: int = 32,
    max_samples: int = 65536,
    excess_error: Callable[[Evaluation], float] | None = None,
    ftol: float = math.inf,
    sample_rule: str | Rule = "retrospective",
    x_scale: ArrayLike = 1.0,
    radius_rule: str = "retrospective",
    initial_radius: float = 1.0,
    maxiter: int = 1000,
    callback: Callable[..., Any] | None = None,
) -> OptimizeResult:
    """Minimize an `Objective`, on samples that grow as the minimum nears.

    The run ends on `max_samples` draws, or sooner if `excess_error`, the sampling error of an
    evaluation over the error that you tolerate, falls to 1. The last sample is solved until
    the decrease left is small beside the noise, and also below `ftol`.
    """
    options = check_options(
        x0,
        x_scale=x_scale,
        radius_rule=radius_rule,
        initial_radius=initial_radius,
        maxiter=maxiter,
        callback=callback,
    )
    if sample_rule == "fixed":
        initial_samples, rule = max_samples, lambda state: state.n_samples
    elif sample_rule == "retrospective":
        rule = retrospective
    elif callable(sample_rule):
        rule = sample_rule
    else:
        raise InputError(
            f'sample_rule must be "retrospective", "fixed" or a function, not {sample_rule!r}'
        )
    control = DynamicAccuracy(
        objective,
        rule,
        min(initial_samples, max_samples),
        max_samples,
        None if excess_error is None else lambda model: excess_error(model.evaluation),
        ftol,
    )
    state, status = TrustRegion(objective, control, options).run()
    return build_result(
        state,
        status,
        fun_se=math.sqrt(state.model.evaluation.value_variance),
        x_se=_minimizer_error(state.model),
        n_samples=state.n_samples,
        work=objective.work,
        evaluation=state.model.evaluation,
    )


def _minimizer_error(model: Model) -> Array:
    """The square roots of the diagonal of H⁻¹CH⁻¹."""
    covariance = model.evaluation.gradient_covariance
    if covariance is None:
        return np.zeros_like(model.x)
    return np.sqrt(np.abs(np.diag(model.solve(model.solve(covariance).T))))
