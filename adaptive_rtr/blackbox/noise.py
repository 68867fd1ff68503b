"""The noise of the calls, and how much of it those with the same seed share.

A call at the point u with the seed s is taken to differ from the mean by

    a[s] + b[s]·u + e,

which is a linear mixed model with a random intercept and random slopes (Laird and Ware 1982). In a
smooth simulator, e is small. If the draws fall out of step as u changes, or calls have no seeds, e
is all there is. The three variances come from points that were called twice, so they hold no lack
of fit. Lengths are in the coordinates in which the region is the unit ball.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.objective import Array
from .pairs import Pairs, Seeds, points

#: In the estimate of the noise, a repeat has the larger of its kernel weight and this to the power
#: of its age. A higher value gives a steadier estimate, which is slower to follow changes with x.
REPEAT_DISCOUNT = 0.8
#: The same for a block of seeds. It is lower, since e changes with the radius too.
BLOCK_DISCOUNT = 0.5
#: The ratios tried for the variance of b over that of e. A larger one would trust the curvature
#: that one seed shows beyond its lack of fit.
SLOPE_RATIOS = np.array([0, 0.25, 0.5, 1, 2, 4, 8, 16])
#: The variance of e is at least this share of that of a, which keeps the regression's matrix sound.
LEAST_OWN_SHARE = 1e-8
#: A call with less than this share of the largest weight among its seed's calls is left out.
LEAST_SHARE_OF_SEED = 0.05


class Noise(NamedTuple):
    """The variances of e, of each entry of b, and of a."""

    own: float
    slope: float = 0.0
    level: float = 0.0

    @property
    def variance(self) -> float:
        """Half the variance of the difference across a pair of unit length."""
        return self.own + 2 * self.slope


def independent_noise(pairs: Pairs, weights: Array) -> Noise:
    """Return the noise of calls that have no seeds, from the repeats. Each pair has a weight.

    It is inflated while they are few, since an underestimate would narrow the region, which costs
    more than the further calls that an overestimate leads to.
    """
    usable = pairs.repeats & pairs.complete
    differences = np.diff(pairs.values[usable])[:, 0]
    weights = np.maximum(weights[usable], REPEAT_DISCOUNT ** np.arange(differences.size)[::-1])
    count = weights.sum() or 1.0
    return Noise(float(weights @ differences**2 / (2 * count) * (1 + 1 / count)))


def common_noise(pairs: Pairs, centres: Array, offsets: Array, weights: Array) -> Noise:
    """Return the noise of calls that share seeds, by restricted maximum likelihood.

    The data are the differences between a block's two seeds, at the points that both were run at.
    `centres` and `offsets` are those of the pairs, in the region's coordinates.
    """
    u, differences, blocks, weights = _twin_differences(pairs, centres, offsets, weights)
    if not len(blocks):
        return Noise(0.0)
    by_block = _Groups(blocks)
    sizes, levels = by_block.sizes, by_block.means(differences)
    by_age = BLOCK_DISCOUNT ** np.arange(len(sizes))[::-1]
    weights = np.maximum(by_block.means(weights), by_age)
    u, differences = u - by_block.means(u)[by_block.of], differences - levels[by_block.of]
    spectra, axes = np.linalg.eigh(by_block.sums(u[:, :, None] * u[:, None]))
    squares = np.vecmat(by_block.sums(u * differences[:, None]), axes) ** 2

    ratios, count = SLOPE_RATIOS[:, None, None], weights @ (sizes - 1)
    total, stretches = weights @ by_block.sums(differences**2), 1 + ratios * spectra.clip(min=0)
    left = total - (ratios * squares / stretches).sum(axis=2) @ weights
    best, own = 0, 0.0
    if count and left.min() > 0:
        best = int(np.argmin(count * np.log(left) + np.log(stretches).sum(axis=2) @ weights))
        own = float(left[best] / count * (1 + 1 / count))
    level = max(float(weights @ (levels**2 - own / sizes) / weights.sum()), 0.0)
    own = max(own, LEAST_OWN_SHARE * level)
    return Noise(own, own * SLOPE_RATIOS[best], level)


def _twin_differences(
    pairs: Pairs, centres: Array, offsets: Array, weights: Array
) -> tuple[Array, Array, Seeds, Array]:
    """The points that both of a block's seeds ran, their differences over √2, blocks and weights.

    Those are the repeats, and the pairs that the next one copies with the second seed.
    """
    repeats = np.flatnonzero(pairs.seeds[:, 0] != pairs.seeds[:, 1])
    copied = np.flatnonzero(
        (pairs.seeds[:-1, 0] % 2 == 0) & (np.diff(pairs.seeds, axis=0) == 1).all(axis=1)
    )
    u = np.vstack([centres[repeats], points(centres[copied], offsets[copied])])
    differences = np.r_[
        np.diff(pairs.values[repeats])[:, 0], (pairs.values[copied + 1] - pairs.values[copied]).flat
    ]
    rows = np.r_[repeats, copied.repeat(2)]
    kept = np.isfinite(differences)
    return u[kept], differences[kept] / 2**0.5, pairs.seeds[rows, 0][kept] // 2, weights[rows][kept]


class _Groups:
    """Some rows, grouped by a label."""

    def __init__(self, labels: Seeds) -> None:
        self.labels, self.of, self.sizes = np.unique(
            labels, return_inverse=True, return_counts=True
        )
        self._order, self._starts = np.argsort(self.of), np.cumsum(self.sizes) - self.sizes

    def sums(self, values: Array) -> Array:
        return np.add.reduceat(values[self._order], self._starts)

    def means(self, values: Array) -> Array:
        return (self.sums(values).T / self.sizes).T

    def maxima(self, values: Array) -> Array:
        return np.maximum.reduceat(values[self._order], self._starts)


def weights_by_seed(weights: Array, seeds: Seeds) -> Array:
    """Return the calls' weights made equal within each seed, so that its effects can cancel."""
    by_seed = _Groups(seeds)
    kept = weights > LEAST_SHARE_OF_SEED * by_seed.maxima(weights)[by_seed.of]
    return (
        kept
        * (by_seed.sums(kept * weights) / by_seed.sums(kept.astype(float)).clip(min=1))[by_seed.of]
    )


@dataclass
class SeedEffects:
    """The covariance of some calls, in the forms that generalized least squares needs.

    Within a seed it is own × (I + ZZᵀ), where a call's row of Z holds 1 and its point, scaled by
    the standard deviations of a and b. All else follows from the small matrix ZᵀZ.
    """

    noise: Noise
    u: Array
    seeds: Seeds

    @property
    def exist(self) -> bool:
        return bool(self.noise.slope or self.noise.level)

    def whitened(self, columns: Array) -> Array:
        """Return values at the calls, transformed to have independent errors of one variance.

        That variance is the noise's `variance`.
        """
        if not self.exist:
            return columns
        roots = np.sqrt(1 + self._spectra[0])
        shared = self._shared(self._rows, self.by_seed.of, columns, 1 / (roots * (1 + roots)))
        return (columns - shared) * (self.noise.variance / self.noise.own) ** 0.5

    def predicted(self, u: Array, seeds: Seeds, columns: Array) -> Array:
        """Return the seeds' effects at other points, predicted from residuals at the calls.

        This is the best linear unbiased prediction (Robinson 1991).
        """
        if not self.exist:
            return np.zeros((len(u), columns.shape[1]))
        groups = self._groups_of(seeds)
        return self._shared(self._rows_at(u, groups), groups, columns, 1 / (1 + self._spectra[0]))

    def variance_left(self, offsets: Array, seeds: Seeds) -> float:
        """Return the `variance` of other pairs, once their predicted effects are taken out."""
        if not self.exist:
            return self.noise.own
        spectra, axes = (each[self._groups_of(seeds)] for each in self._spectra)
        squares = np.vecmat(offsets, axes[:, 1:]) ** 2
        return self.noise.own + 2 * self.noise.slope * (squares / (1 + spectra)).sum(axis=1).mean()

    def has(self, seeds: Seeds) -> np.ndarray:
        """Return whether the effects of each seed can be predicted."""
        return np.isin(seeds, self.seeds) | (not self.exist)

    @cached_property
    def by_seed(self) -> _Groups:
        return _Groups(self.seeds)

    def _groups_of(self, seeds: Seeds) -> Seeds:
        return np.searchsorted(self.by_seed.labels, seeds)

    def _rows_at(self, u: Array, groups: Seeds) -> Array:
        """The rows of Z. A seed's intercept is its effect at the mean of its points."""
        own, slope, level = self.noise
        centred = u - self.by_seed.means(self.u)[groups]
        return np.c_[np.full(len(u), (level / own) ** 0.5), (slope / own) ** 0.5 * centred]

    @cached_property
    def _rows(self) -> Array:
        return self._rows_at(self.u, self.by_seed.of)

    @cached_property
    def _spectra(self) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of each seed's ZᵀZ."""
        values, vectors = np.linalg.eigh(
            self.by_seed.sums(self._rows[:, :, None] * self._rows[:, None])
        )
        return values.clip(min=0), vectors

    def _shared(self, rows: Array, groups: Seeds, columns: Array, factors: Array) -> Array:
        """Return rows × f(ZᵀZ) Zᵀ columns within each seed, where f gives these eigenvalues."""
        axes = self._spectra[1]
        moments = self.by_seed.sums(self._rows[:, :, None] * columns[:, None])
        effects = axes @ (factors[:, :, None] * (axes.mT @ moments))
        return (rows[:, None] @ effects[groups])[:, 0]
