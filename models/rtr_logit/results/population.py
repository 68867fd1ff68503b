"""The distribution of the coefficients over people, whose characteristics may shift it."""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from adaptive_rtr.likelihood.sobol import sobol_points

from ..spec.distributions import NORMAL, Distribution, bounded, linked
from ..spec.specification import Mixing, Specification

#: Of the quadrature: over all profiles, and at least for each.
GRID_POINTS, FEWEST_GRID_POINTS = 20_000, 200
#: Wide enough for the second moment of a lognormal whose spread is 7.
NORMAL_REACH = 22.0
JOINT_POINTS = 2**16
#: So that a square stays finite.
LARGEST_LOG = 300.0


@dataclass(frozen=True)
class Population:
    """coefficient = link(centre + loadings × standard draws), for each profile of traits."""

    mixing: Mixing
    distributions: list[Distribution]
    #: Profiles × coefficients, and × draws.
    centre: np.ndarray
    loadings: np.ndarray
    shares: np.ndarray

    @classmethod
    def at(
        cls,
        specification: Specification,
        params: np.ndarray,
        profiles: np.ndarray | None = None,
        shares: np.ndarray | None = None,
    ) -> Self:
        """For one class. Without profiles, every trait is zero."""
        mixing = specification.mixing
        if profiles is None or shares is None:
            profiles, shares = np.zeros((1, len(mixing.shifted))), np.ones(1)
        basic = 1 + len(mixing.shape)
        factor = np.concatenate([np.arange(basic), mixing.shifted])[mixing.factor]
        sizes = np.c_[np.ones((len(profiles), basic)), profiles][:, mixing.factor]
        table = np.zeros((len(profiles), len(mixing.link), basic))
        np.add.at(table.transpose(1, 2, 0), (mixing.coefficient, factor), (params * sizes).T)
        own = table[..., 0], table[..., 1:], shares / shares.sum()
        return cls(mixing, specification.distributions, *own)

    def quantiles(self, k: int, levels: np.ndarray) -> np.ndarray:
        if len(self.shares) > 1:
            ordered = np.sort(self.sample([k])[0])
            return np.interp(levels, (np.arange(len(ordered)) + 0.5) / len(ordered), ordered)
        shape, (spread,) = self._marginal(k)
        rising = (spread >= 0) == (self.distributions[k].sign >= 0)
        draws = _standard(shape, ndtri(levels if rising else 1 - levels))
        return self._linked(k, self.centre[0, k] + spread * draws)

    def mean(self, k: int) -> float:
        values, weights = self._grid(k)
        return float(self.shares @ values @ weights)

    def deviation(self, k: int) -> float:
        values, weights = self._grid(k)
        return float(np.sqrt(self.shares @ (values - self.mean(k)) ** 2 @ weights))

    def share_positive(self, k: int) -> float:
        values, weights = self._grid(k, GRID_POINTS)
        return float(self.shares @ (values > 0) @ weights)

    def has_reciprocal_mean(self, k: int) -> bool:
        """1/β has no mean if β has density at zero."""
        shape, spread = self._marginal(k)
        if self.distributions[k].logarithmic or not self.distributions[k].has_spread:
            return True
        if shape == NORMAL and spread.any():
            return False
        ends = self._linked(k, self.centre[:, [k]] + np.outer(spread, [-1, 1]))
        return bool((ends > 0).all() or (ends < 0).all())

    def mean_ratio(self, k: int, below: int) -> float:
        """Dividing by a lognormal tilts a correlated index by minus their covariance."""
        tilt = -np.vecdot(self.loadings[:, k], self.loadings[:, below])
        (above, weights), (values, own) = self._grid(k, shift=tilt), self._grid(below)
        return float(self.shares @ (above @ weights * (1 / values @ own)))

    def sample(self, rows: list[int], points: int = JOINT_POINTS) -> list[np.ndarray]:
        """Evenly spread joint draws of some coefficients."""
        draws, ranks = _joint_draws(tuple(self.mixing.shape), len(self.shares) > 1, points)
        who = np.searchsorted(np.cumsum(self.shares)[:-1], ranks)
        values = []
        for k in rows:
            own = self.loadings[:, k]
            deviation = np.vecdot(draws, own[who]) if np.ptp(own, axis=0).any() else draws @ own[0]
            values.append(self._linked(k, self.centre[who, k] + deviation))
        return values

    def _grid(
        self, k: int, points: int = 0, shift: np.ndarray | float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Profiles × values of a coefficient whose index is shifted, and their probabilities."""
        shape, spread = self._marginal(k)
        points = points or max(GRID_POINTS // len(spread), FEWEST_GRID_POINTS)
        nodes, weights = _quadrature(shape, points if spread.any() else 1)
        index = (self.centre[:, k] + shift)[:, None] + np.outer(spread, nodes)
        return self._linked(k, index), weights

    def _linked(self, k: int, index: np.ndarray) -> np.ndarray:
        if self.distributions[k].logarithmic:
            index = np.minimum(index, LARGEST_LOG)
        return linked(self.mixing.link[k], index)[0]

    def _marginal(self, k: int) -> tuple[int, np.ndarray]:
        used = np.flatnonzero(self.loadings[:, k].any(axis=0))
        if len(used) == 1:
            return self.mixing.shape[used[0]], self.loadings[:, k, used[0]]
        return NORMAL, np.linalg.norm(self.loadings[:, k], axis=1)


def _standard(shape: int, z: np.ndarray) -> np.ndarray:
    """The draws of a shape that have the same ranks as these standard normals."""
    return z if shape == NORMAL else bounded(shape, ndtr(z))[0]


@cache
def _quadrature(shape: int, points: int) -> tuple[np.ndarray, np.ndarray]:
    """The midpoint rule over a standard draw, which also copes with a kink."""
    grid = (np.arange(points) + 0.5) / points
    if shape != NORMAL:
        return bounded(shape, grid)[0], np.full(points, 1 / points)
    nodes = NORMAL_REACH * (2 * grid - 1)
    density = np.exp(-0.5 * nodes**2)
    return nodes, density / density.sum()


@cache
def _joint_draws(
    shapes: tuple[int, ...], has_profiles: bool, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Points × standard draws, and for each point a number from 0 to 1 that picks its profile."""
    if not (shapes or has_profiles):
        return np.zeros((1, 0)), np.zeros(1)
    points = sobol_points(len(shapes) + 1, count) + 0.5 / count
    draws = [_standard(*pair) for pair in zip(shapes, ndtri(points), strict=False)]
    return np.reshape(draws, (len(shapes), count)).T.copy(), points[-1]
