"""The user's function as a kernel of the likelihood engine, with derivatives by differences.

Nothing is known of how the latents enter the function. So its indices are the parameters
themselves, with no loadings, and its draws can shift with the parameters but not stretch.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..compiled.lanes import WIDTH
from ..compiled.latents import latents
from ..compiled.layout import Draws
from ..core.bounds import Box
from ..core.status import NotFinite
from ..likelihood.kernel import (
    Curvature,
    HessianRequest,
    Indices,
    LatentDependence,
    PilotDraws,
    Sums,
)
from ..likelihood.matrices import spectrum
from .differences import HESSIAN_STEP, Block
from .functions import UserFunctions
from .inner_integral import InnerIntegral
from .table import Table

#: The multiply-adds that a row's draw counts as, whatever the derivatives. More of those make more
#: calls and not larger ones, and each call must stay large enough for NumPy to be quick.
ROW_DRAW_COST = 2000
#: The most numbers in a block's Hessians, which bounds its memory.
LARGEST_BLOCK = 2**22
#: Second differences are lengthened by up to this factor where curvature is faint. With longer
#: ones, a curved ridge would seem to have curvature along it.
MOST_STRETCH = 50.0
#: Second differences need this many of their steps as room within the bounds.
STEPS_OF_ROOM = 4


@dataclass(frozen=True)
class DifferencedKernel:
    """A `LatentKernel` that calls the user's function, a block of groups at a time."""

    functions: UserFunctions
    data: Table
    dimensions: int
    bounds: Box
    scales: np.ndarray
    #: A matrix, in scaled parameters, that lengthens second differences where curvature is faint.
    stretch: np.ndarray
    inner_dimensions: int = 0

    def on(self, data: Table) -> Self:
        return replace(self, data=data)

    def with_steps_for(self, hessian: np.ndarray, estimated: np.ndarray) -> Self:
        """Return the kernel with longer second differences where this Hessian is nearly singular.

        Otherwise round-off would swamp the curvature between nearly collinear columns.
        """
        values, vectors, roots = spectrum(hessian, estimated)
        lengths = np.abs(values).clip(MOST_STRETCH**-2, 1) ** -0.5
        scaled_roots, stretch = roots * self.scales[estimated], np.eye(len(estimated))
        stretch[np.ix_(estimated, estimated)] = (
            vectors * lengths @ vectors.T * scaled_roots / scaled_roots[:, None]
        )
        return replace(self, stretch=stretch)

    def cost(self, order: int) -> np.ndarray:
        return self.data.sizes * (ROW_DRAW_COST if self.dimensions else ROW_DRAW_COST / WIDTH)

    def index_change(self, start: np.ndarray, end: np.ndarray, groups: np.ndarray) -> Indices:
        return Indices(np.tile(end - start, (len(groups), 1)), self.dependence(end).loadings)

    def dependence(self, parameters: np.ndarray) -> LatentDependence:
        return LatentDependence(
            movable=np.ones(self.dimensions, dtype=bool),
            loadings=np.zeros((len(parameters), self.dimensions)),
            steepness=np.zeros(len(parameters)),
            log_signs=np.zeros(len(parameters)),
        )

    def sums(self, parameters: np.ndarray, groups: np.ndarray, draws: Draws, order: int) -> Sums:
        out = Sums.empty(len(groups), len(parameters) * order)
        for members, block in self.blocks(parameters, groups, draws):
            scores = block.scores() if order else np.zeros((*block.loglikes.shape, 0))
            self._fill(out, members, block, draws, scores)
        return out

    def curvature(
        self, parameters: np.ndarray, groups: np.ndarray, draws: Draws, request: HessianRequest
    ) -> tuple[Sums, Curvature]:
        size = len(parameters)
        out, hessian = Sums.empty(len(groups), size), np.zeros((size, size))
        errors = np.zeros((request.parts * bool(self.dimensions), size, size))
        for members, block in self.blocks(parameters, groups, draws):
            scores, hessians = block.scores_and_hessians()
            self._fill(out, members, block, draws, scores)
            whole, *halves = hessians.swapaxes(0, 1) * request.weights[members, None, None]
            if halves:
                whole += request.jackknife * (whole - 0.5 * (halves[0] + halves[1]))
                np.add.at(errors, members % request.parts, 0.5 * (halves[0] - halves[1]))
            hessian += whole.sum(axis=0)
        return out, Curvature(hessian, errors)

    def pilot(self, parameters: np.ndarray, groups: np.ndarray, draws: Draws) -> PilotDraws:
        parts = []
        for _, block in self.blocks(parameters, groups, draws._replace(anchor=parameters)):
            if fault := _first_fault(block):
                raise NotFinite(f"{fault}; mend that, or start where it is finite")
            z = block.z
            gradients = block.latent_gradients(parameters, z), block.draw_scores(parameters, z)
            values = np.nan_to_num(np.hstack([z.swapaxes(0, 1), *gradients]), posinf=0, neginf=0)
            parts.append((block.log_weight, block.log_probability_here, values))
        return PilotDraws._make(map(np.concatenate, zip(*parts, strict=True)))

    def fault(self, parameters: np.ndarray, group: np.ndarray, draws: Draws) -> str | None:
        """Return why one group's likelihood is not a positive number, or None if it is."""
        return _first_fault(next(self.blocks(parameters, group, draws))[1])

    def blocks(
        self, parameters: np.ndarray, groups: np.ndarray, draws: Draws
    ) -> Iterator[tuple[np.ndarray, Block]]:
        """Yield blocks of groups with equal numbers of draws, each with its places in `groups`."""
        size, dimensions, table = len(parameters), self.dimensions, self.data
        signed_scales, axes = self._directions(parameters)
        for count in np.unique(draws.counts):
            alike = np.flatnonzero(draws.counts == count)
            for members in np.array_split(alike, 1 + len(alike) * size**2 // LARGEST_BLOCK):
                z, log_weight = np.zeros((0, len(members), 1)), np.zeros((len(members), 1))
                if dimensions:
                    z, log_weight = latents(draws, members, dimensions)
                sensitivity = np.zeros((len(members), dimensions, size))
                if len(draws.sensitivity):
                    sensitivity = draws.sensitivity[members, :, :size]
                block = Block(
                    functions=self.functions,
                    parameters=parameters,
                    signed_scales=signed_scales,
                    axes=axes,
                    rows=table.rows_of(groups[members]),
                    sizes=table.sizes[groups[members]],
                    z=z,
                    log_weight=log_weight,
                    sensitivity=sensitivity,
                    inner=self._inner_integral(groups, members, draws),
                )
                yield members, block

    def _inner_integral(
        self, groups: np.ndarray, members: np.ndarray, draws: Draws
    ) -> InnerIntegral | None:
        if not self.inner_dimensions:
            return None
        integral = InnerIntegral.from_population(
            self.functions,
            self.data,
            groups[members],
            draws.key[members],
            draws.counts[members[0]],
            (self.dimensions, self.inner_dimensions),
        )
        if not len(draws.anchor):
            return integral
        centre = draws.centre[members] if len(draws.centre) else integral.centre
        return integral.fitted(draws.anchor, centre, self._directions(draws.anchor)[0])

    def _directions(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A block's signed scales and axes. A parameter near a bound moves alone, away from it."""
        above, below = self.bounds.upper - parameters, parameters - self.bounds.lower
        reach = STEPS_OF_ROOM * HESSIAN_STEP * self.scales * np.abs(self.stretch).max(axis=1)
        has_room = np.minimum(above, below) > reach
        largest = np.maximum(above, below) / (STEPS_OF_ROOM * HESSIAN_STEP)
        signed = np.minimum(self.scales, largest) * np.where(has_room | (above >= below), 1, -1)
        stretch = np.where(np.outer(has_room, has_room), self.stretch, np.eye(len(has_room)))
        return signed, signed[:, None] * stretch

    def _fill(
        self, out: Sums, members: np.ndarray, block: Block, draws: Draws, scores: np.ndarray
    ) -> None:
        """Write a block's sums into its members' rows of `out`."""
        logs, weights, count = block.loglikes, block.weights, draws.counts[members]
        sums = Sums.exact(block.log_offset[:, 0] + logs[:, 0], scores[:, 0])
        if self.dimensions:
            sums = Sums(
                loglike=sums.loglike - np.log(count),
                first_share=np.exp(logs[:, 1] - logs[:, 0]),
                efficiency=weights.sum(axis=1) ** 2 / np.vecdot(weights, weights) / count,
                score=sums.score,
                score_error=0.5 * (scores[:, 1] - scores[:, 2]),
            )
        for whole, part in zip(out, sums, strict=True):
            whole[members] = part


def _first_fault(block: Block) -> str | None:
    """Why the first group without a positive likelihood has none, if there is such a group."""
    broken = np.flatnonzero(~np.isfinite(block.log_offset))
    return block.fault(broken[0]) if len(broken) else None
