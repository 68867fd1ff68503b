"""The Hessian of the expectation, from gradient differences on common draws.

Error bars need it where the objective gives none: a secant matrix is right only along the last
few steps. The differences are wide, because a kinked integrand has all its curvature in the
kinks, and they follow the secant matrix's conjugate directions, so that errors stay relative.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ..core.model import Model
from ..core.objective import Array, Objective
from ..core.secant import Dense, bfgs
from .noise import loosened

#: Widths fall with this power of the number of draws, as the bandwidth of a density estimate does.
BANDWIDTH_RATE = 0.2
#: The widest first try, as a share of one draw's spread.
WIDEST = 0.25
#: The narrowest first try, relative to x.
NARROWEST = 1e-5
#: A width changes by this factor, at most so many times.
RESIZE = 4.0
MAX_RESIZES = 8
#: A difference is narrowed while its two sides disagree by more than this share.
LOPSIDED = 0.15
#: Narrowing goes on only while it cuts the disagreement to this share.
IMPROVED = 0.75
#: Negative curvature below this share of the secant matrix's is put down to the subsample.
DOUBTFUL = 0.05


def evaluations_needed(dimension: int) -> int:
    """For a measurement in which every first try succeeds."""
    return 2 * dimension + 1


def measure_hessian(
    objective: Objective, model: Model, n: int, m: int, draws_left: float
) -> Array | None:
    """Measure on `m` of the model's `n` draws. None if the gradient is not finite nearby."""
    model = loosened(model)
    basis, covariance = model.conjugate_basis, model.evaluation.gradient_covariance
    known = model.gradient if m == n and model.free.all() else None
    probe = _Probe(objective, model, m, known, draws_left / m)
    columns = []
    for index, direction in enumerate(basis.T):
        variance = 0.0 if covariance is None else max(direction @ covariance @ direction, 0.0)
        # Move the slope by a share of one draw's spread.
        slope_change = math.sqrt(variance * n**objective.noise_decay) * min(
            m**-BANDWIDTH_RATE, WIDEST
        )
        found = probe.along(direction, slope_change, later=basis.shape[1] - 1 - index)
        if found is None:
            return None
        columns.append(found.column)

    values, vectors = _denoised(np.reshape(columns, (len(columns), len(columns))))
    back = np.linalg.solve(basis[model.free].T, vectors)
    hessian = np.diag(np.diag(model.hessian))  # held variables keep the secant's guess
    hessian[np.ix_(model.free, model.free)] = (back * values) @ back.T
    return hessian


def _denoised(whitened: Array) -> tuple[Array, Array]:
    """The eigenvalues and vectors of a measurement, in a basis where the secant matrix is I.

    Its asymmetry shows its scatter, and each eigenvalue moves towards 1 by that much.
    """
    values, vectors = np.linalg.eigh((whitened + whitened.T) / 2)
    asymmetry = vectors.T @ (whitened - whitened.T) @ vectors / 2
    scatter = np.linalg.norm(asymmetry, axis=0)
    values = values + np.clip(1 - values, -scatter, scatter)
    return np.where(values > -DOUBTFUL, np.abs(values), values), vectors


def with_hessian(model: Model, hessian: Array) -> Model:
    """The model with a measured Hessian, from whose positive definite form BFGS carries on."""
    units = np.sqrt(np.abs(np.diag(hessian)))
    units = np.outer(*2 * [np.where(units > 0, units, 1.0)])
    values, vectors = np.linalg.eigh(hessian / units)
    definite = (vectors * np.abs(values)) @ vectors.T * units
    return replace(model, hessian=hessian, secant=Dense(bfgs, definite))


class _Difference(NamedTuple):
    #: The Hessian times the direction, in the conjugate basis.
    column: Array
    #: How far the two sides disagree, over their sum.
    lopsidedness: float


@dataclass
class _Probe:
    objective: Objective
    model: Model
    n: int
    central_gradient: Array | None
    evaluations_left: float

    def along(self, direction: Array, slope_change: float, later: int) -> _Difference | None:
        """A difference wide enough to change the slope so much, unless the function bends."""
        box, x = self.model.options.box, self.model.x
        moving = direction != 0
        widest = np.min((box.upper - box.lower)[moving] / np.abs(direction[moving])) / 2
        narrowest = NARROWEST / np.max(np.abs(direction) / self.model.options.magnitude(x))
        width = min(max(slope_change, narrowest), widest)

        best = self._difference(direction, width)
        for _ in self._retries(later):  # the secant matrix may be far out, either way
            change = math.inf if best is None else float(np.linalg.norm(best.column)) * width
            if RESIZE * change < slope_change and RESIZE * width <= widest:
                width *= RESIZE
            elif change > RESIZE * slope_change and width > RESIZE * narrowest:
                width /= RESIZE
            else:
                break
            best = self._difference(direction, width)

        # Narrowing cures a smooth function's bend, but worsens the scatter of too few kinks.
        for _ in self._retries(later):
            if best is not None and best.lopsidedness <= LOPSIDED:
                break
            width /= RESIZE
            narrower = self._difference(direction, width)
            if best and not (narrower and narrower.lopsidedness < IMPROVED * best.lopsidedness):
                break
            best = narrower
        return best

    def _retries(self, later: int) -> Iterator[int]:
        """For as long as one try is left for each later direction, at three evaluations a try."""
        return takewhile(lambda _: self.evaluations_left >= 3 * (later + 1), range(MAX_RESIZES))

    def _difference(self, direction: Array, width: float) -> _Difference | None:
        box, x, step = self.model.options.box, self.model.x, width * direction
        centre = box.project(np.clip(x, box.lower + np.abs(step), box.upper - np.abs(step)))
        if self.central_gradient is None:
            self.central_gradient = self._gradient(x)
        middle = self.central_gradient if np.array_equal(centre, x) else self._gradient(centre)
        ahead, behind = (self._gradient(box.project(centre + side)) for side in (step, -step))
        if not np.isfinite([ahead, middle, behind]).all():
            return None
        basis = self.model.conjugate_basis
        rise, bend = (ahead - behind) @ basis, (ahead - 2 * middle + behind) @ basis
        size = min(float(np.linalg.norm(rise)), 2 * width)  # a bend also inflates the rise
        lopsidedness = float(np.linalg.norm(bend)) / size if size else math.inf
        return _Difference(rise / (2 * width), lopsidedness)

    def _gradient(self, x: Array) -> Array:
        self.evaluations_left -= 1
        evaluation = self.objective.evaluate(x, self.n)
        if not math.isfinite(evaluation.value):
            return np.full_like(x, np.nan)
        if evaluation.gradient is None:
            evaluation = self.objective.differentiate(x, self.n, evaluation)
        return np.asarray(evaluation.gradient)
