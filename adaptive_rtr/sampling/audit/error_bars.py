"""Error bars, tested at their own scale.

H⁻¹CH⁻¹ assumes that two error bars away from x the gradient has moved by two of its own errors.
At a discrete optimum it has moved far more or not at all, and in a direction that the objective
leaves undetermined it never moves. There the error bar is the distance at which it does.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import eigh

from ...accuracy.curvature import signs
from ...accuracy.noise import error_from_gradient, noise, signal, with_shift
from ...accuracy.solved import RELATIVE_STEP
from ...core.bounds import Mask
from ...core.model import Model
from ...core.objective import Array
from ...core.subproblems.quadratic import embed
from ..mean import SampleMean
from ..tally import Z

#: The first test uses so many draws, and each later one this many times more.
FEWEST_DRAWS = 512
MORE_DRAWS = 12
#: The share by which the gradient may miss its predicted move.
MISS = 0.6
#: The search for the distance strides by this factor, between a share of the first guess and a
#: multiple of x, and then bisects. It takes about so many evaluations.
STRIDE = 4.0
NEAREST = 0.01
FARTHEST = 100.0
BISECTIONS = 4
EVALUATIONS = 20
#: Draws agree on the slope in a direction where their correlation matrix is below this.
NO_NOISE = 1e-9
#: Only directions with less than this share of their variables' own curvature can be flat.
WEAK = 0.25
#: A variable's own curvature counts as at least this share of the largest, since it may be noise.
LEAST_OWN = 1e-2
#: So many of the weakest are measured again.
MOST_QUIET = 10
#: Curvature up to this many times the slope that is left, over x, comes from a bent valley.
BENT = 10.0
#: The curvature and the share in a direction that count as none.
NO_CURVATURE = 1e-7
NO_SHARE = 1e-3
#: The relative step for the curvature of a direction without noise.
NARROW = 1e-3


def tested_errors(mean: SampleMean, model: Model, n: int) -> Array:
    """`x_se`, which is infinite for a variable that the objective does not determine."""
    model = _with_noise_across_kink(mean, model, n)
    loose = model.loosened
    flat = _undetermined(mean, loose, n)
    errors = np.where(flat, 0.0, error_from_gradient(model))
    for index in np.flatnonzero(_suspects(mean, loose, errors, n)).tolist():
        errors[index] = _by_search(mean, loose, index, errors[index], n)
    return np.where(flat, np.inf, with_shift(model, errors))


def _with_noise_across_kink(mean: SampleMean, model: Model, n: int) -> Model:
    """Where a slope is left, x is on a kink, whose draws may show on one side only."""
    if signal(model) <= noise(model):
        return model
    step, calls = -model.solve(model.gradient), mean.integrand.calls_per_gradient
    step *= NARROW / np.max(np.abs(step) / model.options.magnitude(model.x))
    across = model.options.box.project(model.x + step)
    tally = mean.probe("gradients", across, 0, n) if mean.spare(calls, n) == n else None
    if tally is None:
        return model
    covariance = mean.evaluation(tally).gradient_covariance
    other = replace(model, evaluation=replace(model.evaluation, gradient_covariance=covariance))
    return max(model, other, key=noise)


def _suspects(mean: SampleMean, model: Model, errors: Array, n: int) -> Mask:
    """The variables whose slopes miss the prediction, over a step like a sampling error."""
    suspect = errors > RELATIVE_STEP * model.options.magnitude(model.x)
    covariance = model.solve(model.solve(model.evaluation.gradient_covariance).T)
    units = np.where(suspect, errors, np.inf)
    values, vectors = np.linalg.eigh(covariance / np.outer(units, units))
    step = Z * errors * ((vectors * np.sqrt(values.clip(min=0))) @ vectors.T @ signs(errors.size))
    draws = FEWEST_DRAWS
    while suspect.any():
        size = min(draws, n)
        if mean.spare(3 * mean.integrand.calls_per_gradient, size) < size:
            return np.zeros_like(suspect)
        centre: Any = mean.probe_gradient(model.x, size) if size < n else model.evaluation.gradient
        misses = []
        for point in (model.options.box.project(model.x + side) for side in (step, -step)):
            moved = model.solve(mean.probe_gradient(point, size) - centre)
            misses.append(np.abs(moved - (point - model.x)))
        suspect &= np.any(np.array(misses) > MISS * Z * errors, axis=0)
        if size == n:
            break
        draws *= MORE_DRAWS
    return suspect


def _by_search(mean: SampleMean, model: Model, index: int, error: float, n: int) -> float:
    """The error bar that reaches, on both sides, to where the slope is surely not zero."""
    row = model.solve(np.eye(1, model.x.size, index)[0])
    box, calls = model.options.box, mean.integrand.calls_per_gradient
    if mean.spare(calls * EVALUATIONS, n) < n:
        return math.nan

    def reached(distance: float) -> bool:
        point = model.x + distance * row / row[index]
        if not box.lower[index] < point[index] < box.upper[index]:
            return True
        return (
            not np.sign(distance) * (row @ mean.probe_gradient(box.project(point), n)) < Z * error
        )

    magnitude = model.options.magnitude(model.x)[index]
    guess, farthest = min(Z * error, magnitude), FARTHEST * max(magnitude, error)
    return max(abs(_first(reached, side * guess, farthest)) for side in (1, -1)) / Z


def _first(reached: Callable[[float], bool], guess: float, farthest: float) -> float:
    """The least multiple of `guess` that has reached, roughly."""
    state, nearest = reached(guess), abs(guess) * NEAREST
    factor = 1 / STRIDE if state else STRIDE
    while reached(guess * factor) == state:
        guess *= factor
        if abs(guess) < nearest if state else abs(guess) > farthest:
            return guess if state else math.inf
    near, far = sorted([guess, guess * factor], key=abs)
    for _ in range(BISECTIONS):
        middle = (near + far) / 2
        near, far = (near, middle) if reached(middle) else (middle, far)
    return far


def _undetermined(mean: SampleMean, model: Model, n: int) -> Mask:
    """The variables in a direction in which no draw has a slope, and the mean no curvature."""
    free, magnitude = model.free, model.options.magnitude(model.x)
    covariance = model.evaluation.gradient_covariance[np.ix_(free, free)]
    hessian, flat = model.hessian[np.ix_(free, free)], np.zeros_like(free)
    spreads, own = np.sqrt(np.abs(np.diag(covariance))), np.abs(np.diag(hessian))
    own = np.maximum(
        own, LEAST_OWN * np.max(own * magnitude[free] ** 2, initial=0) / magnitude[free] ** 2
    )
    spreads, own = (np.where(each > 0, each, 1.0) for each in (spreads, own))
    across = model.normals[:, free] / spreads  # constraints determine these directions
    across /= np.linalg.norm(across, axis=1, keepdims=True).clip(min=1e-300)
    values, vectors = np.linalg.eigh(covariance / np.outer(spreads, spreads) + across.T @ across)
    quiet = vectors[:, values < NO_NOISE] / spreads[:, None]
    if not quiet.size:
        return flat
    quiet = np.linalg.qr(quiet * np.sqrt(own)[:, None])[0] / np.sqrt(own)[:, None]
    curvatures, mixes = eigh(quiet.T @ hessian @ quiet)
    if curvatures[0] > WEAK:
        return flat
    directions = embed(quiet @ mixes[:, :MOST_QUIET], free)
    calls = 2 * directions.shape[1] * mean.integrand.calls_per_gradient
    if model.quasi_newton and mean.spare(calls, n) == n:
        columns = np.array([_narrow_product(mean, model, each, n) for each in directions.T])
        if np.isfinite(columns).all():
            curvatures, mixes = eigh((columns @ directions + directions.T @ columns.T) / 2)
            directions = directions @ mixes
    for curvature, direction in zip(curvatures, directions.T, strict=False):
        if curvature <= NO_CURVATURE + BENT * np.abs(model.gradient) @ (direction**2 / magnitude):
            flat[free] |= np.abs(direction[free]) * np.sqrt(own) > NO_SHARE
    return flat


def _narrow_product(mean: SampleMean, model: Model, direction: Array, n: int) -> Array:
    """The Hessian times a direction. The wide differences that measured it blur a zero."""
    step = NARROW * direction / np.max(np.abs(direction) / model.options.magnitude(model.x))
    ahead, behind = (model.options.box.project(model.x + side) for side in (step, -step))
    rise = mean.probe_gradient(ahead, n) - mean.probe_gradient(behind, n)
    return rise * (direction @ direction) / ((ahead - behind) @ direction)
