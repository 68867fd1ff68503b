"""A check of an answer on draws that played no part in finding it."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.special import chdtrc

from ..accuracy.noise import Replicated
from ..accuracy.solved import SAME_PLACE, negligible
from ..core.model import Model
from ..core.objective import Evaluation

#: A right answer fails the check about this often.
FALSE_ALARMS = 0.001


def validate(model: Model, fresh: Evaluation, n: int) -> OptimizeResult:
    """Test whether the fresh gradient is as small as the errors of the two samples explain."""
    p_value = math.nan if fresh.fault else _p_value(model, fresh)
    passed = p_value >= FALSE_ALARMS
    if passed:
        message = "The gradient on fresh draws is within its sampling error of zero."
    else:
        message = fresh.fault or (
            "The gradient on fresh draws is larger than sampling error explains. Unless x sits "
            "on a kink of the mean, x is not its minimizer, or x_se is too small."
        )
    return OptimizeResult(
        fun=fresh.value,
        fun_se=math.sqrt(fresh.value_variance),
        jac=fresh.gradient,
        n_samples=n,
        p_value=p_value,
        success=passed,
        message=message,
    )


def _p_value(model: Model, fresh: Evaluation) -> float:
    """gᵀH⁻¹g is a weighted sum of chi-squares, matched here in its first three moments."""
    ours, theirs = model.evaluation.gradient_covariance, fresh.gradient_covariance
    assert ours is not None and theirs is not None and fresh.gradient is not None
    model = model.loosened
    gradient = -model.options.box.inward(model.x, -fresh.gradient)
    if gradient[~model.free].any():  # the fresh draws pull x off a bound
        model = replace(model, gradient=np.where(gradient != 0, 0.0, model.gradient))
    if negligible(replace(model, gradient=gradient), SAME_PLACE):
        return 1.0
    if isinstance(ours, Replicated):
        rows = np.vstack([ours.rows, theirs.rows])
        spread = rows @ model.solve(rows.T)
    else:
        spread = model.conjugate_basis.T @ (ours + theirs) @ model.conjugate_basis
    weights = np.linalg.eigvalsh(spread).clip(min=0)
    if not weights.any():
        return 0.0
    statistic, weights = gradient @ model.solve(gradient) / weights.max(), weights / weights.max()
    first, second, third = (np.sum(weights**power) for power in (1, 2, 3))
    freedom = second**3 / third**2
    return float(chdtrc(freedom, max((statistic - first) * second / third + freedom, 0.0)))
