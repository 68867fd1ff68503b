"""The kernel of a graph with latents. It runs the model's tapes in the compiled accumulation."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..accumulation.kernel import CompiledKernel
from ..accumulation.model import IndexModel, ModelStages, StageCosts
from ..compiled.lanes import WIDTH
from ..compiled.layout import Draws
from ..compiled.packing import packed
from ..likelihood import nesting
from ..likelihood.kernel import (
    Curvature,
    HessianRequest,
    Indices,
    LatentDependence,
    PilotDraws,
    Sums,
    lognormal_steepness,
)
from .data import GroupedColumns
from .instructions import cost
from .model import LatentModel
from .nested import NestedArrays, NestedScratch, nested_log_probability
from .programs import GroupProgram
from .rowwise import Slots
from .stages import IMPOSSIBLE, TapeArrays, log_probability


@dataclass(frozen=True)
class TapeKernel:
    """The `LatentKernel` of a graph. That protocol describes the methods."""

    model: LatentModel
    data: GroupedColumns

    def on(self, data: GroupedColumns) -> Self:
        return replace(self, data=data)

    @property
    def dimensions(self) -> int:
        return self.model.index_map.dimensions

    def cost(self, order: int) -> np.ndarray:
        return self._without_arrays.cost(order)

    def sums(self, parameters: np.ndarray, groups: np.ndarray, draws: Draws, order: int) -> Sums:
        coefficients = self.model.coefficients
        kernel = self._for_task(parameters, groups, draws, order)
        sums = kernel.sums(coefficients.values(parameters), np.arange(len(groups)), draws, order)
        return _with_impossible_groups(coefficients.sums_in(parameters, sums) if order else sums)

    def curvature(
        self, parameters: np.ndarray, groups: np.ndarray, draws: Draws, request: HessianRequest
    ) -> tuple[Sums, Curvature]:
        coefficients = self.model.coefficients
        sums, curvature = self._for_task(parameters, groups, draws, 2).curvature(
            coefficients.values(parameters), np.arange(len(groups)), draws, request
        )
        return (
            _with_impossible_groups(coefficients.sums_in(parameters, sums)),
            coefficients.curvature_in(parameters, sums, curvature, request),
        )

    def index_change(self, start: np.ndarray, end: np.ndarray, groups: np.ndarray) -> Indices:
        values = self.model.coefficients.values
        return self._without_arrays.index_change(values(start), values(end), groups)

    def dependence(self, parameters: np.ndarray) -> LatentDependence:
        return self._without_arrays.dependence(self.model.coefficients.values(parameters))

    def pilot(self, parameters: np.ndarray, groups: np.ndarray, draws: Draws) -> PilotDraws:
        """A draw with a NaN counts as impossible here. The pass that follows will report it."""
        kernel = self._for_task(parameters, groups, draws._replace(anchor=parameters), 1)
        values = self.model.coefficients.values(parameters)
        pilot = kernel.pilot(values, np.arange(len(groups)), draws)
        pilot.log_probability[~(pilot.log_probability < np.inf)] = IMPOSSIBLE
        return pilot

    @cached_property
    def _without_arrays(self) -> CompiledKernel:
        """The accumulation's kernel, for all that does not run a tape."""
        return CompiledKernel(_OneLevel(self.model, self.data), self.model.index_map)

    def _for_task(
        self, parameters: np.ndarray, groups: np.ndarray, draws: Draws, order: int
    ) -> CompiledKernel:
        """The accumulation's kernel for one call, in which these groups are numbered from zero."""
        model, (layout, rows) = self.model, self.data.nesting.of(groups)

        def arrays_of(program: GroupProgram) -> TapeArrays:
            return TapeArrays(
                tape=program.tape,
                scalars=program.scalars(parameters, self.data.table, rows),
                first_block=len(program.shared.tape.outputs),
                block_size=program.by_row.n_by_row * WIDTH,
                first_inner=layout.first_inner,
                first_row=layout.first_row,
                n_indices=model.index_map.n_indices,
                n_inputs=model.n_inputs,
                dimensions=self.dimensions,
                inner_dimensions=model.inner_dimensions,
            )

        arrays = arrays_of(model.programs[order])
        if not (size := model.inner_dimensions):
            return CompiledKernel(_OneLevel(model, self.data, arrays), model.index_map)
        counts = nesting.point_counts(draws.counts, size)
        steps = np.array([nesting.lattice_step(each, size) for each in counts.tolist()])
        proposals, reference = self._inner_proposals(groups, draws, rows, layout)
        assert model.step_search is not None
        nested = NestedArrays(
            one_level=arrays,
            step_search=arrays_of(model.step_search),
            follows_steps=size == 1 and model.inner_is_movable,
            proposals=proposals,
            reference=reference,
            keys=draws.key,
            counts=counts,
            steps=steps,
            spread=nesting.spread(size),
        )
        return CompiledKernel(_TwoLevels(model, self.data, nested), model.index_map)

    def _inner_proposals(
        self, groups: np.ndarray, draws: Draws, rows: np.ndarray, layout: nesting.Nesting
    ) -> tuple[nesting.InnerProposals, np.ndarray]:
        """The proposals, and the indices at which they hold: those at the outer proposal's centre.

        They depend on the anchor and not on the parameters, so the same sample always has the same.
        """
        model, n_indices = self.model, self.model.index_map.n_indices
        if model.mode_finder is None or not len(draws.anchor):
            sizes = layout.first_inner[-1], model.inner_dimensions, n_indices
            return nesting.InnerProposals.population(*sizes), np.zeros((len(groups), n_indices))
        reference, loadings = self._without_arrays.indices(
            model.coefficients.values(draws.anchor), groups
        )
        if len(draws.centre):
            reference += np.einsum("gj,kj->gk", draws.centre, loadings)
        proposals = model.mode_finder.proposals(
            draws.anchor, reference[:, : model.n_inputs], self.data.table, rows, layout
        )
        return proposals._replace(slopes=proposals.slopes * model.inner_is_movable), reference


@dataclass(frozen=True)
class _OneLevel(IndexModel):
    """The model as the accumulation sees it, with the arrays of one task."""

    model: LatentModel
    data: GroupedColumns
    arrays: Any = None
    stages = ModelStages(log_probability)

    def on(self, data: Any) -> Self:
        return replace(self, data=data)

    def costs(self) -> StageCosts:
        sizes, inner_groups = self.data.groups.sizes, np.diff(self.data.nesting.first_inner)
        inner = self.model.inner_dimensions
        points = nesting.point_counts(np.ones(1), inner)[0] if inner else 1
        first, second = (
            points * sizes * cost(tape.each_row)
            + points * inner_groups * (cost(tape.before) + cost(tape.after) + 2 * len(tape.outputs))
            for tape, *_ in self.model.programs[1:]
        )
        return StageCosts(first, second - first)

    def scratch_sizes(self, order: int) -> Any:
        return Slots(self.model.programs[order].tape.n_slots)

    def steepness(self, loadings: np.ndarray) -> np.ndarray:
        return lognormal_steepness(loadings, self.model.log_signs)

    def log_signs(self, n_indices: int) -> np.ndarray:
        return self.model.log_signs


class _TwoLevels(_OneLevel):
    """The same, for groups that have inner groups."""

    stages = ModelStages(nested_log_probability)

    def scratch_sizes(self, order: int) -> Any:
        assert self.model.step_search is not None
        inner, n_indices = self.model.inner_dimensions, self.model.index_map.n_indices
        size = n_indices + inner + 1
        return NestedScratch(
            slots=max(super().scratch_sizes(order).slots, self.model.step_search.tape.n_slots),
            centre=inner,
            shift=inner,
            logistic=inner,
            rates=(inner + 1) * n_indices,
            gradient=size,
            shift_hessian=size,
            first=size,
            second=packed(size, 0),
        )


def _with_impossible_groups(sums: Sums) -> Sums:
    """The sums, with a log-likelihood of −∞ for a group that is impossible at every draw."""
    sums.loglike[sums.loglike < IMPOSSIBLE / 2] = -np.inf
    return sums
