"""The map from parameters and latent draws to a model's indices, and the chain rule back."""

from typing import Any, NamedTuple

import numpy as np

from ..compiled.jit import Stage, stage
from ..compiled.lanes import Lanes, new_memory, splat
from ..compiled.packing import packed
from .workspace import BlockRows, Workspace


class IndexMap(NamedTuple):
    """How parameters and latents make the indices: each is a sum of parameters times factors.

    Parameter p adds its value times factor `factor_of[p]` to index `index_of[p]`. No two
    parameters may have both in common. With d latents, the factors are numbered as follows.

    - Factor 0 is the number one. Its parameters are means, or fixed coefficients.
    - Factors 1 to d are the latents, after the model's `transform`. Their parameters are standard
      deviations and other entries of a Cholesky factor.
    - The rest are the group's covariates, each times the factor that `covariate_factor` names.

    The Hessian is fastest if the parameters of each index are adjacent.
    """

    index_of: np.ndarray
    factor_of: np.ndarray
    n_indices: int
    #: For each latent, whether `transform` leaves it as it is. Only those are reparameterized.
    is_normal: np.ndarray
    #: For each covariate: 0, or the factor of a latent that is not normal.
    covariate_factor: np.ndarray = np.zeros(0, np.int64)

    @property
    def dimensions(self) -> int:
        """The number of latents."""
        return len(self.is_normal)

    @property
    def n_factors(self) -> int:
        return 1 + self.dimensions + len(self.covariate_factor)

    def loadings(self, parameters: np.ndarray) -> np.ndarray:
        """Return the derivatives of the indices in the normal latents, as indices × latents."""
        table = np.zeros((self.n_indices, self.n_factors))
        table[self.index_of, self.factor_of] = parameters
        return table[:, 1 : 1 + self.dimensions] * self.is_normal

    def linear_indices(self) -> np.ndarray:
        """Return whether each index is linear in the latents, which a transformed one prevents."""
        is_transformed = np.isin(self.factor_of - 1, np.flatnonzero(~self.is_normal))
        return ~np.isin(np.arange(self.n_indices), self.index_of[is_transformed])

    def new_workspace(self, model_sizes: Any, order: int = 0, spare: int = 0) -> Workspace:
        """Return a thread's memory for derivatives up to `order`, with `spare` items to spare.

        `model_sizes` is a named tuple of the number of items in each of the model's own `Rows`.
        """
        dimensions = self.dimensions
        with_auxiliary = self.n_indices + dimensions  # see `reparameterization`
        sizes = BlockRows(
            uniform=dimensions + 1,
            block=1,
            latent=dimensions,
            factor=self.n_factors,
            factor_derivative=dimensions,
            indices=self.n_indices,
            gradient=with_auxiliary,
            hessian=packed(with_auxiliary, 0) if order > 1 else 0,
            factor_gradient=self.n_factors,
            spare=spare,
        )
        return Workspace(new_memory(sizes), new_memory(model_sizes))


@stage
def untransformed(model: Any, j: int, latent: Lanes) -> tuple[Lanes, Lanes]:
    """The default `transform`: return the latent itself as its factor, and a derivative of one."""
    return latent, splat(1)


@stage
def fill_indices(
    transform: Stage,
    model: Any,
    parameters: np.ndarray,
    index_map: IndexMap,
    covariates: np.ndarray,
    rows: BlockRows,
) -> None:
    """Fill in `rows.factor` and `rows.indices`, from `rows.latent` and one group's covariates."""
    dimensions = len(index_map.is_normal)
    rows.factor[0] = splat(1)
    for j in range(dimensions):
        rows.factor[1 + j], rows.factor_derivative[j] = transform(model, j, rows.latent[j])
    for c in range(len(covariates)):
        rows.factor[1 + dimensions + c] = covariates[c] * rows.factor[index_map.covariate_factor[c]]

    for k in range(index_map.n_indices):
        rows.indices[k] = splat(0)
    for p in range(len(parameters)):
        rows.indices[index_map.index_of[p]] += parameters[p] * rows.factor[index_map.factor_of[p]]


@stage
def latent_gradient(
    parameters: np.ndarray, index_map: IndexMap, covariates: np.ndarray, rows: BlockRows
) -> None:
    """Put the derivative of log(P(η) φ(z)) in latent j at `rows.factor_gradient[1 + j]`.

    That is the gradient of the log-posterior. It comes from `rows.gradient`, by the chain rule.
    """
    dimensions, by_factor = len(index_map.is_normal), rows.factor_gradient
    for factor in range(1 + dimensions + len(covariates)):
        by_factor[factor] = splat(0)
    for p in range(len(parameters)):
        by_factor[index_map.factor_of[p]] += parameters[p] * rows.gradient[index_map.index_of[p]]
    for c in range(len(covariates)):
        by_factor[index_map.covariate_factor[c]] += covariates[c] * by_factor[1 + dimensions + c]
    for j in range(dimensions):
        by_factor[1 + j] = by_factor[1 + j] * rows.factor_derivative[j] - rows.latent[j]
