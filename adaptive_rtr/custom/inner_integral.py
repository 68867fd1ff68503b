"""The integral over the latents of inner groups, for a function that can only be called.

`likelihood/nesting.py` has the method. Here the indices are the parameters and the outer latents,
and the derivatives behind the proposals are finite differences.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Self

import numpy as np
import pandas as pd

from ..likelihood import nesting
from ..likelihood.nesting import InnerDerivatives, InnerProposals, Nesting, fit_inner_proposals
from ..tables.ranges import owners
from .functions import LARGEST_CALL, UserFunctions
from .table import Rows, Table

#: The step of the differences, in latents and in scaled parameters. Proposals need few digits.
STEP = 1e-3


@dataclass(frozen=True)
class InnerIntegral:
    """The inner groups of some groups, with their proposals."""

    functions: UserFunctions
    rows: Rows
    layout: Nesting
    #: A seed for each inner group, and the number of points.
    keys: np.ndarray
    count: int
    proposals: InnerProposals
    #: The parameters, and each group's outer latents, at which the proposals were fitted.
    anchor: np.ndarray
    centre: np.ndarray

    @classmethod
    def from_population(
        cls,
        functions: UserFunctions,
        table: Table,
        groups: np.ndarray,
        keys: np.ndarray,
        draws: int,
        dimensions: tuple[int, int],
    ) -> Self:
        """Return the integral without fitted proposals, for groups with this many outer draws."""
        layout, (outer, inner), size = table.nesting.of(groups)[0], dimensions, len(functions.names)
        group = owners(layout.first_inner)
        numbers = np.arange(len(group)) - layout.first_inner[group]
        return cls(
            functions,
            table.rows_of(groups),
            layout,
            keys=_hashed(_hashed(keys[group]) + numbers.astype(np.uint64)),
            count=int(nesting.point_counts(np.array(draws), inner)),
            proposals=InnerProposals.population(len(group), inner, size + outer),
            anchor=np.zeros(size),
            centre=np.zeros((len(groups), outer)),
        )

    @property
    def dimensions(self) -> int:
        return self.proposals.centre.shape[1]

    def fitted(self, anchor: np.ndarray, centre: np.ndarray, signed_scales: np.ndarray) -> Self:
        """Return the integral with proposals for these parameters and outer latents."""
        size = len(anchor)
        steps = STEP * np.r_[signed_scales, np.ones(centre.shape[1])]

        def crossed(w: np.ndarray) -> np.ndarray:
            here = self._derivatives(anchor, centre, w).gradient
            moved = (
                self._derivatives(anchor + step[:size], centre + step[size:], w).gradient
                for step in np.diag(steps)
            )
            return np.dstack([each - here for each in moved]) / np.where(steps, steps, np.inf)

        proposals = fit_inner_proposals(
            lambda w: self._derivatives(anchor, centre, w), crossed, len(self.keys), self.dimensions
        )
        return replace(self, proposals=proposals, anchor=anchor, centre=centre)

    def log_probability(self, parameters: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Return each group's log-probability, as groups × draws, given its outer latents."""
        sums = np.full((len(self.keys), z.shape[2]), -np.inf)
        for _, terms in self._points(parameters, z):
            sums = np.logaddexp(sums, terms)
        return np.add.reduceat(sums, self.layout.first_inner[:-1])

    def moments(self, parameters: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Return the means of w and of w² given z, as 2 × dimensions × inner groups × draws."""
        sums, moments = np.full((len(self.keys), z.shape[2]), -np.inf), 0.0
        for w, terms in self._points(parameters, z):
            sums = np.logaddexp(sums, terms)
            moments += np.nan_to_num(np.exp(terms - sums)) * (np.array([w, w * w]) - moments)
        return np.asarray(moments)

    def _points(
        self, parameters: np.ndarray, z: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each point's w, and the log of its term in the inner group's mean."""
        group, proposals = owners(self.layout.first_inner), self.proposals
        of_parameters, of_latents = np.split(proposals.slopes, [len(parameters)], axis=2)
        z = z[:, group]
        centre = (proposals.centre + of_parameters @ (parameters - self.anchor)).T[:, :, None]
        centre = centre + np.einsum(
            "ijk,kir->jir", of_latents, z - self.centre[group].T[:, :, None]
        )
        counters = np.arange(self.dimensions * z.shape[2], dtype=np.uint64)
        bits = _hashed(self.keys[:, None] + counters.reshape(self.dimensions, 1, -1))
        shifts, spread = ((bits >> np.uint64(32)) + 0.5) * 2.0**-32, nesting.spread(self.dimensions)
        step = nesting.lattice_step(self.count, self.dimensions)[:, None, None]
        for point in range(self.count):
            u = (shifts + point * step) % 1
            w = centre + np.einsum("ijk,kir->jir", proposals.root, spread * np.log(u / (1 - u)))
            weights = np.log(spread / np.sqrt(2 * np.pi) / (u - u * u)) - 0.5 * w * w
            log_weight = weights.sum(axis=0) + proposals.log_volume[:, None] - np.log(self.count)
            yield w, log_weight + self._values(parameters, np.vstack([z, w]))

    def _values(self, parameters: np.ndarray, latents: np.ndarray) -> np.ndarray:
        """The log-probability of each inner group's rows, given latents × inner groups × draws."""
        sizes = np.diff(self.layout.first_row)
        width = max(LARGEST_CALL // len(self.rows.places), 1)
        parts = (
            latents[:, :, start : start + width] for start in range(0, latents.shape[2], width)
        )
        values = (
            self.functions.values(parameters, self.rows, np.repeat(z, sizes, 1)) for z in parts
        )
        return np.hstack([np.add.reduceat(each, self.layout.first_row[:-1]) for each in values])

    def _derivatives(
        self, parameters: np.ndarray, z: np.ndarray, w: np.ndarray
    ) -> InnerDerivatives:
        """The derivatives in w, from one call in which the differences' points are the draws."""
        size, axes = self.dimensions, np.eye(self.dimensions)
        pairs = list(combinations(range(size), 2))
        moves = STEP * np.vstack(
            [np.zeros(size), axes, -axes, *(axes[i] + axes[j] for i, j in pairs)]
        )
        outer = np.repeat(z[owners(self.layout.first_inner)].T[:, :, None], len(moves), axis=2)
        values = self._values(parameters, np.vstack([outer, w.T[:, :, None] + moves.T[:, None]]))
        ahead, behind, both = np.split(values[:, 1:] - values[:, :1], [size, 2 * size], axis=1)
        hessian = (ahead + behind)[:, :, None] * axes
        for k, (i, j) in enumerate(pairs):
            hessian[:, i, j] = hessian[:, j, i] = both[:, k] - ahead[:, i] - ahead[:, j]
        return InnerDerivatives(values[:, 0], (ahead - behind) / (2 * STEP), hessian / STEP**2)


def _hashed(counters: np.ndarray) -> np.ndarray:
    """A pseudo-random 64-bit word for each word."""
    return pd.util.hash_array(counters.ravel(), categorize=False).reshape(counters.shape)
