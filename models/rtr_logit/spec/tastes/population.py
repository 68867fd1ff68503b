"""The joint distribution of the coefficients over the people of one class."""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from adaptive_rtr.likelihood.sobol import sobol_points

from ..distributions import IDENTITY, NORMAL, Distribution, bounded, linked
from ..specification import Mixing, Specification

#: Quadrature nodes for one coefficient, over all profiles. More are more exact, and slower.
QUADRATURE_NODES = 20_000
#: The nodes that each profile gets however many profiles there are.
MIN_NODES_PER_PROFILE = 200
#: The quadrature covers this many standard deviations on each side of a normal's mean: enough for
#: the second moment of a lognormal whose underlying standard deviation is 7.
NORMAL_HALF_RANGE = 22.0
#: Sobol points for what depends on several coefficients at once. More are more exact, and slower.
JOINT_DRAWS = 2**16
#: The log of a lognormal coefficient is capped here, so that the coefficient's square is finite.
MAX_LOG_COEFFICIENT = 300.0


@dataclass(frozen=True)
class Population:
    """A mixture over profiles of people, in each of which β = link(centre + loadings × draws).

    Methods take a coefficient by its position `k` in `Specification.coefficients`.
    """

    mixing: Mixing
    distributions: list[Distribution]
    #: Profiles × coefficients.
    centre: np.ndarray
    #: Profiles × coefficients × standard draws.
    loadings: np.ndarray
    #: Each profile's share of the people.
    shares: np.ndarray

    @classmethod
    def at(
        cls,
        specification: Specification,
        class_params: np.ndarray,
        profiles: np.ndarray | None = None,
        shares: np.ndarray | None = None,
    ) -> Self:
        """Return the population at one class's parameters. Without profiles, traits are zero."""
        mixing = specification.mixing
        if profiles is None or shares is None:
            profiles, shares = np.zeros((1, len(mixing.shifted))), np.ones(1)
        # A parameter adds to the centre (column 0) or to the loading on a draw. A shift adds to
        # the column of the mean that it shifts, in proportion to its trait.
        n_columns = 1 + len(mixing.shape)
        column = np.concatenate([np.arange(n_columns), mixing.shifted])[mixing.factor]
        multipliers = np.c_[np.ones((len(profiles), n_columns)), profiles][:, mixing.factor]
        sums = np.zeros((len(profiles), len(mixing.link), n_columns))
        contributions = (class_params * multipliers).T
        np.add.at(sums.transpose(1, 2, 0), (mixing.coefficient, column), contributions)
        centre, loadings = sums[..., 0], sums[..., 1:]
        return cls(mixing, specification.distributions, centre, loadings, shares / shares.sum())

    def quantiles(self, k: int, levels: np.ndarray) -> np.ndarray:
        """Return quantiles: exact ones for a single profile, and otherwise from draws."""
        if len(self.shares) > 1:
            ordered = np.sort(self.draws([k])[0])
            return np.interp(levels, (np.arange(len(ordered)) + 0.5) / len(ordered), ordered)
        shape, (scale,) = self._index_marginal(k)
        is_increasing = (scale >= 0) == (self.distributions[k].sign >= 0)
        draws = _from_normal(shape, ndtri(levels if is_increasing else 1 - levels))
        return self._coefficient(k, self.centre[0, k] + scale * draws)

    def mean(self, k: int) -> float:
        return float(self.shares @ self.means(k))

    def means(self, k: int) -> np.ndarray:
        """Return the mean in each profile."""
        if not self.is_random(k):
            return self._coefficient(k, self.centre[:, k])
        values, weights = self._at_nodes(k)
        return values @ weights

    def is_random(self, k: int) -> bool:
        return bool(self.loadings[:, k].any())

    def support(self, k: int) -> np.ndarray:
        """Return the two ends of a coefficient's range, in either order, as 2 × profiles."""
        shape, scales = self._index_marginal(k)
        if shape != NORMAL or not scales.any():
            ends = _from_normal(shape, np.array([-1.0, 1.0]) * NORMAL_HALF_RANGE)
            return self._coefficient(k, self.centre[:, k] + np.outer(ends, scales))
        sign = self.distributions[k].sign
        return np.outer([0, sign * np.inf] if sign else [-np.inf, np.inf], np.ones(len(scales)))

    def standard_deviation(self, k: int) -> float:
        values, weights = self._at_nodes(k)
        return float(np.sqrt(self.shares @ (values - self.mean(k)) ** 2 @ weights))

    def share_positive(self, k: int) -> float:
        values, weights = self._at_nodes(k, QUADRATURE_NODES)
        return float(self.shares @ (values > 0) @ weights)

    def has_reciprocal_mean(self, k: int) -> bool:
        """Return whether 1/β has a mean. It has none if β has density at zero.

        See Daly, Hess and Train (2012).
        """
        shape, scales = self._index_marginal(k)
        if self.distributions[k].logarithmic or not self.distributions[k].has_sd:
            return True
        if shape == NORMAL and scales.any():
            return False
        ends = self._coefficient(k, self.centre[:, [k]] + np.outer(scales, [-1, 1]))
        return bool((ends > 0).all() or (ends < 0).all())

    def mean_ratios(self, numerator: int, denominator: int) -> np.ndarray:
        """Return each profile's mean ratio of two coefficients, where the reciprocal has a mean.

        The two are then independent, or the denominator is lognormal. For jointly normal x and y,
        E[f(x) exp(−y)] = E[f(x − cov(x, y))] E[exp(−y)], so two one-dimensional integrals suffice.
        """
        covariance = np.vecdot(self.loadings[:, numerator], self.loadings[:, denominator])
        above, above_weights = self._at_nodes(numerator, shift=-covariance)
        below, below_weights = self._at_nodes(denominator)
        return above @ above_weights * (1 / below @ below_weights)

    def draws(self, coefficients: list[int], count: int = JOINT_DRAWS) -> list[np.ndarray]:
        """Return joint quasi-random draws of some coefficients, the same ones at every call."""
        return self.draws_of_cases(coefficients, self.shares, np.arange(len(self.shares)), count)[1]

    def draws_of_cases(
        self,
        coefficients: list[int],
        shares: np.ndarray,
        profiles: np.ndarray,
        count: int = JOINT_DRAWS,
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return draws of a case and of its coefficients, given each case's share and profile."""
        standard, uniforms = _standard_draws(tuple(self.mixing.shape), len(shares) > 1, count)
        case = np.searchsorted(np.cumsum(shares)[:-1], uniforms)
        profile = profiles[case]
        values = []
        for k in coefficients:
            loadings = self.loadings[:, k]
            if np.ptp(loadings, axis=0).any():
                deviation = np.vecdot(standard, loadings[profile])
            else:
                deviation = standard @ loadings[0]
            values.append(self._coefficient(k, self.centre[profile, k] + deviation))
        return case, values

    def coefficients(self, normals: np.ndarray) -> np.ndarray:
        """Return coefficients × draws in the first profile, from latents × standard normal draws.

        These are the coefficients of the utility: a scale has multiplied those that it applies to.
        """
        mixing = self.mixing
        standard = [_from_normal(*pair) for pair in zip(mixing.shape, normals, strict=True)]
        beta = self.centre[0, :, None] + self.loadings[0] @ np.reshape(standard, normals.shape)
        for k in np.flatnonzero(mixing.link != IDENTITY).tolist():
            beta[k] = self._coefficient(k, beta[k])
        if mixing.scaled:
            beta[1 : mixing.inside] *= beta[0]
        return beta

    def _at_nodes(
        self, k: int, count: int = 0, shift: np.ndarray | float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a coefficient as profiles × quadrature nodes, and the nodes' weights.

        `shift` is added to its index.
        """
        shape, scales = self._index_marginal(k)
        count = count or max(QUADRATURE_NODES // len(scales), MIN_NODES_PER_PROFILE)
        nodes, weights = _quadrature(shape, count if scales.any() else 1)
        index = (self.centre[:, k] + shift)[:, None] + np.outer(scales, nodes)
        return self._coefficient(k, index), weights

    def _coefficient(self, k: int, index: np.ndarray) -> np.ndarray:
        if self.distributions[k].logarithmic:
            index = np.minimum(index, MAX_LOG_COEFFICIENT)
        return linked(self.mixing.link[k], index)[0]

    def _index_marginal(self, k: int) -> tuple[int, np.ndarray]:
        """Return the shape of a coefficient's index, and its scale in each profile."""
        used = np.flatnonzero(self.loadings[:, k].any(axis=0))
        if len(used) == 1:
            return self.mixing.shape[used[0]], self.loadings[:, k, used[0]]
        return NORMAL, np.linalg.norm(self.loadings[:, k], axis=1)


def _from_normal(shape: int, z: np.ndarray) -> np.ndarray:
    """Return the standard draws of a shape that lie at the same quantiles as the normals `z`."""
    return z if shape == NORMAL else bounded(shape, ndtr(z))[0]


@cache
def _quadrature(shape: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the midpoint rule's nodes and weights for a standard draw.

    Unlike Gaussian quadrature, it stays accurate across the kink of a censored coefficient.
    """
    midpoints = (np.arange(count) + 0.5) / count
    if shape != NORMAL:
        return bounded(shape, midpoints)[0], np.full(count, 1 / count)
    nodes = NORMAL_HALF_RANGE * (2 * midpoints - 1)
    density = np.exp(-0.5 * nodes**2)
    return nodes, density / density.sum()


@cache
def _standard_draws(
    shapes: tuple[int, ...], has_profiles: bool, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return points × standard draws, and for each point a uniform that selects its profile."""
    if not (shapes or has_profiles):
        return np.zeros((1, 0)), np.zeros(1)
    points = sobol_points(len(shapes) + 1, count) + 0.5 / count
    draws = [_from_normal(*pair) for pair in zip(shapes, ndtri(points), strict=False)]
    return np.reshape(draws, (len(shapes), count)).T.copy(), points[-1]
