"""The Hessian of the expectation, from gradient differences on common draws.

Error bars need it where the objective gives none: a secant matrix is right only along the last
few steps. The differences are wide, because a kinked integrand has all its curvature in the
kinks. They follow directions that are conjugate under the secant matrix and independent in their
noise, so that each has a width of its own and errors stay relative.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ..core.model import Model
from ..core.objective import Array, Objective
from ..core.secant import Dense, bfgs
from ..errors import InputError

#: Widths fall with this power of the number of draws, as the bandwidth of a density estimate does.
BANDWIDTH_RATE = 0.2
#: The widest first try, as a share of one draw's spread.
WIDEST = 0.25
#: The narrowest first try, relative to x.
NARROWEST = 1e-5
#: A gradient that is itself a wide difference is followed to within this factor of its width.
SMOOTHED = 2.0
#: A width changes by this factor, at most so many times.
RESIZE = 4.0
MAX_RESIZES = 8
#: A difference is narrowed while its two sides disagree by more than this share.
LOPSIDED = 0.15
#: Negative curvature below this share of the secant matrix's may be the subsample's noise.
DOUBTFUL = 0.05
#: A Lagrangian may be flat until a curved row binds, so BFGS keeps this share of what it had.
REMEMBERED = 0.01
#: In the test, a direction's miss counts against at least this share of the largest width.
LEAST_WIDTH = 0.02


def evaluations_needed(dimension: int) -> int:
    """For a measurement in which every first try succeeds."""
    return 2 * dimension + 1


def signs(size: int) -> Array:
    """A pattern of ±1 that no problem is likely to be blind to."""
    return np.random.default_rng(size).choice(np.array([-1.0, 1.0]), size)


def with_hessian(model: Model, hessian: Array) -> Model:
    """The model with a measured Hessian, from whose positive definite form BFGS carries on."""
    units = np.sqrt(np.abs(np.diag(hessian)))
    units = np.outer(*2 * [np.where(units > 0, units, 1.0)])
    values, vectors = np.linalg.eigh(hessian / units)
    definite = (vectors * np.abs(values)) @ vectors.T * units
    if model.evaluation.face is not None and model.secant is not None:
        definite = definite + REMEMBERED * model.secant.matrix
    return replace(model, hessian=hessian, secant=Dense(bfgs, definite))


class _Difference(NamedTuple):
    width: float
    #: The Hessian times the direction, in the basis of all the directions.
    column: Array
    #: How far the two sides disagree, beyond the noise.
    bend: float


@dataclass
class Measurement:
    """On `m` of the model's `n` draws. `hessian` is None if the gradient is not finite nearby."""

    objective: Objective
    model: Model
    n: int
    m: int
    draws_left: float
    narrowest: Array | float = NARROWEST
    widest: float = WIDEST

    def __post_init__(self) -> None:
        self.model = model = self.model.loosened.unconstrained
        basis, covariance = model.conjugate_basis, model.evaluation.gradient_covariance
        whitened = (
            np.zeros(2 * basis.shape[1:]) if covariance is None else basis.T @ covariance @ basis
        )
        variances, vectors = np.linalg.eigh(whitened)
        self._basis = basis @ vectors
        self._spreads = np.sqrt(variances.clip(min=0) * self.n**self.objective.noise_decay)
        self._errors = self._spreads * self.m ** (-self.objective.noise_decay / 2)
        whole = self.m == self.n and model.free.all()
        self._centre = model.gradient if whole else None
        found = list(filter(None, takewhile(bool, map(self._along, range(variances.size)))))
        self._widths = np.array([each.width for each in found])
        self.hessian = self._assembled(found) if len(found) == variances.size else None

    def miss(self, draws: int) -> float:
        """The Hessian's relative error on more draws, over a step that mixes all directions."""
        widths, box, x = self._widths, self.model.options.box, self.model.x
        if self.hessian is None or not widths.size:
            return 0.0
        step = self._basis @ (signs(widths.size) * widths) / math.sqrt(widths.size)
        ahead, behind = box.project(x + step), box.project(x - step)
        rise = self._gradient(ahead, draws) - self._gradient(behind, draws)
        units = widths + LEAST_WIDTH * widths.max()
        seen, expected = (
            each @ self._basis / units for each in (rise, self.hessian @ (ahead - behind))
        )
        size = max(np.linalg.norm(seen), np.linalg.norm(expected))
        return float(np.linalg.norm(seen - expected) / size) if size > 0 else 0.0

    def _assembled(self, found: list[_Difference]) -> Array:
        """Each entry is measured twice, and better by the wider difference.

        Where the two disagree, an eigenvalue moves by that much towards the secant matrix's 1.
        """
        model, size = self.model, len(found)
        columns = np.reshape([each.column for each in found], (size, size))
        weights = np.outer((self._widths / self._widths.max(initial=0)) ** 2, np.ones(size))
        weights = weights / (weights + weights.T)
        values, vectors = np.linalg.eigh(weights * columns + (weights * columns).T)
        asymmetry = vectors.T @ (np.sqrt(weights * weights.T) * (columns - columns.T)) @ vectors
        scatter = np.linalg.norm(asymmetry, axis=0)
        values = values + np.clip(1 - values, -scatter, scatter)
        doubt = np.minimum(DOUBTFUL, (self._errors / self._widths) @ vectors**2)
        values = np.where(values > -doubt, np.abs(values), values)
        back = np.linalg.solve(self._basis[model.free].T, vectors)
        hessian = np.diag(np.diag(model.hessian))  # held variables keep the secant's guess
        hessian[np.ix_(model.free, model.free)] = (back * values) @ back.T
        return hessian

    def _along(self, index: int) -> _Difference | None:
        """A difference that moves the slope by a share of one draw's spread, or less at a bend."""
        model, direction, spread = self.model, np.abs(self._basis[:, index]), self._spreads[index]
        slope_change = spread * min(self.m**-BANDWIDTH_RATE, self.widest)
        room = (model.options.box.upper - model.options.box.lower) / 2
        least = self.narrowest * model.options.magnitude(model.x)
        if (smoothing := model.evaluation.smoothing) is not None:
            room, least = np.minimum(room, SMOOTHED * smoothing), smoothing / SMOOTHED
        moving = direction > 0
        widest, narrowest = (np.min(each[moving] / direction[moving]) for each in (room, least))
        width = min(max(slope_change, narrowest), widest)

        found = self._difference(index, width)
        for _ in self._retries(index):  # the secant matrix may be far out, either way
            change = math.inf if found is None else abs(found.column[index]) * width
            if RESIZE * change < slope_change and RESIZE * width <= widest:
                wider = self._difference(index, RESIZE * width)
                if wider is None or (  # past a hump, the slope falls again
                    abs(wider.column[index]) * wider.width < change - self._errors[index]
                ):
                    break
                found, width = wider, wider.width
            elif change > RESIZE * slope_change and width > RESIZE * narrowest:
                width /= RESIZE
                found = self._difference(index, width)
            else:
                break

        for _ in self._retries(index):
            rise = 0.0 if found is None else 2 * width * abs(found.column[index])
            if found and (found.bend <= LOPSIDED * rise or width <= narrowest):
                break
            width = max(width / RESIZE, narrowest) if found else width / RESIZE
            found = self._difference(index, width)
        return found

    def _retries(self, index: int) -> Iterator[int]:
        """For as long as one try is left for each later direction, at three evaluations a try."""
        needed = 3 * self.m * (self._spreads.size - index)
        return takewhile(lambda _: self.draws_left >= needed, range(MAX_RESIZES))

    def _difference(self, index: int, width: float) -> _Difference | None:
        box, x, step = self.model.options.box, self.model.x, width * self._basis[:, index]
        centre = box.project(np.clip(x, box.lower + np.abs(step), box.upper - np.abs(step)))
        if self._centre is None:
            self._centre = self._gradient(x, self.m)
        middle = self._centre if np.array_equal(centre, x) else self._gradient(centre, self.m)
        ahead, behind = (self._gradient(box.project(centre + s), self.m) for s in (step, -step))
        if not np.isfinite([ahead, middle, behind]).all():
            return None
        second = (ahead - 2 * middle + behind) @ self._basis
        # Beside a bound x is off the centre, and the parabola's slope is taken there.
        weighted = step / self.model.options.magnitude(x) ** 2
        place = np.clip((x - centre) @ weighted / (step @ weighted), -1, 1)
        column = ((ahead - behind) @ self._basis / 2 + place * second) / width
        bends = np.abs(second) - self._errors
        return _Difference(width, column, float(np.linalg.norm(bends.clip(min=0))))

    def _gradient(self, x: Array, draws: int) -> Array:
        self.draws_left -= draws
        with suppress(InputError), np.errstate(all="ignore"):  # x may be far from any step
            evaluation = self.objective.evaluate(x, draws)
            if math.isfinite(evaluation.value):
                if evaluation.gradient is None:
                    evaluation = self.objective.differentiate(x, draws, evaluation)
                return np.asarray(evaluation.gradient)
        return np.full_like(x, np.nan)
