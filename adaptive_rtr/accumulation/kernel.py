"""A compiled model as a kernel of the likelihood engine."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..compiled.lanes import WIDTH
from ..compiled.layout import Draws
from ..compiled.packing import packed, unpack
from ..likelihood.kernel import (
    Curvature,
    Data,
    HessianRequest,
    Indices,
    LatentDependence,
    PilotDraws,
    Sums,
)
from .indices import IndexMap
from .model import IndexModel
from .reparameterization import NO_PRODUCTS, sensitivity_products, spare_for_hessian
from .totals import NO_HESSIANS, HessianSums, TotalsLayout

#: About how many multiply-adds it takes to draw one latent from its proposal.
LATENT_COST = 70


@dataclass(frozen=True)
class CompiledKernel:
    """The `LatentKernel` of a model and an index map. That protocol describes the methods.

    A method that takes `groups` also accepts `parameters` with a row for each of those groups. The
    rows may differ in all but the loadings, and the derivatives are then in each group's own row.
    """

    model: IndexModel
    index_map: IndexMap

    @property
    def data(self) -> Data:
        return self.model.data

    def on(self, data: Any) -> Self:
        return replace(self, model=self.model.on(data))

    @property
    def dimensions(self) -> int:
        return self.index_map.dimensions

    def cost(self, order: int) -> np.ndarray:
        return self._costs[order > 1]

    def sums(self, parameters: np.ndarray, groups: np.ndarray, draws: Draws, order: int) -> Sums:
        return self._accumulate(parameters, groups, draws, order, NO_HESSIANS)

    def curvature(
        self, parameters: np.ndarray, groups: np.ndarray, draws: Draws, request: HessianRequest
    ) -> tuple[Sums, Curvature]:
        slots = np.arange(len(groups)) % request.parts
        sums, hessians = self.hessians_by_slot(parameters, groups, draws, request, slots)
        return sums, Curvature(hessians[:, 0].sum(axis=0), hessians[:, 1])

    def hessians_by_slot(
        self,
        parameters: np.ndarray,
        groups: np.ndarray,
        draws: Draws,
        request: HessianRequest,
        slots: np.ndarray,
    ) -> tuple[Sums, np.ndarray]:
        """Return the groups' sums, and their weighted Hessians added up in the slots given.

        The latter is slots × 2 × parameters × parameters: the Hessian, and half the difference
        between the Hessians on the two halves of the draws.
        """
        size = parameters.shape[-1]
        triangles = np.zeros((slots.max() + 1, 2, packed(size, 0)))
        hessians = HessianSums(request.weights, request.jackknife, slots, triangles)
        sums = self._accumulate(parameters, groups, draws, 2, hessians)
        return sums, unpack(triangles, size)

    def index_change(self, start: np.ndarray, end: np.ndarray, groups: np.ndarray) -> Indices:
        return self.indices(end - start, groups)

    def indices(self, parameters: np.ndarray, groups: np.ndarray) -> Indices:
        """Return the indices, which are linear in the parameters."""
        index_map, by_group = self.index_map, _row_for_each(groups, parameters)
        factors_at_zero = np.zeros((len(groups), index_map.n_factors))
        factors_at_zero[:, 0] = 1
        factors_at_zero[:, 1 + self.dimensions :] = self.model.covariates[groups]
        centre = by_group * factors_at_zero[:, index_map.factor_of] @ self._incidence
        return Indices(centre, index_map.loadings(by_group[0]))

    def rewired(self, sources: np.ndarray) -> Self:
        index_of = self.index_map.index_of.copy()
        index_of[: len(sources)] = index_of[sources]
        return replace(self, index_map=self.index_map._replace(index_of=index_of))

    def dependence(self, parameters: np.ndarray) -> LatentDependence:
        loadings = self.index_map.loadings(parameters)
        steepness = self.model.steepness(loadings) * self._is_linear
        log_signs = self.model.log_signs(len(loadings)) * self._is_linear
        return LatentDependence(self.index_map.is_normal, loadings, steepness, log_signs)

    def pilot(self, parameters: np.ndarray, groups: np.ndarray, draws: Draws) -> PilotDraws:
        model, index_map, count = self.model, self.index_map, draws.counts[0]
        assert count % WIDTH == 0  # the entry point writes whole blocks, with no check of bounds
        first_index = 2 * self.dimensions  # after the latents and the gradient in them
        out = PilotDraws(
            np.empty((len(groups), count)),
            np.empty((len(groups), count)),
            np.empty((len(groups), first_index + index_map.n_indices, count)),
        )
        model.stages.pilot_draws(
            groups,
            _row_for_each(groups, parameters),
            model.arrays,
            index_map,
            model.covariates,
            draws,
            index_map.new_workspace(model.scratch_sizes(1)),
            out,
        )
        # The reparameterization must not use an index that is not linear in the latents.
        out.values[:, first_index + np.flatnonzero(~self._is_linear)] = 0
        return out

    def _accumulate(
        self,
        parameters: np.ndarray,
        groups: np.ndarray,
        draws: Draws,
        order: int,
        hessians: HessianSums,
    ) -> Sums:
        """Allocate what the entry point `likelihood` needs, and call it."""
        model, index_map, by_group = self.model, self.index_map, _row_for_each(groups, parameters)
        products, spare = NO_PRODUCTS, 0
        if order > 1:
            products = sensitivity_products(draws.sensitivity, index_map.loadings(by_group[0]))
            spare = spare_for_hessian(index_map.n_indices)
        has_proposals = len(draws.sensitivity) > 0
        out = Sums.empty(len(groups), by_group.shape[1] if order else 0)
        model.stages.likelihood(
            groups,
            by_group,
            model.arrays,
            index_map,
            model.covariates,
            draws,
            index_map.new_workspace(model.scratch_sizes(order), order, spare),
            order,
            self._layouts,
            products,
            self._layouts[has_proposals].new_totals(order),
            out,
            hessians,
        )
        return out

    @cached_property
    def _layouts(self) -> tuple[TotalsLayout, TotalsLayout]:
        """The layouts of the totals for a group without a proposal, and for one with."""
        return TotalsLayout.of(self.index_map, False), TotalsLayout.of(self.index_map, True)

    @cached_property
    def _is_linear(self) -> np.ndarray:
        return self.index_map.linear_indices()

    @cached_property
    def _incidence(self) -> np.ndarray:
        """Parameters × indices: one where a parameter adds to an index that is linear."""
        return np.diag(self._is_linear * 1.0)[self.index_map.index_of]

    @cached_property
    def _costs(self) -> tuple[np.ndarray, np.ndarray]:
        """Each group's cost of a draw with its gradient, and with its Hessian too."""
        stage, dimensions = self.model.costs(), self.dimensions
        n_indices, size = self.index_map.n_indices, len(self.index_map.index_of)
        gradient = stage.with_gradient + (LATENT_COST + 3 * n_indices) * dimensions + 6 * size
        reparameterization, pairs = 2 * n_indices**2 * dimensions, 2 * size**2
        return gradient, gradient + stage.added_by_hessian + reparameterization + pairs


def _row_for_each(groups: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """Return the parameters as groups × parameters, which is how the entry points take them."""
    by_group = np.empty((len(groups), parameters.shape[-1]))
    by_group[:] = parameters
    return by_group
