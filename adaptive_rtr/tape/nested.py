"""The integral over the latents of inner groups, which `likelihood/nesting.py` describes.

The tape's variables are the indices η and then the inner latents w. For each inner group, the stage
takes the posterior means over w of their gradient g and of H + ggᵀ. Since w moves with η at the
rates C, the total derivatives are then Tᵀg and Tᵀ(H + Var g)T, with T = [I; C]. Where the
lattice's shift moves with η too (`steps.py`), it is one more variable, with its own row of T.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ..compiled.jit import stage
from ..compiled.lanes import Lanes, any_lane, floor, lane_max, maximum, minimum, splat, where
from ..compiled.packing import packed, unpack
from ..compiled.special import exp, log
from ..compiled.uniforms import hashed, random_uniforms
from ..graph.derivatives import gradient, hessian
from ..graph.nodes import Node
from ..likelihood.nesting import (
    InnerDerivatives,
    InnerProposals,
    Nesting,
    fit_inner_proposals,
)
from ..tables.ranges import owners
from .rowwise import RowTape
from .stages import FIRST_INPUT, IMPOSSIBLE, NEGLIGIBLE, TapeArrays, run_on_group, run_outer_part
from .steps import find_step, follow_step, shift_derivatives

#: A point keeps this far from the ends of the unit interval, where w is infinite.
EDGE = 1e-12


class NestedArrays(NamedTuple):
    """What the stage reads, for the groups of one task."""

    #: The tape and its data, as for one level.
    one_level: TapeArrays
    #: The same for `LatentModel.step_search`, and whether to use it.
    step_search: TapeArrays
    follows_steps: bool
    proposals: InnerProposals
    #: For each group, the indices η₀ at which `proposals` were fitted.
    reference: np.ndarray
    #: For each group: the seed of the shifts, the number of points, and the `lattice_step`.
    keys: np.ndarray
    counts: np.ndarray
    steps: np.ndarray
    spread: float


class NestedScratch(NamedTuple):
    """The stage's `Rows`; in Python, the number of items in each."""

    slots: Any
    #: For each inner latent: the proposal's centre, the lattice's shift, and the logistic t.
    centre: Any
    shift: Any
    logistic: Any
    #: The rows of T below the identity.
    rates: Any
    #: One point's g, and the row of its H for the shift.
    gradient: Any
    shift_hessian: Any
    #: The weighted sums of g and of H + ggᵀ over the points.
    first: Any
    second: Any


@dataclass(frozen=True)
class ModeFinder:
    """The tapes from which inner groups' proposals are fitted. They give each row's derivatives."""

    #: The value, with the gradient and the Hessian in w.
    in_latents: RowTape
    #: The derivatives of that gradient in the indices.
    crossed: RowTape
    dimensions: int

    @classmethod
    def of(
        cls,
        loglike: Node,
        inputs: Sequence[Node],
        indices: Sequence[Node],
        inner: Sequence[Node],
        n_parameters: int,
    ) -> Self:
        first = gradient(loglike, inner)
        crossed = [node for each in first for node in gradient(each, indices)]
        return cls(
            RowTape.of([loglike, *first, *hessian(first, inner)], n_parameters, given=inputs),
            RowTape.of(crossed, n_parameters, given=inputs),
            len(inner),
        )

    def proposals(
        self,
        parameters: np.ndarray,
        indices: np.ndarray,
        table: np.ndarray,
        rows: np.ndarray,
        nesting: Nesting,
    ) -> InnerProposals:
        """Return the proposals at some parameters, given each group's indices with latents."""
        inner_of_row, size = owners(nesting.first_row), self.dimensions
        indices_by_row = indices[owners(nesting.first_inner)[inner_of_row]].T

        def summed(tape: RowTape, w: np.ndarray) -> np.ndarray:
            given = np.vstack([indices_by_row, w[inner_of_row].T])
            by_row = tape(parameters, table, rows, given)[0]
            return np.add.reduceat(by_row, nesting.first_row[:-1], axis=1).T

        def derivatives(w: np.ndarray) -> InnerDerivatives:
            value, first, second = np.split(summed(self.in_latents, w), [1, 1 + size], axis=1)
            return InnerDerivatives(value[:, 0], first, unpack(second, size))

        def crossed(w: np.ndarray) -> np.ndarray:
            return summed(self.crossed, w).reshape(len(w), size, -1)

        return fit_inner_proposals(derivatives, crossed, nesting.first_inner[-1], size)


@stage
def nested_log_probability(
    model: Any, group: int, order: int, rows: Any, scratch: Any
) -> tuple[Lanes, Lanes]:
    """The stage that `ModelStages` describes, for a group that has inner groups."""
    arrays, n_indices = model.one_level, model.one_level.n_indices
    for k in range(arrays.n_inputs):
        scratch.slots[FIRST_INPUT + k] = rows.indices[k]
    for k in range(n_indices if order else 0):
        rows.gradient[k] = splat(0)
    for item in range(packed(n_indices, 0) if order > 1 else 0):
        rows.hessian[item] = splat(0)

    # The block's own seed. Its counter is negative, since the outer draws use the others.
    total, key = splat(0), hashed(model.keys[group], -2 - int(lane_max(rows.block[0])))
    for inner in range(arrays.first_inner[group], arrays.first_inner[group + 1]):
        own_key = hashed(key, inner - arrays.first_inner[group])
        for j in range(arrays.inner_dimensions):
            centre = splat(model.proposals.centre[inner, j])
            for k in range(n_indices):
                change = rows.indices[k] - model.reference[group, k]
                centre += model.proposals.slopes[inner, j, k] * change
                scratch.rates[j * n_indices + k] = splat(model.proposals.slopes[inner, j, k])
            scratch.centre[j], scratch.shift[j] = centre, random_uniforms(hashed(own_key, j))
        step = splat(0)
        if model.follows_steps and model.proposals.is_population[inner]:
            step = find_step(model, group, inner, rows.latent, scratch)
            scratch.shift[0] += step
        has_step = order > 0 and any_lane(step > 0)
        total += _integrate(model, group, inner, order, has_step, rows, scratch)
        if has_step:
            follow_step(model, inner, step, order, rows.latent, scratch)
        if order:
            _add_derivatives(n_indices, arrays.inner_dimensions, has_step, order, rows, scratch)
    return total, splat(1)


@stage
def _integrate(
    model: Any, group: int, inner: int, order: int, has_step: bool, rows: Any, scratch: Any
) -> Lanes:
    """Return an inner group's log-likelihood, and leave its posterior means in `scratch`."""
    arrays, outputs = model.one_level, model.one_level.tape.outputs
    n_indices, size = arrays.n_indices, arrays.n_indices + arrays.inner_dimensions
    n_first = size + has_step if order else 0
    n_second = packed(n_first, 0) if order > 1 else 0
    for k in range(n_first):
        scratch.first[k] = splat(0)
    for item in range(n_second):
        scratch.second[item] = splat(0)

    # The sums are kept relative to the largest log-weight so far, in each lane.
    offset, total = splat(2 * IMPOSSIBLE), splat(0)
    run_outer_part(arrays, inner, scratch.slots)
    for point in range(model.counts[group]):
        log_weight, u = _place_point(model, group, inner, point, scratch)
        log_weight += run_on_group(arrays, inner, rows.latent, scratch.slots)
        gain = log_weight - offset
        smaller = where(maximum(gain, -gain) > NEGLIGIBLE, 0, exp(-maximum(gain, -gain)))
        kept, weight = where(gain > 0, smaller, 1), where(gain > 0, 1, smaller)
        offset, total = maximum(offset, log_weight), kept * total + weight
        for k in range(n_first):
            if k == size:
                slope = shift_derivatives(model, u, order, scratch, True)
            else:
                slope = scratch.slots[outputs[1 + k]]
            if n_indices <= k < size:  # the normal density of w has derivatives too
                slope -= scratch.slots[FIRST_INPUT + arrays.n_inputs + k - n_indices]
            scratch.gradient[k], scratch.first[k] = slope, kept * scratch.first[k] + weight * slope
            for j in range(k + 1 if order > 1 else 0):
                item = packed(k, j)
                if k == size:
                    entry = scratch.shift_hessian[j]
                else:
                    entry = scratch.slots[outputs[1 + size + item]]
                entry += slope * scratch.gradient[j]
                scratch.second[item] = kept * scratch.second[item] + weight * entry

    inverse = 1 / total
    for k in range(n_first):
        scratch.first[k] *= inverse
    for item in range(n_second):
        scratch.second[item] *= inverse
    return offset + log(total) + (0 * total - math.log(model.counts[group]))  # NaN stays NaN


@stage
def _place_point(
    model: Any, group: int, inner: int, point: int, scratch: Any
) -> tuple[Lanes, Lanes]:
    """Put one lattice point's w among the tape's inputs.

    Return its log importance weight, and its last coordinate in the unit cube.
    """
    arrays, proposals = model.one_level, model.proposals
    jacobian, log_weight, u = splat(1), splat(proposals.log_volume[inner]), splat(0)
    for j in range(arrays.inner_dimensions):
        u = scratch.shift[j] + point * model.steps[group, j]
        u = minimum(maximum(u - floor(u), splat(EDGE)), splat(1 - EDGE))
        odds_against = 1 / u - 1
        scratch.logistic[j] = -model.spread * log(odds_against)
        jacobian *= model.spread / math.sqrt(2 * math.pi) / (u - u * u)
    for j in range(arrays.inner_dimensions):
        latent = scratch.centre[j]
        for i in range(arrays.inner_dimensions):
            latent += proposals.root[inner, j, i] * scratch.logistic[i]
        scratch.slots[FIRST_INPUT + arrays.n_inputs + j] = latent
        log_weight -= 0.5 * latent * latent
    return log_weight + log(jacobian), u


@stage
def _add_derivatives(
    n_indices: int, dimensions: int, has_step: bool, order: int, rows: Any, scratch: Any
) -> None:
    """Add an inner group's total derivatives in the indices to those of its group."""
    first, second, rates = scratch.first, scratch.second, scratch.rates
    n_moving = dimensions + has_step
    for k in range(n_indices):
        slope = first[k]
        for j in range(n_moving):
            slope += rates[j * n_indices + k] * first[n_indices + j]
        rows.gradient[k] += slope
    if order < 2:
        return

    for k in range(n_indices + n_moving):
        for j in range(k + 1):
            is_density = k == j and n_indices <= k < n_indices + dimensions
            second[packed(k, j)] -= first[k] * first[j] + (1.0 if is_density else 0.0)
    # With M = H_wη + H_ww C / 2, the total is H_ηη + CᵀM + MᵀC. M takes the place of H_wη.
    for j in range(n_moving):
        for k in range(n_indices):
            for i in range(n_moving):
                pair = packed(n_indices + max(i, j), n_indices + min(i, j))
                second[packed(n_indices + j, k)] += 0.5 * rates[i * n_indices + k] * second[pair]
    for k in range(n_indices):
        for m in range(k + 1):
            entry = second[packed(k, m)]
            for j in range(n_moving):
                entry += rates[j * n_indices + k] * second[packed(n_indices + j, m)]
                entry += rates[j * n_indices + m] * second[packed(n_indices + j, k)]
            rows.hessian[packed(k, m)] += entry
