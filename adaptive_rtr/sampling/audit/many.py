"""Error bars for many variables, with no square matrix.

Each group of draws gives one typical error b of the gradient, and H⁻¹b is a typical error of x.
Conjugate gradients find it from differences of the gradient on a subsample, which grows until
a much larger one agrees with the answer.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import ndtr, stdtrit

from ...accuracy.curvature import NARROWEST
from ...accuracy.noise import noise
from ...core.model import Model
from ...core.objective import Array
from ..mean import SampleMean
from ..tally import Z

#: Conjugate gradients cut the residual to this share.
RESIDUAL = 0.03
FEWEST_ITERATIONS = 3
MOST_ITERATIONS = 300
#: The first subsample, and the factor by which it grows.
FEWEST_DRAWS = 32
MORE_DRAWS = 2
#: Along an answer, the curvature on this many times the draws may differ by this factor.
WITNESSES = 16
AGREEMENT = 1.35


class Found(NamedTuple):
    x_se: Array
    #: The step that is left, by the true Hessian.
    step: Array


@dataclass
class ManyErrors:
    mean: SampleMean
    model: Model
    n: int
    #: The draws that may be spent.
    allowance: float

    def find(self) -> Found | None:
        """None if no affordable subsample will do."""
        self.model = model = self.model.loosened
        rows = model.evaluation.gradient_covariance.rows * model.free
        half = len(rows) // 2  # differences of pairs use every group, in half as many solves
        rows = (rows[:half] - rows[half : 2 * half]) * math.sqrt(1 - 1 / len(rows))
        self._length = max(math.sqrt(noise(model)) / 2, self._least_length())
        draws = min(FEWEST_DRAWS, self.n)
        while (limit := int(self.allowance / (draws * len(rows)))) >= FEWEST_ITERATIONS:
            solve = partial(self._solve, self._hessian(draws), min(limit, MOST_ITERATIONS))
            first = solve(rows[0])
            stiffer = self._stiffer(first, rows[0], draws)
            if 1 / AGREEMENT < stiffer < AGREEMENT:
                moves = np.array([first, *map(solve, rows[1:])])
                x_se = np.linalg.norm(moves, axis=0) / stiffer * stdtrit(half, ndtr(Z)) / Z
                if np.isfinite(x_se).all():
                    return Found(x_se, np.nan_to_num(solve(model.gradient * model.free)))
            if draws == self.n:
                break
            draws = min(MORE_DRAWS * draws, self.n)
        return None

    def _stiffer(self, move: Array, row: Array, draws: int) -> float:
        """The curvature along `move` on many more draws, over the subsample's."""
        if not np.isfinite(move).all():
            return math.nan
        if draws == self.n or not row.any():
            return 1.0
        return float(move @ (self._hessian(min(WITNESSES * draws, self.n)) @ move) / (move @ row))

    def _solve(self, hessian: LinearOperator, limit: int, right: Array) -> Array:
        """H⁻¹ times `right`, with the secant matrix as preconditioner. NaN if that fails."""
        secant = LinearOperator(hessian.shape, self.model.solve, dtype=float)
        with np.errstate(all="ignore"):
            move, failed = cg(hessian, right, rtol=RESIDUAL, maxiter=limit, M=secant)
            return move * (math.nan if failed or move @ right < 0 else 1.0)

    def _hessian(self, draws: int) -> LinearOperator:
        """By differences over steps as long as a sampling error."""
        model, box = self.model, self.model.options.box
        centre = self.mean.probe_gradient(model.x, draws)

        def product(vector: Array) -> Array:
            if not np.isfinite(vector).all():
                return vector
            width = self._length / math.sqrt(model.curvature(vector))
            ahead = box.project(model.x + width * vector)
            beyond = model.x + width * vector - ahead  # what a bound stops is measured backwards
            behind = (
                self.mean.probe_gradient(box.project(model.x - beyond), draws)
                if beyond.any()
                else centre
            )
            return (self.mean.probe_gradient(ahead, draws) - behind) * model.free / width

        return LinearOperator(2 * model.x.shape, product, dtype=float)

    def _least_length(self) -> float:
        step = NARROWEST * self.model.options.magnitude(self.model.x)
        return math.sqrt(self.model.curvature(step))
