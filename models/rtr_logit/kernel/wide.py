"""The kernel of a mixed logit with many fixed columns, which its draws never see.

The fixed columns reach a person only through the utility that they add to each of that person's
rows. So the compiled kernel gets local parameters: those that are not fixed coefficients, and an
offset for each row. They are J θ, for a matrix J that differs between people. Once a person, matrix
products turn the local score s and Hessian H into Jᵀs and JᵀHJ.

The probability itself is that of `mixed`, in which an offset is the coefficient of a row's dummy.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np

from adaptive_rtr.accumulation.kernel import CompiledKernel
from adaptive_rtr.compiled.lanes import WIDTH
from adaptive_rtr.compiled.layout import Draws
from adaptive_rtr.likelihood.kernel import (
    Curvature,
    HessianRequest,
    Indices,
    LatentDependence,
    PilotDraws,
    Sums,
)
from adaptive_rtr.tables.ranges import offsets

from ..spec.design import Design, Panel, sparse_rows
from ..spec.distributions import IDENTITY
from ..spec.specification import Mixing
from .layout import index_map_of
from .mixed import LogitIndexModel

#: The most rows that a person may have, since the memory grows with the square of that number.
MAX_ROWS = 500


def fixed_parameters(mixing: Mixing) -> np.ndarray:
    """Return whether each parameter is a whole coefficient by itself, other than the scale."""
    has_one_parameter = np.bincount(mixing.coefficient) == 1
    has_one_parameter[0] &= not mixing.scaled
    is_fixed = has_one_parameter & (mixing.link == IDENTITY)
    return is_fixed[mixing.coefficient] & (mixing.factor == 0)


def is_wide(design: Design, mixing: Mixing) -> bool:
    """Return whether a draw's Hessian costs much less in offsets than in the fixed columns."""
    if design.tree is not None or mixing.outside:
        return False
    rows, columns = design.rows_per_person.max(), fixed_parameters(mixing).sum()
    in_offsets = (4 + len(mixing.shape)) * rows**2 * design.n_people
    in_columns = (len(design.references) + len(design.others)) * columns**2
    return bool(rows <= MAX_ROWS and 2 * in_offsets < in_columns)


@dataclass(frozen=True)
class _OffsetModel(LogitIndexModel):
    """The logit in the local parameters, with a dummy for each row in place of some columns."""

    fixed_columns: np.ndarray

    @cached_property
    def panel(self) -> Panel:
        """Each row gets a one in a last column, which is then renumbered as that row's dummy."""
        design, rows = self.data, self.data.rows_per_person
        kept = np.delete(design.differences, self.fixed_columns, axis=1)
        first_entry, shared, value = sparse_rows(np.c_[kept, np.ones(len(kept))])
        column = shared.copy()
        row_within_person = np.arange(len(kept)) - np.repeat(offsets(rows)[:-1], rows)
        column[first_entry[1:] - 1] = kept.shape[1] + row_within_person
        return design.with_entries(first_entry, column, value)


@dataclass(frozen=True)
class WideKernel:
    """A `LatentKernel` in the model's parameters. That protocol describes the methods."""

    #: The kernel in the local parameters.
    local: CompiledKernel
    #: Whether each of the model's parameters is a fixed coefficient, and the columns of those.
    is_fixed: np.ndarray
    fixed_columns: np.ndarray

    @classmethod
    def build(cls, design: Design, mixing: Mixing) -> Self:
        is_fixed = fixed_parameters(mixing)
        kept, coefficient = np.unique(mixing.coefficient[~is_fixed], return_inverse=True)
        rows = np.arange(design.rows_per_person.max())
        local = mixing._replace(
            coefficient=np.concatenate([coefficient, len(kept) + rows]),
            factor=np.concatenate([mixing.factor[~is_fixed], np.zeros_like(rows)]),
            link=np.concatenate([mixing.link[kept], np.full_like(rows, IDENTITY)]),
        )
        columns = mixing.coefficient[is_fixed]
        kernel = CompiledKernel(_OffsetModel(design, local, columns), index_map_of(local))
        return cls(kernel, is_fixed, columns)

    @property
    def data(self) -> Design:
        return cast(Design, self.local.data)

    def on(self, data: Design) -> Self:
        return replace(self, local=self.local.on(data))

    @property
    def dimensions(self) -> int:
        return self.local.dimensions

    def cost(self, order: int) -> np.ndarray:
        """Return each person's cost per draw. One block of draws shares the products with J."""
        size = len(self.is_fixed)
        products = self._local_size * size * (size if order > 1 else 20)
        return self.local.cost(order) + products / WIDTH

    def sums(self, parameters: np.ndarray, groups: np.ndarray, draws: Draws, order: int) -> Sums:
        sums = self.local.sums(self._local_parameters(parameters, groups), groups, draws, order)
        return _with_model_scores(sums, self._jacobian(groups)) if order else sums

    def curvature(
        self, parameters: np.ndarray, groups: np.ndarray, draws: Draws, request: HessianRequest
    ) -> tuple[Sums, Curvature]:
        local, jacobian = self._local_parameters(parameters, groups), self._jacobian(groups)
        slots = np.arange(len(groups))  # one for each person, since each has their own J
        sums, by_person = self.local.hessians_by_slot(local, groups, draws, request, slots)
        hessians, errors = by_person[:, 0], by_person[:, 1]

        def total(matrices: np.ndarray, people: slice) -> np.ndarray:
            """Return the sum of JᵀHJ over some of the people."""
            right = matrices[people] @ jacobian[people]
            return np.tensordot(jacobian[people], right, axes=([0, 1], [0, 1]))

        parts = request.parts
        by_part = np.array([total(errors, slice(part, None, parts)) for part in range(parts)])
        return _with_model_scores(sums, jacobian), Curvature(total(hessians, slice(None)), by_part)

    def index_change(self, start: np.ndarray, end: np.ndarray, groups: np.ndarray) -> Indices:
        return self.local.indices(self._local_parameters(end - start, groups), groups)

    def rewired(self, sources: np.ndarray) -> Self:
        local_position = np.cumsum(~self.is_fixed) - 1
        return replace(self, local=self.local.rewired(local_position[sources[~self.is_fixed]]))

    def dependence(self, parameters: np.ndarray) -> LatentDependence:
        first_person = np.zeros(1, int)  # the loadings are the same for everyone
        return self.local.dependence(self._local_parameters(parameters, first_person)[0])

    def pilot(self, parameters: np.ndarray, groups: np.ndarray, draws: Draws) -> PilotDraws:
        return self.local.pilot(self._local_parameters(parameters, groups), groups, draws)

    @property
    def _local_size(self) -> int:
        return len(self.local.index_map.index_of)

    def _local_parameters(self, parameters: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """Return J θ, as people × local parameters."""
        shared = np.tile(parameters[~self.is_fixed], (len(groups), 1))
        return np.c_[shared, self._fixed_attributes[groups] @ parameters[self.is_fixed]]

    def _jacobian(self, groups: np.ndarray) -> np.ndarray:
        """Return J, as people × local parameters × the model's parameters."""
        shared = np.flatnonzero(~self.is_fixed)
        jacobian = np.zeros((len(groups), self._local_size, len(self.is_fixed)))
        jacobian[:, np.arange(len(shared)), shared] = 1
        jacobian[:, len(shared) :, self.is_fixed] = self._fixed_attributes[groups]
        return jacobian

    @cached_property
    def _fixed_attributes(self) -> np.ndarray:
        """People × rows × fixed columns, with zeros beyond a person's last row."""
        counts, most = self.data.rows_per_person, self._local_size - (~self.is_fixed).sum()
        attributes = np.zeros((len(counts), most, len(self.fixed_columns)))
        attributes[np.arange(most) < counts[:, None]] = self.data.differences[:, self.fixed_columns]
        return attributes


def _with_model_scores(sums: Sums, jacobian: np.ndarray) -> Sums:
    """Return the sums with their local scores, and the errors of those, multiplied by Jᵀ."""
    score, error = (np.stack([sums.score, sums.score_error], axis=1) @ jacobian).swapaxes(0, 1)
    return sums._replace(score=score, score_error=error)
