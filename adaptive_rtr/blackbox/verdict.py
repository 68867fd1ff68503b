"""What the last model says of the answer: its error bars, and whether it is a minimum."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..accuracy.noise import minimizer_error
from ..core.bounds import Mask
from ..core.model import Model
from ..core.objective import Array
from .local import LocalModel
from .objective import TEST_REACH

#: A curvature is real beyond this many standard errors, and a difference between two beyond this.
RESOLVED = 2.5
DIFFERENT = 3.0
#: A variable is part of a direction if its share of it is above this.
SOME_SHARE = 0.05
#: A run ends before its budget once the error bars are this share of x.
EXACT = 1e-7


@dataclass
class Verdict:
    model: Model

    def __post_init__(self) -> None:
        self._local: LocalModel = self.model.evaluation.details.local
        metric = self._local.region.metric
        error = metric.T @ self._local.error @ metric
        evaluation = replace(self.model.evaluation, gradient_covariance=error)
        self._model = replace(self.model, evaluation=evaluation)

    @cached_property
    def x_se(self) -> Array:
        """H⁻¹CH⁻¹, where C holds the gradient's noise and its bias, and the step that is left."""
        values, vectors, _ = self._curvatures
        axes = self._local.region.metric.T @ vectors
        model = replace(self._model, hessian=(axes * np.abs(values)) @ axes.T)
        errors = np.hypot(minimizer_error(model), model.solve(model.gradient))
        return np.where(self.unresolved, np.inf, errors)

    @cached_property
    def unresolved(self) -> Mask:
        """The variables in a direction whose curvature may be zero or less."""
        if not self._near.determined:
            return np.ones_like(self.model.free)
        (_, vectors, clear), region = self._curvatures, self._local.region
        directions = region.axes @ vectors[:, ~clear]
        return np.linalg.norm(directions, axis=1) > SOME_SHARE * region.extents

    @property
    def looseness(self) -> float:
        """The error bars beside the region, within which alone the model is known to hold."""
        return float(np.max(self.x_se / self._local.region.extents))

    @property
    def exact(self) -> bool:
        tolerance = EXACT * self.model.options.magnitude(self.model.x)
        if not self.model.free.any():  # it may be the noise that holds x on its bounds
            return False
        roughly = np.all(minimizer_error(self._model) <= tolerance)  # which spares a second fit
        return bool(roughly and np.all(self.x_se <= tolerance))

    @cached_property
    def _near(self) -> LocalModel:
        return replace(self._local, pairs=self._local.centred, guided=False)

    @cached_property
    def _curvatures(self) -> tuple[Array, Array, Mask]:
        """Their values and directions where no bound holds, and which are clearly positive.

        The region is as wide as the slope can bear, which leaves its curvature rough. The pairs
        that were held out give a better one, unless it differs: in a curved valley, or at a flat
        minimum, the rise out there is quartic, and the curvature at x is what is left without it.
        A quartic rise too small to be sure of may still halve the value.
        """
        near, region, square = self._near, self._local.region, TEST_REACH**2
        wide = replace(near, region=region.scaled(TEST_REACH))
        face = np.linalg.qr(region.metric[:, self._model.loosened.free])[0]
        outer, vectors = np.linalg.eigh(face.T @ wide.fit.hessian @ face / square)
        vectors = face @ vectors
        inner, error = np.diag(vectors.T @ near.fit.hessian @ vectors), near.curvature_error
        agree = np.abs(outer - inner) <= DIFFERENT * error
        at_x = np.minimum((square * inner - outer) / (square - 1), inner)
        cautious = np.minimum(outer, np.maximum(at_x, outer / 2))
        clear = np.where(
            agree, outer > RESOLVED * wide.curvature_error / square, at_x > RESOLVED * error
        )
        return np.where(agree, cautious, at_x), vectors, clear
