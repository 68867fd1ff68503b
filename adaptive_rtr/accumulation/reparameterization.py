"""Derivatives in the indices under the reparameterization, where draws move with the parameters.

Let η = μ + Lz. When the parameters change the indices by δ, a group's draws z move by −Aδ, where A
is the `sensitivity` of its proposal. So only Bδ = (I − LA)δ reaches the probability, and the normal
density of z takes the rest. If g and H are the derivatives of log P in η, those of log(P φ) along
such a move are

    Bᵀg + Aᵀz    and    BᵀHB − AᵀA.

A = 0 holds z fixed, as in ordinary simulation, and A = L⁻¹ holds η fixed. The engine chooses the A
that leaves the least variance in the score. The move also changes the volume that a draw stands
for; that term is the same for all of a group's draws, and `totals` adds it.

A has one more column for each latent. These belong to auxiliary indices, which the probability does
not depend on. Each has an auxiliary parameter, and when the loading L[k, j] changes, auxiliary
parameter j changes by `mean_gradient[k]` times as much.
"""

from typing import NamedTuple

import numpy as np

from ..compiled.jit import stage
from ..compiled.lanes import splat
from ..compiled.packing import packed
from .workspace import BlockRows

#: The rows of BᵀH that are made together, while a row of H is in the processor's first cache.
TILE_ROWS = 10


class SensitivityProducts(NamedTuple):
    """The products of each group's sensitivity A that the Hessian needs."""

    #: Each index's place, if those that have loadings come first. The other rows of LA are zero.
    place: np.ndarray
    #: (LA)ᵀ, as groups × all indices × the random ones.
    absorbed: np.ndarray
    #: AᵀA, for each group.
    gram: np.ndarray


#: For a pass that has no Hessian, or no proposals.
NO_PRODUCTS = SensitivityProducts(np.zeros(0, np.int64), np.zeros((0, 0, 0)), np.zeros((0, 0, 0)))


def sensitivity_products(sensitivity: np.ndarray, loadings: np.ndarray) -> SensitivityProducts:
    """Return the products for some groups' sensitivities, given the loadings L."""
    if not len(sensitivity):
        return NO_PRODUCTS
    is_random = loadings.any(axis=1)
    absorbed = sensitivity.mT @ loadings[is_random].T
    place = np.argsort(np.argsort(~is_random, kind="stable"))
    return SensitivityProducts(place, absorbed, sensitivity.mT @ sensitivity)


def spare_for_hessian(n_indices: int) -> int:
    """Return the items of `rows.spare` that `reparameterize_hessian` takes: H, and a tile."""
    return n_indices * (n_indices + TILE_ROWS)


@stage
def reparameterize_gradient(sensitivity: np.ndarray, rows: BlockRows) -> None:
    """Replace g in `rows.gradient` by Bᵀg + Aᵀz, computed as g − Aᵀ(Lᵀg − z).

    `latent_gradient` must have been called, since it gives Lᵀg − z.
    """
    dimensions, with_auxiliary = sensitivity.shape
    for k in range(with_auxiliary):
        gradient = rows.gradient[k] if k < with_auxiliary - dimensions else splat(0)
        for j in range(dimensions):
            gradient -= sensitivity[j, k] * rows.factor_gradient[1 + j]
        rows.gradient[k] = gradient


@stage
def reparameterize_hessian(
    products: SensitivityProducts, i: int, n_indices: int, rows: BlockRows
) -> None:
    """Replace H in `rows.hessian` by BᵀHB − AᵀA, for the group in row i of the products."""
    # `spare` holds H in full, and from `tile_start` on, some rows of BᵀH. Columns that have
    # loadings come first, so that the inner loops run over consecutive items.
    absorbed, place, spare = products.absorbed[i], products.place, rows.spare
    n_random, tile_start = absorbed.shape[1], n_indices * n_indices
    for k in range(n_indices):
        for j in range(k + 1):
            entry = rows.hessian[packed(k, j)]
            spare[place[k] * n_indices + place[j]] = spare[place[j] * n_indices + place[k]] = entry
    for first in range(0, len(absorbed), TILE_ROWS):
        last = min(first + TILE_ROWS, len(absorbed))
        for k in range(n_indices):
            for a in range(first, last):
                entry = spare[k * n_indices + place[a]] if a < n_indices else splat(0)
                for column in range(n_random):
                    entry -= absorbed[a, column] * spare[k * n_indices + column]
                spare[tile_start + (a - first) * n_indices + k] = entry
        for a in range(first, last):
            row_start = tile_start + (a - first) * n_indices
            for b in range(a + 1):
                entry = spare[row_start + place[b]] if b < n_indices else splat(0)
                for column in range(n_random):
                    entry -= absorbed[b, column] * spare[row_start + column]
                rows.hessian[packed(a, b)] = entry - products.gram[i, a, b]
