"""The entry point that averages coefficients and probabilities over each person's posterior.

Given a person's past choices, the posterior mean of any function f of their coefficients is

    Σᵣ wᵣ P(past | βᵣ) f(βᵣ) / Σᵣ wᵣ P(past | βᵣ),

over draws βᵣ with importance weights wᵣ (Train 2009, chapter 11). With no past choices, it is the
mean over the population.
"""

from typing import NamedTuple

import numpy as np

from adaptive_rtr.accumulation.indices import IndexMap, fill_indices
from adaptive_rtr.accumulation.posterior import fill_posterior_weights
from adaptive_rtr.accumulation.workspace import Workspace
from adaptive_rtr.compiled.draws import block_count, draw_block
from adaptive_rtr.compiled.jit import entry_point, stage
from adaptive_rtr.compiled.lanes import Lanes, as_rows, lane_sum
from adaptive_rtr.compiled.layout import Draws
from adaptive_rtr.compiled.references import refer
from adaptive_rtr.compiled.special import log

from ..spec.design import Panel
from .coefficients import fill_coefficients, standard_draw
from .layout import LogitArrays, Scratch
from .probability import fill_probabilities, log_probability


class PosteriorMeans(NamedTuple):
    """Posterior means within one class."""

    #: People × coefficients. In willingness-to-pay space, they are not multiplied by the scale.
    mean: np.ndarray
    mean_square: np.ndarray
    #: For each row, and for each situation's reference, of the situations to be predicted.
    probability: np.ndarray
    reference_probability: np.ndarray
    #: The log-likelihood of each person's past choices.
    loglike: np.ndarray


@entry_point
def prediction(
    people: np.ndarray,
    parameters: np.ndarray,
    model: LogitArrays,
    index_map: IndexMap,
    draws: Draws,
    workspace: Workspace,
    future: Panel,
    out: PosteriorMeans,
) -> None:
    """Add each person's posterior means to `out`. `model` holds the past choices.

    The workspace needs a spare item for each block of draws.
    """
    rows, scratch = refer(as_rows(workspace.block)), refer(as_rows(workspace.model))
    memory, model, index_map = refer(workspace.block), refer(model), refer(index_map)
    future, draws, out, count = refer(future), refer(draws), refer(out), len(model.link)
    for i, person in enumerate(people):
        blocks = block_count(draws, i)
        # Draws are not stored, so they are made twice: to weigh them, and then to forecast. One
        # loop serves both passes, so that the code that makes them is compiled only once.
        for is_forecasting in range(2):
            traits = future.traits[person] if is_forecasting else model.panel.traits[person]
            for block in range(blocks):
                log_weight = draw_block(draws, i, block, memory, rows)
                fill_indices(standard_draw, model, parameters, index_map, traits, rows)
                if is_forecasting:
                    fill_coefficients(model, rows, scratch)
                    _add_forecast(rows.spare[block], person, count, future, scratch, out)
                else:
                    log_numerator, denominator = log_probability(model, person, 0, rows, scratch)
                    rows.spare[block] = log_weight + log_numerator - log(denominator)
            if not is_forecasting:
                out.loglike[person] = fill_posterior_weights(draws.counts[i], blocks, rows)


@stage
def _add_forecast(
    weight: Lanes, person: int, count: int, future: Panel, scratch: Scratch, out: PosteriorMeans
) -> None:
    """Add a block's weighted moments of `count` coefficients, and its weighted probabilities."""
    for k in range(count):
        weighted = weight * scratch.link_value[k]
        out.mean[person, k] += lane_sum(weighted)
        out.mean_square[person, k] += lane_sum(weighted * scratch.link_value[k])
    for t in range(future.first_situation[person], future.first_situation[person + 1]):
        reference, denominator = fill_probabilities(future, t, scratch)
        multiplier, first = weight / denominator, future.first_row[t]
        out.reference_probability[t] += lane_sum(multiplier * reference)
        for row in range(first, future.first_row[t + 1]):
            out.probability[row] += lane_sum(multiplier * scratch.by_row[row - first])
