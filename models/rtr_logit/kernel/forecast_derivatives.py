"""The entry point for the derivatives of forecast probabilities in the parameters.

With weights wᵣ that are in proportion to P(past | βᵣ) and sum to one, a forecast is Σᵣ wᵣ Pᵣ. If sᵣ
is the gradient of log P(past | βᵣ), the forecast's gradient is

    Σᵣ wᵣ Pᵣ (∇ log Pᵣ + sᵣ) − (Σᵣ wᵣ Pᵣ) (Σᵣ wᵣ sᵣ).

This module gives the three sums. The draws of the latents are held still. An *outcome* is an
alternative in a situation: its reference, or one of its rows (see `Panel`).
"""

from typing import NamedTuple

import numpy as np

from adaptive_rtr.accumulation.indices import IndexMap, fill_indices
from adaptive_rtr.accumulation.posterior import fill_posterior_weights
from adaptive_rtr.accumulation.workspace import BlockRows, Workspace
from adaptive_rtr.compiled.draws import block_count, draw_block
from adaptive_rtr.compiled.jit import entry_point, stage
from adaptive_rtr.compiled.lanes import Lanes, add_products, as_rows, lane_sum, splat
from adaptive_rtr.compiled.layout import Draws
from adaptive_rtr.compiled.references import refer
from adaptive_rtr.compiled.special import exp, log

from ..spec.design import Panel
from .coefficients import chain_to_indices, fill_coefficients, standard_draw
from .compiled_logit import add_gradient, fill_odds
from .compiled_nested_derivatives import add_nested_situation
from .layout import LogitArrays, Scratch
from .probability import log_probability
from .utilities import range_of


class ForecastSums(NamedTuple):
    """The sums within one class. Outcomes are the situations' references, and then their rows."""

    #: For each outcome, Σ w P.
    probability: np.ndarray
    #: For each outcome and parameter, Σ w P (∇ log P + s) over each of the two halves of the draws,
    #: as `add_products` gives it.
    gradient: np.ndarray
    #: People × parameters: Σ w s.
    score: np.ndarray
    #: The log-likelihood of each person's past choices.
    loglike: np.ndarray


@entry_point
def forecast_derivatives(
    people: np.ndarray,
    parameters: np.ndarray,
    model: LogitArrays,
    index_map: IndexMap,
    draws: Draws,
    workspace: Workspace,
    future: Panel,
    out: ForecastSums,
) -> None:
    """Add to `out`. `model` holds everybody's past choices; `future` and `out` have only `people`.

    The workspace needs a `spare` item for each block of 32 draws, to hold its weights, and one for
    each parameter, to hold s.
    """
    rows, scratch = refer(as_rows(workspace.block)), refer(as_rows(workspace.model))
    memory, model, index_map = refer(workspace.block), refer(model), refer(index_map)
    future, draws, out = refer(future), refer(draws), refer(out)
    for i, person in enumerate(people):
        blocks, traits = block_count(draws, i), model.panel.traits[person]
        for order in range(2):  # the first pass finds the weights
            for block in range(blocks):
                log_weight = draw_block(draws, i, block, memory, rows)
                fill_indices(standard_draw, model, parameters, index_map, traits, rows)
                log_numerator, denominator = log_probability(model, person, order, rows, scratch)
                if not order:
                    rows.spare[block] = log_weight + log_numerator - log(denominator)
                    continue
                weight = rows.spare[block]
                for p in range(len(parameters)):
                    gradient = rows.gradient[index_map.index_of[p]]
                    rows.spare[blocks + p] = gradient * rows.factor[index_map.factor_of[p]]
                    out.score[i, p] += lane_sum(weight * rows.spare[blocks + p])
                own_traits = future.traits[i]
                fill_indices(standard_draw, model, parameters, index_map, own_traits, rows)
                fill_coefficients(model, rows, scratch)
                for t in range(future.first_situation[i], future.first_situation[i + 1]):
                    _add_situation(weight, t, blocks, model, index_map, future, rows, scratch, out)
            if not order:
                out.loglike[i] = fill_posterior_weights(draws.counts[i], blocks, rows)


@stage
def _add_situation(
    weight: Lanes,
    situation: int,
    first_score: int,
    model: LogitArrays,
    index_map: IndexMap,
    future: Panel,
    rows: BlockRows,
    scratch: Scratch,
    out: ForecastSums,
) -> None:
    """Add a block's terms for each outcome. The scores s start at `rows.spare[first_score]`."""
    size, n_situations = len(index_map.index_of), len(future.first_row) - 1
    first, last = future.first_row[situation], future.first_row[situation + 1]
    inverse = splat(1)
    for place in range(last - first + 1):
        probability, inverse = _outcome(
            future, situation, place, len(model.link), inverse, rows, scratch
        )
        chain_to_indices(model, 1, rows, scratch)
        outcome = n_situations + first + place - 1 if place else situation
        weighted = weight * probability
        out.probability[outcome] += lane_sum(weighted)
        for p in range(size):
            own = rows.gradient[index_map.index_of[p]] * rows.factor[index_map.factor_of[p]]
            score = own + rows.spare[first_score + p]
            add_products(out.gradient, outcome * size + p, weighted, score)


@stage
def _outcome(
    panel: Panel,
    situation: int,
    place: int,
    count: int,
    inverse: Lanes,
    rows: BlockRows,
    scratch: Scratch,
) -> tuple[Lanes, Lanes]:
    """Return an outcome's probability, and put the gradient in β of its log in `rows.gradient`.

    `place` is 0 for the situation's reference, and then counts its rows. The reference must come
    first. It leaves what the rows share in `scratch`, and returns the `inverse` of the denominator.
    """
    row = panel.first_row[situation] + place - 1
    for k in range(count):
        rows.gradient[k] = splat(0)
    tree = panel.tree
    if tree.leaves:
        leaf = tree.leaf[row] if place else tree.reference[situation]
        found = add_nested_situation(panel, tree, situation, leaf, 1.0, count, 1, rows, scratch)
        return exp(found), inverse
    if not place:
        odds, denominator, _ = fill_odds(panel, situation, scratch)
        inverse = 1 / denominator
        add_gradient(panel, situation, inverse, rows, scratch)
        for k in range(count):
            scratch.mean_attribute[k] = -rows.gradient[k]
        return odds * inverse, inverse
    for k in range(count):
        rows.gradient[k] -= scratch.mean_attribute[k]
    start, end = range_of(panel.first_entry, row)
    for entry in range(start, end):
        rows.gradient[panel.column[entry]] += panel.value[entry]
    return scratch.by_row[place - 1] * inverse, inverse
