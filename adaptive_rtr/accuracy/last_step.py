"""Checks the last step of a run on a subsample, which saves an evaluation of the largest sample.

At the trial point, the gradient is its Taylor expansion from the current point, known on the
whole sample, plus a remainder. The remainder is small, so a subsample gives it well enough.
"""

import math
from dataclasses import replace

import numpy as np

from ..core.model import Model
from ..core.objective import Array, Evaluation, Objective
from .noise import noise, signal
from .solved import SOLVED

#: The subsample's share of the sample, and its least size.
SHARE = 1 / 32
QUASI_NEWTON_SHARE = 1 / 16
FEWEST_DRAWS = 128
#: The subsample is built up in doublings, whose disagreement gives the remainder's error.
DOUBLINGS = 3
#: One step seldom solves a sample whose signal is above this many times the noise.
WITHIN_REACH = 200.0
QUASI_NEWTON_REACH = 1.0
#: The error counts this many times, since it is itself a rough estimate.
CAUTION = 3.0


def solved_by_step(objective: Objective, model: Model, n: int, x: Array) -> Evaluation | None:
    """An estimate of the evaluation at `x` on `n` draws, if it shows that sample solved there."""
    share, reach = SHARE, WITHIN_REACH
    if model.quasi_newton:
        share, reach = QUASI_NEWTON_SHARE, QUASI_NEWTON_REACH
    if share * n < FEWEST_DRAWS or signal(model) > reach * noise(model):
        return None
    sizes = [2 ** (int(math.log2(share * n)) - halvings) for halvings in range(DOUBLINGS, -1, -1)]
    here, there = (_nested(objective, point, sizes) for point in (model.x, x))
    estimates = [_carry(model, x - model.x, *pair) for pair in zip(here, there, strict=True)]
    gradients = np.array([estimate.gradient for estimate in estimates])
    if not np.isfinite([estimates[-1].value, *gradients.flat]).all():
        return None

    # Each doubling changes the estimate by about the error that it leaves.
    changes = np.diff(gradients, axis=0) @ model.conjugate_basis
    error = np.sum(changes**2, axis=1) @ sizes[1:] / (DOUBLINGS * sizes[-1])
    after = replace(model, x=x, gradient=gradients[-1])
    return estimates[-1] if signal(after) + CAUTION * error < SOLVED * noise(after) else None


def _nested(objective: Objective, x: Array, sizes: list[int]) -> list[Evaluation]:
    found = [objective.differentiate(x, sizes[0], objective.evaluate(x, sizes[0]))]
    for size in sizes[1:]:
        found.append(objective.differentiate(x, size, objective.extend(x, size, found[-1])))
    return found


@np.errstate(all="ignore")
def _carry(model: Model, step: Array, here: Evaluation, there: Evaluation) -> Evaluation:
    """The subsample's evaluation `there`, shifted by how it differs from the sample `here`."""
    assert here.gradient is not None and there.gradient is not None
    slope_gap, bend, hessian = model.gradient - here.gradient, np.zeros_like(step), None
    if not (model.quasi_newton or here.hessian is None or there.hessian is None):
        hessian = there.hessian + (model.hessian - here.hessian)
        bend = (model.hessian - here.hessian) @ step
    return replace(
        model.evaluation,
        value=model.value + (there.value - here.value) + float(step @ (slope_gap + bend / 2)),
        gradient=there.gradient + slope_gap + bend,
        hessian=hessian,
        details=None,
    )
