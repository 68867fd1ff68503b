"""The entry point for each group's simulated log-likelihood, score, Hessian and their errors."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..compiled.draws import NO_DRAW, block_count, draw_block, has_proposal
from ..compiled.jit import Stage, entry_point
from ..compiled.lanes import any_lane, as_rows, lane_numbers, splat, where
from ..compiled.layout import HALF, Draws
from ..compiled.references import refer
from ..compiled.special import exp
from ..likelihood.kernel import Sums
from .indices import IndexMap, fill_indices, latent_gradient
from .reparameterization import SensitivityProducts, reparameterize_gradient, reparameterize_hessian
from .totals import (
    NEGLIGIBLE_LOG_WEIGHT,
    HessianSums,
    TotalsLayout,
    add_block,
    add_hessian,
    finish_hessian,
    finish_score,
    finish_value,
    raise_offset,
)
from .workspace import Workspace

#: The offsets are raised only when a log-weight exceeds its own by this much. A larger margin
#: rescales the totals less often, and leaves them less room before they overflow.
OFFSET_MARGIN = 20.0


def likelihood_entry_point(log_probability: Stage, transform: Stage) -> Callable[..., None]:
    """Return the entry point for a model with these stages, which `ModelStages` describes."""

    def likelihood(
        groups: np.ndarray,
        parameters: np.ndarray,
        model: Any,
        index_map: IndexMap,
        covariates: np.ndarray,
        draws: Draws,
        workspace: Workspace,
        order: int,
        layouts: tuple[TotalsLayout, TotalsLayout],
        products: SensitivityProducts,
        totals: np.ndarray,
        out: Sums,
        hessians: HessianSums,
    ) -> None:
        """Fill in `out` with derivatives up to `order`, and at order 2 add to `hessians`.

        `groups` are positions in `model` and `covariates`. `parameters`, `draws`, `products` and
        `out` have a row for each of those. `layouts` are for groups without and with a proposal.
        """
        rows, scratch = refer(as_rows(workspace.block)), refer(as_rows(workspace.model))
        memory, model, index_map = refer(workspace.block), refer(model), refer(index_map)
        draws, products, out, hessians = refer(draws), refer(products), refer(out), refer(hessians)
        for i, group in enumerate(groups):
            own_parameters, own_covariates = parameters[i], covariates[group]
            reparameterized = has_proposal(draws, i)
            layout = refer(layouts[1 if reparameterized else 0])
            for item in range(len(totals)):  # a slice would call memset for each row
                totals[item, 0] = totals[item, 1] = 0
            first_offset = second_offset = NO_DRAW
            for block in range(block_count(draws, i)):
                # The draws, and the model's probability exp(log_numerator) / denominator.
                log_weight = draw_block(draws, i, block, memory, rows)
                rows.block[0] = splat(block)
                fill_indices(transform, model, own_parameters, index_map, own_covariates, rows)
                log_numerator, denominator = log_probability(model, group, order, rows, scratch)
                log_weight += log_numerator

                # Each draw's term of the likelihood, relative to its half's offset.
                in_first = lane_numbers(0) < HALF
                offset = where(in_first, first_offset, second_offset)
                if any_lane(log_weight > offset + OFFSET_MARGIN):
                    first_half = where(in_first, log_weight, NO_DRAW)
                    second_half = where(in_first, NO_DRAW, log_weight)
                    first_offset = raise_offset(first_offset, first_half, totals[:, 0])
                    second_offset = raise_offset(second_offset, second_half, totals[:, 1])
                log_weight -= where(in_first, first_offset, second_offset)
                weight = where(log_weight < NEGLIGIBLE_LOG_WEIGHT, 0, exp(log_weight) / denominator)

                if order and reparameterized:
                    latent_gradient(own_parameters, index_map, own_covariates, rows)
                    reparameterize_gradient(draws.sensitivity[i], rows)
                    if order > 1:
                        reparameterize_hessian(products, i, index_map.n_indices, rows)
                add_block(weight, layout, order, rows, totals)

            share = finish_value(i, draws.counts[i], first_offset, second_offset, totals, out)
            finish_score(i, share, layout, draws, totals, out)
            if order > 1:
                finish_hessian(i, share, hessians.jackknife, layout, draws, totals)
                add_hessian(i, len(own_parameters), layout, draws, totals, hessians)

    return entry_point(likelihood, log_probability, transform)
