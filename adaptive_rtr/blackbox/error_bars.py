"""The error bars of a black box's answer, and the test for directions without curvature.

Here a direction is flat if the regression's curvature along it is not significantly positive.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..accuracy.noise import error_from_gradient, minimizer_error
from ..core.bounds import Mask
from ..core.model import Model
from ..core.objective import Array, details_of
from .design import HELD_OUT_RADIUS
from .fit import Fit
from .local_model import LocalModel
from .restricted import free_directions
from .rule import SLOPE_SHARE
from .tuning import OWN_NOISE, tuning_for

#: A curvature is surely positive beyond this many standard errors. Fewer would claim minima on
#: level functions.
SIGNIFICANT_CURVATURE = 2.5
#: The curvatures inside and outside the region differ beyond this many standard errors.
SIGNIFICANT_DIFFERENCE = 3.0
#: A variable takes part in a direction that moves it by this share of the region's extent.
LEAST_DIRECTION_SHARE = 0.05
#: A run ends before its budget once the standard errors are this share of x, which is about as
#: exact as values can locate a minimum.
NEGLIGIBLE_ERROR = 1e-7


@dataclass
class RegressionErrors:
    """The standard errors of the point at which a black box's `model` was fitted."""

    model: Model

    def __post_init__(self) -> None:
        self._fit = details_of(self.model.evaluation, Fit)
        self._local = self._fit.local
        metric = self._local.region.metric
        error = metric.T @ self._local.error @ metric
        evaluation = replace(self.model.evaluation, gradient_covariance=error)
        self._with_covariance = replace(self.model, evaluation=evaluation)

    @cached_property
    def x_se(self) -> Array:
        """The roots of the diagonal of H⁻¹CH⁻¹, combined with the Newton step that is left.

        C holds both the gradient's noise and its bias.
        """
        model = self._with_cautious_hessian
        return self._or_infinite(np.hypot(minimizer_error(model), model.solve(model.gradient)))

    @cached_property
    def _with_cautious_hessian(self) -> Model:
        values, vectors, _ = self._curvatures
        axes = self._local.region.metric.T @ vectors
        return replace(self._with_covariance, hessian=(axes * np.abs(values)) @ axes.T)

    def _or_infinite(self, errors: Array) -> Array:
        return np.where(self.unresolved, np.inf, errors)

    @cached_property
    def unresolved(self) -> Mask:
        """The variables in a direction whose curvature may be zero or less."""
        if not self._unregularized.determined:
            return np.ones_like(self.model.free)
        (_, vectors, is_positive), region = self._curvatures, self._local.region
        directions = region.axes @ vectors[:, ~is_positive]
        return np.linalg.norm(directions, axis=1) > LEAST_DIRECTION_SHARE * region.extents

    @property
    def share_of_region(self) -> float:
        """The largest standard error over the distance within which the model holds.

        That is the region's extent, where the bias is about the noise. With shared seeds the region
        is narrower than that, by the fourth root of the squared bias's share of the noise.
        """
        from_slopes = self._fit.diagnostics.from_slopes
        reach = OWN_NOISE.distance_weight / tuning_for(self._fit.pairs).distance_weight
        reach /= (1 - from_slopes + SLOPE_SHARE**2 * from_slopes) ** 0.25
        model = self._with_cautious_hessian  # the error in the level of a limit does not count
        errors = self._or_infinite(
            np.hypot(error_from_gradient(model), model.solve(model.gradient))
        )
        return float(np.max(errors / self._local.region.extents)) / reach

    @property
    def are_negligible(self) -> bool:
        """Whether the answer is as exact as it can be, as it is for a function without noise."""
        tolerance = NEGLIGIBLE_ERROR * self.model.options.magnitude(self.model.x)
        if not self.model.has_free_directions:  # bounds may be active through noise alone
            return False
        # The rough errors come first, which usually spares a second fit.
        roughly = np.all(minimizer_error(self._with_covariance) <= tolerance)
        return bool(roughly and np.all(self.x_se <= tolerance))

    @cached_property
    def _unregularized(self) -> LocalModel:
        return replace(self._local, pairs=self._local.centred, regularized=False)

    @cached_property
    def _curvatures(self) -> tuple[Array, Array, Mask]:
        """The principal curvatures in the free variables, their directions, and which are positive.

        The region is as wide as the gradient's bias allows, which leaves its curvature noisy. The
        held-out pairs give a better one, unless it differs. In a curved valley, or at a flat
        minimum, the function is quartic out there, and Richardson extrapolation gives the curvature
        at x. A quartic term too small to be sure of may still halve the estimate.
        """
        near, region, square = self._unregularized, self._local.region, HELD_OUT_RADIUS**2
        wide = replace(near, region=region.scaled(HELD_OUT_RADIUS))
        free_basis = region.metric @ free_directions(self._with_covariance.relaxed)
        exact = region.axes.T @ self._fit.constraint_curvature @ region.axes
        outer, vectors = np.linalg.eigh(
            free_basis.T @ (wide.fit.hessian / square + exact) @ free_basis
        )
        vectors = free_basis @ vectors
        inner = np.diag(vectors.T @ (near.fit.hessian + exact) @ vectors)
        error = near.curvature_error
        agree = np.abs(outer - inner) <= SIGNIFICANT_DIFFERENCE * error
        at_x = np.minimum((square * inner - outer) / (square - 1), inner)
        cautious = np.minimum(outer, np.maximum(at_x, outer / 2))
        is_positive = np.where(
            agree,
            outer > SIGNIFICANT_CURVATURE * wide.curvature_error / square,
            at_x > SIGNIFICANT_CURVATURE * error,
        )
        return np.where(agree, cautious, at_x), vectors, is_positive
