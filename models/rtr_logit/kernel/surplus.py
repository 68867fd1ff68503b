"""The log-sum: the utility that a person expects from the best of what is on offer."""

from typing import NamedTuple

import numpy as np

from adaptive_rtr.compiled.draws import block_count, draw_block
from adaptive_rtr.compiled.jit import entry_point, stage
from adaptive_rtr.compiled.lanes import WIDTH, Lanes, Memory, as_rows, splat, store
from adaptive_rtr.compiled.layout import Draws
from adaptive_rtr.compiled.references import refer
from adaptive_rtr.compiled.special import log

from ..spec.design import Panel
from ..spec.nests import Tree
from ..spec.specification import Mixing
from .choices import fill_odds
from .climbing import nested_log_sum
from .coefficients import make_coefficients
from .layout import Scratch


class Offer(NamedTuple):
    panel: Panel
    #: People × coefficients: the sum of the references' attributes, from which rows are measured.
    origins: np.ndarray


@entry_point
def surplus(
    people: np.ndarray,
    parameters: np.ndarray,
    mixing: Mixing,
    offer: Offer,
    money: np.ndarray,
    draws: Draws,
    memory: Memory,
    out: np.ndarray,
) -> None:
    """For each person and draw: their situations' log-sums added up, and the utility of money.

    That is `money[person]` times the coefficients. The draws must fill their blocks.
    """
    rows, memory, draws = refer(as_rows(memory)), refer(memory), refer(draws)
    panel, mixing = refer(offer.panel), refer(mixing)
    for i, person in enumerate(people):
        for block in range(block_count(draws, i)):
            draw_block(draws, i, block, memory, rows, None)
            make_coefficients(parameters, mixing, panel, person, rows, True)
            utility = of_money = splat(0)
            for k in range(len(mixing.link)):
                utility += offer.origins[person, k] * rows.beta[k]
                of_money += money[person, k] * rows.beta[k]
            for t in range(panel.first_situation[person], panel.first_situation[person + 1]):
                utility += _log_sum(panel, panel.tree, t, rows)
            store(out[0, person], block * WIDTH, utility)
            store(out[1, person], block * WIDTH, of_money)


@stage
def _log_sum(panel: Panel, tree: Tree | None, situation: int, rows: Scratch) -> Lanes:
    if tree is not None:
        return nested_log_sum(panel, tree, situation, rows)
    _, denominator, shift = fill_odds(panel, situation, rows)
    return shift + log(denominator)
