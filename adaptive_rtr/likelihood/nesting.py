"""A second level of latents: each group has inner groups, with latents w of their own.

Given the group's latents z, its probability is the product over its inner groups of E[P(z, w)].
Each of those means is estimated without bias, from points that are independent of all the others.
So the product is unbiased too, and the two halves of the outer draws measure the whole error.

The points are a lattice rule with a random shift (L'Ecuyer and Lemieux 2000), under importance
sampling. A uniform point u becomes

    w = centre + slopes × (η − η₀) + root × t,    t = spread × log(u / (1 − u)).

`centre` and `root` are the Laplace approximation of the inner group's posterior, where the model's
indices η are η₀. `slopes` are the derivatives of its mode, so the points follow the posterior as
the outer draws and the parameters change. The logistic t has heavier tails than any posterior. So
the weighted integrand falls smoothly to zero at the edges of the cube, which suits a lattice rule.

The data may bound a single latent on one side only, as one choice does. Its posterior is then the
population, cut off at a place that changes from draw to draw. The curvature at the cut says nothing
of the other side, so the points come from the population.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from ..tables.ranges import gather
from .matrices import matvec
from .problem import FIRST_DRAWS

#: An inner group's latents are integrated for every outer draw, which suits only a few of them.
MOST_INNER_DIMENSIONS = 20
#: With the first sample, the number of inner points in one, two, and more dimensions. In one, the
#: rule is nearly exact with these, as `tape/steps.py` needs it to be.
FIRST_POINTS = (16, 16, 32)
#: In more dimensions, the points double whenever the outer draws have grown by this factor. Their
#: error also averages out over the outer draws, so they need not keep pace.
DRAWS_PER_DOUBLING = 4
#: The logistic's scale is the first of these, plus the second over the dimensions. The first would
#: match a normal. A wider one makes the integrand smoother, and wastes points along every axis.
SPREAD = (0.6, 0.8)
#: The search for a mode ends within this many squared posterior standard deviations of it.
MODE_TOLERANCE = 0.01
#: Or after this many of Newton's steps. The estimate is unbiased wherever it ends.
MOST_NEWTON_STEPS = 40
#: The data bound a latent on one side of its mode if the log-probability has fallen by the first of
#: these at the second's distance. Points from the population reach modes within that distance.
BOUNDING_FALL, BOUNDING_DISTANCE = 1.0, 4.0


class Nesting(NamedTuple):
    """How the rows of some groups divide into inner groups. Both fields are offsets."""

    #: Where each group starts among the inner groups.
    first_inner: np.ndarray
    #: Where each inner group starts among the rows.
    first_row: np.ndarray

    def of(self, groups: np.ndarray) -> tuple[Nesting, np.ndarray]:
        """Return the nesting of some groups by themselves, and their rows among all."""
        first_inner, inner = gather(self.first_inner, groups)
        first_row, rows = gather(self.first_row, inner)
        return Nesting(first_inner, first_row), rows


class InnerProposals(NamedTuple):
    """The proposals in the formula above. Each array has a row for each inner group."""

    centre: np.ndarray
    root: np.ndarray
    slopes: np.ndarray
    #: The log of the determinant of `root`.
    log_volume: np.ndarray
    #: Whether the proposal is the population's, and does not move.
    is_population: np.ndarray

    @classmethod
    def population(cls, count: int, dimensions: int, n_indices: int) -> Self:
        """Return proposals that are centred on the population, and do not move."""
        root, slopes = np.tile(np.eye(dimensions), (count, 1, 1)), (count, dimensions, n_indices)
        centre = np.zeros((count, dimensions))
        return cls(centre, root, np.zeros(slopes), np.zeros(count), np.ones(count, dtype=bool))


class InnerDerivatives(NamedTuple):
    """The log-probability of each inner group at its own w, with the derivatives in w."""

    value: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray


def fit_inner_proposals(
    derivatives: Callable[[np.ndarray], InnerDerivatives],
    cross_derivatives: Callable[[np.ndarray], np.ndarray],
    count: int,
    dimensions: int,
) -> InnerProposals:
    """Return each inner group's Laplace approximation, by Newton's method with step halving.

    Both functions take w, as inner groups × dimensions. The second returns the derivatives of the
    gradient in the indices, as inner groups × dimensions × indices.
    """
    mode, step = np.zeros((2, count, dimensions))
    root, best = np.tile(np.eye(dimensions), (count, 1, 1)), np.full(count, -np.inf)
    searching = np.ones(count, dtype=bool)
    for _ in range(MOST_NEWTON_STEPS):
        trial = mode + step
        value, gradient, hessian = derivatives(trial)
        value, gradient = value - 0.5 * np.vecdot(trial, trial), gradient - trial
        is_finite = np.isfinite(gradient.sum(axis=1) + hessian.sum(axis=(1, 2)))
        better = searching & is_finite & (value > best)
        mode[better], best[better] = trial[better], value[better]
        # The precision is at least the population's, even where the log-probability is convex.
        curvatures, axes = np.linalg.eigh(-hessian[better])
        root[better] = own = axes / np.sqrt(1 + curvatures.clip(min=0))[:, None]
        whitened = matvec(own.mT, gradient[better])
        step[~better] *= 0.5
        step[better] = matvec(own, whitened)
        searching[better] = np.vecdot(whitened, whitened) > MODE_TOLERANCE
        searching &= step.any(axis=1)
        if not searching.any():
            break
    slopes = np.nan_to_num(root @ (root.mT @ cross_derivatives(mode)), posinf=0, neginf=0)
    is_open = _is_open_ended(derivatives, mode) if dimensions == 1 else np.zeros(count, dtype=bool)
    mode[is_open], root[is_open], slopes[is_open] = 0, 1, 0
    log_volume = np.log(np.linalg.norm(root, axis=1)).sum(axis=1)
    return InnerProposals(mode, root, slopes, log_volume, is_open)


def _is_open_ended(
    derivatives: Callable[[np.ndarray], InnerDerivatives], mode: np.ndarray
) -> np.ndarray:
    """Whether each posterior lies within the population, and has the population's tail."""
    left, middle, right = (derivatives(mode + k * BOUNDING_DISTANCE).value for k in (-1, 0, 1))
    far = np.fmax(left, right)  # it is at most zero for a probability, but for round-off
    is_open = (far > middle - BOUNDING_FALL) & (far < 1e-9)
    return is_open & (np.abs(mode[:, 0]) < BOUNDING_DISTANCE)


def spread(dimensions: int) -> float:
    """Return the scale of the logistic distribution of t."""
    return SPREAD[0] + SPREAD[1] / dimensions


def point_counts(draws: np.ndarray, dimensions: int) -> np.ndarray:
    """Return the number of inner points for each outer draw, given each group's number of draws."""
    doublings = np.log2(np.maximum(draws / FIRST_DRAWS, 1)) // math.log2(DRAWS_PER_DOUBLING)
    first = FIRST_POINTS[min(dimensions, len(FIRST_POINTS)) - 1]
    return first << doublings.astype(np.int64) * (dimensions > 1)


@functools.cache
def lattice_step(count: int, dimensions: int) -> np.ndarray:
    """Return the step from each point to the next, modulo 1, of a Korobov lattice rule.

    Its multiplier has the least criterion P₂, a worst-case error (Sloan and Joe 1994, chapter 4).
    """
    multipliers, points = np.arange(1, count // 2 + 1, 2), np.arange(count)[:, None]
    generators = np.array([[pow(int(a), j, count) for a in multipliers] for j in range(dimensions)])
    criterion = np.ones((count, len(multipliers)))
    for component in generators:
        u = points * component % count / count
        criterion *= 1 + 2 * math.pi**2 / dimensions * (u * u - u + 1 / 6)
    return generators[:, criterion.sum(axis=0).round(9).argmin()] / count
