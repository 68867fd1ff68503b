"""The local regression around one point: fitted to nearby pairs, and tested on held-out ones.

Lengths are in the coordinates in which the region is the unit ball. The weights and the test are
this project's own.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.objective import Array
from ..core.radius import round_off
from .ellipsoid import Ellipsoid
from .noise import SeedEffects, common_noise, independent_noise, weights_by_seed
from .pairs import Pairs, points
from .regression import Regression, terms
from .tuning import tuning_for

#: A pair's weight halves at this remoteness, in radii. A wider kernel has less noise and more bias.
KERNEL_BANDWIDTH = 1.4
#: Beyond that it falls with this power, steeply enough to outweigh a quartic term's growth.
KERNEL_POWER = 12
#: A call with less than this share of the largest weight is left out, which saves time.
LEAST_WEIGHT = 1e-4
#: A nearby pair with an offset longer than this is held out of the fit, to test it.
SHORTEST_TEST = 1.5
#: One with an offset longer than this is too far out to be a fair test.
LONGEST_TEST = 3.0
#: A pair is nearby if its centre is within this many radii.
TEST_DISTANCE = 1.0
#: The held-out pairs show no bias in a direction that they span by less than this share.
LEAST_SPAN = 0.05
#: The squared bias counts this many times in the error, since the held-out pairs understate one
#: that levels off before them.
BIAS_WEIGHT = 2.5
#: Errors can be estimated once there are this many more well-weighted calls than terms.
SPARE_CALLS = 6
#: A call is well weighted above this weight.
WELL_WEIGHTED = 0.01
#: In the gradient's error, the noise's own model counts as this many seeds.
PRIOR_SEEDS = 2
#: Keeps a variance positive where the function is exactly zero.
TINY = 1e-250


class Misfit(NamedTuple):
    """The lack of fit: what the held-out pairs say of the fitted gradient's error."""

    #: The expected outer product of its bias.
    bias_squared: Array
    #: The error's square, less what noise explains.
    excess: float
    #: The standard error of that.
    standard_error: float
    #: The increase that the pairs show, divided by the model's, shrunk towards 1 by its noise.
    curvature_ratio: float


@dataclass
class LocalModel:
    """A kernel-weighted quadratic regression around `x`, with estimates of its errors."""

    pairs: Pairs
    x: Array
    region: Ellipsoid
    #: Whether to shrink towards equal curvature: a search should, and error bars should not.
    regularized: bool = True

    def __post_init__(self) -> None:
        pairs, metric = self.pairs, self.region.metric
        self._centres, self._offsets = (pairs.centres - self.x) @ metric.T, pairs.offsets @ metric.T
        distances, lengths = (np.linalg.norm(u, axis=1) for u in (self._centres, self._offsets))
        self._near = distances < TEST_DISTANCE
        held_out = (lengths > SHORTEST_TEST) & self._near
        remoteness = np.hypot(lengths, tuning_for(pairs).distance_weight * distances).clip(max=1e3)
        self._weights = ~held_out / (1 + (remoteness / KERNEL_BANDWIDTH) ** KERNEL_POWER)
        self._lengths, self._tests = lengths, held_out & (lengths < LONGEST_TEST) & pairs.complete
        values = pairs.values.ravel()
        weights = np.repeat(self._weights, 2) * np.isfinite(values)
        if not weights.any():  # only held-out calls have not failed
            weights = np.isfinite(values).astype(float)
        seeds, u = pairs.seeds.ravel(), points(self._centres, self._offsets)
        if pairs.have_seeds:
            weights = weights_by_seed(weights, seeds)
            noise = common_noise(pairs, self._centres, self._offsets, self._weights)
        else:
            noise = independent_noise(pairs, self._weights)
        used = weights > LEAST_WEIGHT * weights.max()
        least = round_off(values[np.argmax(weights)]) ** 2 + TINY
        self.noise_parts = noise._replace(own=noise.own + least)
        self._points, self._point_weights, self._values = u[used], weights[used], values[used]
        self._effects = SeedEffects(self.noise_parts, self._points, seeds[used])
        self._tests &= self._effects.has(pairs.seeds[:, 0])
        self.fit = Regression.fit(
            self._points,
            self._values,
            self._point_weights,
            self.regularized,
            self._effects.whitened,
        )

    @property
    def gradient(self) -> Array:
        """The fitted gradient in x."""
        return self.fit.gradient @ self.region.metric

    @cached_property
    def hessian(self) -> Array:
        """The fitted Hessian in x."""
        return self.region.metric.T @ self.fit.hessian @ self.region.metric

    def change(self, x: Array) -> float:
        """Return the fitted change over a step to x."""
        step = x - self.x
        return float(step @ self.gradient + step @ self.hessian @ step / 2)

    def differences(self, points: Array, base: Array) -> tuple[Array, Array]:
        """Return the fitted values at some points less that at `base`, and their squared errors."""
        u = (np.vstack([points, base]) - self.x) @ self.region.metric.T
        rows, bias = terms(u[:-1]) - terms(u[-1:]), self.misfit.excess if self.misfit else 0.0
        noise = np.vecdot(rows @ (self.fit.influence @ self.fit.influence.T), rows)
        lengths = np.linalg.norm(u[:-1] - u[-1], axis=1)
        variances = self.residual_variance * noise + bias / self.x.size * lengths**2
        return rows @ self.fit.coefficients, variances

    @property
    def variance(self) -> float:
        """The variance of one call, apart from what its seed adds to both ends of a pair."""
        return self.noise_parts.variance

    @property
    def value_variance(self) -> float:
        """The variance of the fitted value, its lack of fit included."""
        return float(self.fit.covariance(self.residual_variance)[0, 0])

    @property
    def centred(self) -> Pairs:
        """The pairs centred near x. Those from the path that led here lie all on one side."""
        near = self._near & (self._lengths < LONGEST_TEST) & self.pairs.complete
        return self.pairs[near] if (near & (self._weights > 0)).any() else self.pairs

    @property
    def determined(self) -> bool:
        """Whether there are calls enough to fit every term, and to spare some for the errors."""
        calls = 2 * np.sum(self._weights[self.pairs.complete & ~self.pairs.repeats] > WELL_WEIGHTED)
        return bool(calls >= self.fit.coefficients.size + SPARE_CALLS)

    @cached_property
    def covariance(self) -> Array:
        """The covariance of the value, the gradient and the mean curvature, from noise alone."""
        return self.fit.covariance(self.variance)

    @property
    def noise(self) -> float:
        """The expected square of the gradient's error from noise."""
        return float(np.trace(self.covariance[1:-1, 1:-1]))

    @property
    def residual_variance(self) -> float:
        """The variance of a call about the model, its lack of fit included."""
        weights, fit = self._point_weights, self.fit
        degrees_of_freedom = max(weights @ (1 - fit.leverages), 0.0)
        return float((weights @ fit.residuals**2 + self.variance) / (degrees_of_freedom + 1))

    @property
    def curvature_error(self) -> float:
        """The standard error of the curvature in one direction, were the points spaced evenly."""
        size, information = self.x.size, self._point_weights @ np.sum(self._points**2, axis=1) ** 2
        uneven = 2 * (size - 1) * (size + 2) / (information + TINY)
        uneven *= self.noise_parts.own / self.variance  # a seed's slopes do not blur its curvature
        of_mean = self.fit.covariance(1.0)[-1, -1]
        return math.sqrt(self.residual_variance) * math.sqrt(uneven + of_mean)

    @cached_property
    def error(self) -> Array:
        """The gradient's expected squared error, from each call's residual and from the bias."""
        fit, unexplained = self.fit, (1 - self.fit.leverages).clip(0, 1)
        variances = fit.residuals**2 + (1 - unexplained) * self.residual_variance
        error = fit.covariance(variances)[1:-1, 1:-1]
        if self.pairs.have_seeds:
            error = self._error_by_seed()
        return error if self.misfit is None else error + self.misfit.bias_squared

    def _error_by_seed(self) -> Array:
        """The gradient's covariance, clustered by seed (Liang and Zeger 1986).

        With few seeds that is unsteady, so it is pooled with what the noise's own model gives.
        """
        influence, by_seed = self.fit.influence[1 : self.x.size + 1], self._effects.by_seed
        errors, shares = (
            by_seed.sums((influence * self.fit.residuals).T),
            by_seed.sums((influence**2).sum(axis=0)),
        )
        count = float(shares.sum() ** 2 / (shares @ shares + TINY))  # the effective number of seeds
        modelled = self.covariance[1:-1, 1:-1]
        return (count * errors.T @ errors + PRIOR_SEEDS * modelled) / (
            max(count - 1, 0) + PRIOR_SEEDS
        )

    @cached_property
    def misfit(self) -> Misfit | None:
        """The lack of fit on the held-out pairs, or None if there are none.

        A pair's central difference is the derivative, plus a bias that grows as its length squared.
        That bias is regressed on the held-out pairs. What it leaves is scatter from other cubic
        terms.
        """
        centres, offsets = self._centres[self._tests], self._offsets[self._tests]
        lengths, seeds = self._lengths[self._tests], self.pairs.seeds[self._tests]
        size, count, fit = self.x.size, len(lengths), self.fit
        if not count:
            return None
        u, variance = points(centres, offsets), self._effects.variance_left(offsets, seeds[:, 0])
        # Each call's terms and value, less what its seed's other calls predict of them.
        columns = np.c_[terms(u), self.pairs.values[self._tests].ravel() - fit.value]
        fitted = np.c_[terms(self._points), self._values - fit.value]
        increase = columns[:, :-1].mean(axis=0) - terms(centres).mean(axis=0)
        columns -= self._effects.predicted(u, seeds.ravel(), fitted)
        ahead, behind = columns[::2, :-1], columns[1::2, :-1]
        values = (columns[:, -1] + fit.value * columns[:, 0]).reshape(-1, 2)
        odd = (ahead - behind) / 2
        residuals = (values[:, 0] - values[:, 1]) / 2 - odd @ fit.coefficients
        effects = offsets * (lengths**2 / self._fitted_length**2 - 1)[:, None]
        solver, rank = np.linalg.pinv(effects, LEAST_SPAN), min(size, count)
        bias = solver @ residuals
        sum_of_squares = np.sum((residuals - effects @ bias) ** 2)
        pooled = (2 * sum_of_squares + 2 * variance) / (count - rank + 2)
        test_variance = max(pooled, variance)
        # The bias's covariance, from the held-out calls' noise and from that of the fit.
        through_fit = solver @ odd @ fit.influence
        covariance = test_variance / 2 * solver @ solver.T
        covariance += self.variance * through_fit @ through_fit.T
        extra_variance = test_variance - variance
        scatter = extra_variance * (self.noise / self.variance) / np.mean(lengths**6)
        relative_norm = np.linalg.norm(covariance / test_variance)
        standard_error = math.sqrt(2) * relative_norm * test_variance * size / rank
        beyond_noise = (bias @ bias - np.trace(covariance)) * size / rank
        excess = max(beyond_noise - standard_error, 0) + scatter
        even = (ahead + behind).mean(axis=0) / 2
        curvature_ratio = self._curvature_ratio(even, increase, values)
        # The share of the estimated bias that its own noise does not account for.
        real = max(1 - np.trace(covariance) / (bias @ bias + TINY), 0)
        return Misfit(
            BIAS_WEIGHT * real * np.outer(bias, bias),
            float(excess),
            float(standard_error),
            curvature_ratio,
        )

    @property
    def _fitted_length(self) -> float:
        """The typical length of the offsets from which the gradient was fitted."""
        lengths = self._lengths.clip(max=SHORTEST_TEST)
        information = self._weights * lengths**2
        return math.sqrt(information @ lengths**2 / information.sum()) if information.any() else 1.0

    def _curvature_ratio(self, even: Array, increase: Array, values: Array) -> float:
        """Return the held-out pairs' mean increase over the model's, less two standard errors.

        `even` holds the mean of the terms at their points, and `increase` that less their centres'.
        """
        fit = self.fit
        residual = float(values.mean() - even @ fit.coefficients)
        of_fit = self.variance * np.sum((even @ fit.influence) ** 2)
        error = math.sqrt(of_fit + self.noise_parts.own / values.size)
        residual = math.copysign(max(abs(residual) - 2 * error, 0), residual)
        predicted = abs(increase @ fit.coefficients) + np.linalg.norm(fit.gradient)
        return float(1 + residual / (predicted + error))
