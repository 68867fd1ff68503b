"""The model around one point: fitted to the pairs near it, and tested on pairs further out."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.objective import Array
from ..core.radius import round_off
from .pairs import Pairs, points
from .region import Region
from .regression import Regression, terms

#: A pair's weight halves at this reach, and falls with this power of it.
HALF_WEIGHT = 1.4
KERNEL_POWER = 12
LEAST_WEIGHT = 1e-4
#: Its reach counts its offset, and this multiple of its centre's distance.
OFF_CENTRE = 1.5
#: Pairs with longer offsets, and centres this near, are kept out of the fit. Up to the second
#: length they test it.
SHORTEST_TEST, LONGEST_TEST = 1.5, 3.0
TEST_DISTANCE = 1.0
#: A repeat counts towards the noise by its weight, or by this to the power of its age.
MEMORY = 0.8
#: The held-out pairs show no bias in a direction that they span by less than this share.
UNSEEN = 0.05
#: The bias counts this many times in the error, since it levels off before the held-out pairs.
BIAS_WEIGHT = 2.5
#: Errors are known once so many more calls than terms have at least this weight.
SPARE_CALLS = 6
WELL_WEIGHTED = 0.01
#: Keeps a variance positive where the function is exactly zero.
TINY = 1e-250


class Miss(NamedTuple):
    """What the held-out pairs say of the fitted gradient's error, in the region's coordinates."""

    #: The expected outer product of its bias.
    squared: Array
    #: The error's square, less what noise explains, and the standard error of that.
    excess: float
    doubt: float
    #: The rise that the pairs show over the model's, moved towards 1 by its noise.
    bend: float


@dataclass
class LocalModel:
    pairs: Pairs
    x: Array
    region: Region
    #: Whether to lean on the guess of equal curvature: a search should, and a verdict should not.
    guided: bool = True

    def __post_init__(self) -> None:
        pairs, metric = self.pairs, self.region.metric
        self._centres, self._offsets = (pairs.centres - self.x) @ metric.T, pairs.offsets @ metric.T
        distances, lengths = (np.linalg.norm(u, axis=1) for u in (self._centres, self._offsets))
        self._near = distances < TEST_DISTANCE
        held_out = (lengths > SHORTEST_TEST) & self._near
        reaches = np.hypot(lengths, OFF_CENTRE * distances).clip(max=1e3)
        self._weights = ~held_out / (1 + (reaches / HALF_WEIGHT) ** KERNEL_POWER)
        self._lengths, self._tests = lengths, held_out & (lengths < LONGEST_TEST) & pairs.complete
        values = pairs.values.ravel()
        weights = np.repeat(self._weights, 2) * np.isfinite(values)
        used = weights > LEAST_WEIGHT * weights.max()
        u = points(self._centres, self._offsets)
        self.fit = Regression.fit(u[used], values[used], weights[used], self.guided)
        self._points, self._point_weights = u[used], weights[used]

    @cached_property
    def variance(self) -> float:
        """Of one call, from the repeats alone, so that no fault of the model is in it.

        It errs high while they are few: to narrow the region in error costs more than more calls.
        """
        usable = self.pairs.repeats & self.pairs.complete
        gaps = np.diff(self.pairs.values[usable])[:, 0]
        weights = np.maximum(self._weights[usable], MEMORY ** np.arange(gaps.size)[::-1])
        count = weights.sum() or 1.0
        pooled = weights @ gaps**2 / (2 * count) * (1 + 1 / count)
        return float(pooled + round_off(self.fit.value) ** 2 + TINY)

    @property
    def centred(self) -> Pairs:
        """Those around this place. The trail that led here lies all on one side."""
        near = self._near & (self._lengths < LONGEST_TEST) & self.pairs.complete
        return self.pairs[near] if (near & (self._weights > 0)).any() else self.pairs

    @property
    def determined(self) -> bool:
        """Whether there are calls enough to fit every term, and to spare some for the errors."""
        calls = 2 * np.sum(self._weights[self.pairs.complete & ~self.pairs.repeats] > WELL_WEIGHTED)
        return bool(calls >= self.fit.coefficients.size + SPARE_CALLS)

    @cached_property
    def covariance(self) -> Array:
        """Of the value, the gradient and the mean curvature, from noise alone."""
        return self.fit.covariance(self.variance)

    @property
    def noise(self) -> float:
        """The expected square of the gradient's error from noise."""
        return float(np.trace(self.covariance[1:-1, 1:-1]))

    @property
    def scatter(self) -> float:
        """The variance of a call about the model, its faults included."""
        weights, fit = self._point_weights, self.fit
        freedom = max(weights @ (1 - fit.leverages), 0.0)
        return float((weights @ fit.residuals**2 + self.variance) / (freedom + 1))

    @property
    def curvature_error(self) -> float:
        """In any one direction, as it would be for points spread evenly over spheres."""
        size, information = self.x.size, self._point_weights @ np.sum(self._points**2, axis=1) ** 2
        uneven = 2 * (size - 1) * (size + 2) / (information + TINY)
        return math.sqrt(self.scatter) * math.sqrt(uneven + self.fit.covariance(1.0)[-1, -1])

    @cached_property
    def error(self) -> Array:
        """The gradient's expected squared error, from each call's residual and from the bias."""
        fit, left = self.fit, (1 - self.fit.leverages).clip(0, 1)
        error = fit.covariance(fit.residuals**2 + (1 - left) * self.scatter)[1:-1, 1:-1]
        return error if self.miss is None else error + self.miss.squared

    @cached_property
    def miss(self) -> Miss | None:
        """A pair's two values differ by the slope, plus a bias that grows as its length squared.

        What the bias leaves of the held-out differences is scatter from other cubic terms.
        """
        centres, offsets = self._centres[self._tests], self._offsets[self._tests]
        values, lengths = self.pairs.values[self._tests], self._lengths[self._tests]
        size, count, fit = self.x.size, len(values), self.fit
        if not count:
            return None
        ahead, behind = terms(centres + offsets), terms(centres - offsets)
        odd = (ahead - behind) / 2
        residuals = (values[:, 0] - values[:, 1]) / 2 - odd @ fit.coefficients
        effects = offsets * (lengths**2 / self._fitted_length**2 - 1)[:, None]
        solver, rank = np.linalg.pinv(effects, UNSEEN), min(size, count)
        bias = solver @ residuals
        left = np.sum((residuals - effects @ bias) ** 2)
        outer = max((2 * left + 2 * self.variance) / (count - rank + 2), self.variance)
        through_fit = solver @ odd @ fit.influence
        covariance = outer / 2 * solver @ solver.T + self.variance * through_fit @ through_fit.T
        scatter = (outer - self.variance) * (self.noise / self.variance) / np.mean(lengths**6)
        doubt = math.sqrt(2) * np.linalg.norm(covariance / outer) * outer * size / rank
        excess = max((bias @ bias - np.trace(covariance)) * size / rank - doubt, 0) + scatter
        even = (ahead + behind).mean(axis=0) / 2
        bend = self._bend(even, even - terms(centres).mean(axis=0), values)
        real = max(1 - np.trace(covariance) / (bias @ bias + TINY), 0)
        return Miss(BIAS_WEIGHT * real * np.outer(bias, bias), float(excess), float(doubt), bend)

    @property
    def _fitted_length(self) -> float:
        """The length of offset that the fitted slopes stand for."""
        lengths = self._lengths.clip(max=SHORTEST_TEST)
        information = self._weights * lengths**2
        return math.sqrt(information @ lengths**2 / information.sum()) if information.any() else 1.0

    def _bend(self, even: Array, rise: Array, values: Array) -> float:
        fit = self.fit
        missed = float(values.mean() - even @ fit.coefficients)
        error = math.sqrt(self.variance * (np.sum((even @ fit.influence) ** 2) + 1 / values.size))
        missed = math.copysign(max(abs(missed) - 2 * error, 0), missed)
        predicted = abs(rise @ fit.coefficients) + np.linalg.norm(fit.gradient)
        return float(1 + missed / (predicted + error))
