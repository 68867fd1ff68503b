"""Single draws from a group's posterior of the latents, which is proportional to P(η) φ(z).

The engine fits its proposals to the pilot draws. A model's own entry points can average anything
over the posterior with `fill_posterior_weights` (Train 2009, chapter 11).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..compiled.draws import NO_DRAW, block_count, draw_block
from ..compiled.jit import Stage, entry_point, stage
from ..compiled.lanes import WIDTH, as_rows, lane_max, lane_sum, maximum, splat, store, where
from ..compiled.layout import Draws
from ..compiled.references import refer
from ..compiled.special import exp, log
from ..likelihood.kernel import PilotDraws
from .indices import IndexMap, fill_indices, latent_gradient
from .totals import NEGLIGIBLE_LOG_WEIGHT
from .workspace import BlockRows, Workspace


def pilot_entry_point(log_probability: Stage, transform: Stage) -> Callable[..., None]:
    """Return the entry point for a model with these stages, which `ModelStages` describes."""

    def pilot_draws(
        groups: np.ndarray,
        parameters: np.ndarray,
        model: Any,
        index_map: IndexMap,
        covariates: np.ndarray,
        draws: Draws,
        workspace: Workspace,
        out: PilotDraws,
    ) -> None:
        """Write out each draw with its weight and gradients. The draws must fill their blocks.

        `groups` are positions in `model` and `covariates`. `parameters`, `draws` and `out` have a
        row for each of those.
        """
        rows, scratch = refer(as_rows(workspace.block)), refer(as_rows(workspace.model))
        memory, model, index_map = refer(workspace.block), refer(model), refer(index_map)
        draws, dimensions = refer(draws), len(index_map.is_normal)
        for i, group in enumerate(groups):
            own_parameters, own_covariates = parameters[i], covariates[group]
            for block in range(block_count(draws, i)):
                log_weight = draw_block(draws, i, block, memory, rows)
                rows.block[0] = splat(block)
                fill_indices(transform, model, own_parameters, index_map, own_covariates, rows)
                log_numerator, denominator = log_probability(model, group, 1, rows, scratch)
                latent_gradient(own_parameters, index_map, own_covariates, rows)
                start = block * WIDTH
                store(out.log_weight[i], start, log_weight)
                store(out.log_probability[i], start, log_numerator - log(denominator))
                for j in range(dimensions):
                    store(out.values[i, j], start, rows.latent[j])
                    store(out.values[i, dimensions + j], start, rows.factor_gradient[1 + j])
                for k in range(index_map.n_indices):
                    store(out.values[i, 2 * dimensions + k], start, rows.gradient[k])

    return entry_point(pilot_draws, log_probability, transform)


@stage
def fill_posterior_weights(count: int, blocks: int, rows: BlockRows) -> float:
    """Turn log(wᵣ P(ηᵣ)) into weights that sum to one, and return the group's log-likelihood.

    Both are in `rows.spare`, with an item for each of the `blocks` that its `count` draws take.
    """
    highest, weights = splat(NO_DRAW), splat(0)
    for block in range(blocks):
        highest = maximum(highest, rows.spare[block])
    offset = lane_max(highest)
    for block in range(blocks):
        log_weight = rows.spare[block] - offset
        rows.spare[block] = where(log_weight < NEGLIGIBLE_LOG_WEIGHT, 0, exp(log_weight))
        weights += rows.spare[block]
    total = lane_sum(weights)
    for block in range(blocks):
        rows.spare[block] *= 1 / total
    return offset + math.log(total / count)
