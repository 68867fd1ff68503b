"""The log-sum, which is the utility that a person expects from the best alternative on offer.

A change in log Σⱼ exp(Vⱼ), divided by the marginal utility of money, is the change in consumer
surplus (Small and Rosen 1981; Train 2009, chapter 3). This module gives both for each draw.
"""

from typing import NamedTuple

import numpy as np

from adaptive_rtr.accumulation.indices import IndexMap, fill_indices
from adaptive_rtr.accumulation.workspace import Workspace
from adaptive_rtr.compiled.draws import block_count, draw_block
from adaptive_rtr.compiled.jit import entry_point
from adaptive_rtr.compiled.lanes import WIDTH, as_rows, splat, store
from adaptive_rtr.compiled.layout import Draws
from adaptive_rtr.compiled.references import refer

from ..spec.design import Panel
from ..spec.specification import Mixing
from .coefficients import fill_coefficients, standard_draw
from .layout import LogitArrays, index_map_of
from .probability import log_sum


class ChoiceSets(NamedTuple):
    """The alternatives on offer in each of some people's situations."""

    panel: Panel
    #: People × coefficients: the sum of the references' attributes, from which rows are measured.
    reference_attributes: np.ndarray


def surplus(
    people: np.ndarray,
    parameters: np.ndarray,
    mixing: Mixing,
    choice_sets: ChoiceSets,
    money: np.ndarray,
    draws: Draws,
    workspace: Workspace,
    out: np.ndarray,
) -> None:
    """Fill in these people's rows of `out`, which is 2 × all people × draws.

    `out[0]` gets the sum of a person's log-sums over their situations, and `out[1]` their marginal
    utility of money, `money[person]` · β. The draws must be Sobol points that fill their blocks.
    """
    model, index_map = LogitArrays.of(choice_sets.panel, mixing), index_map_of(mixing)
    log_sums(
        people,
        parameters,
        model,
        index_map,
        choice_sets.reference_attributes,
        money,
        draws,
        workspace,
        out,
    )


@entry_point
def log_sums(
    people: np.ndarray,
    parameters: np.ndarray,
    model: LogitArrays,
    index_map: IndexMap,
    reference_attributes: np.ndarray,
    money: np.ndarray,
    draws: Draws,
    workspace: Workspace,
    out: np.ndarray,
) -> None:
    """The compiled part of `surplus`."""
    rows, scratch = refer(as_rows(workspace.block)), refer(as_rows(workspace.model))
    memory, model, index_map = refer(workspace.block), refer(model), refer(index_map)
    panel, draws = model.panel, refer(draws)
    for i, person in enumerate(people):
        traits = panel.traits[person]
        for block in range(block_count(draws, i)):
            draw_block(draws, i, block, memory, rows)
            fill_indices(standard_draw, model, parameters, index_map, traits, rows)
            fill_coefficients(model, rows, scratch)
            utility = marginal_utility = splat(0)
            for k in range(len(model.link)):
                utility += reference_attributes[person, k] * scratch.beta[k]
                marginal_utility += money[person, k] * scratch.beta[k]
            for t in range(panel.first_situation[person], panel.first_situation[person + 1]):
                utility += log_sum(panel, t, scratch)
            store(out[0, person], block * WIDTH, utility)
            store(out[1, person], block * WIDTH, marginal_utility)
