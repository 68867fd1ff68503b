"""The compiled logit's probabilities, with or without nests: all that the entry points call."""

from adaptive_rtr.accumulation.workspace import BlockRows
from adaptive_rtr.compiled.jit import stage
from adaptive_rtr.compiled.lanes import Lanes, exponent, mantissa, splat
from adaptive_rtr.compiled.packing import packed
from adaptive_rtr.compiled.special import LOG_2, log

from ..spec.design import Panel
from .coefficients import chain_to_indices, fill_coefficients
from .compiled_logit import add_gradient, add_gradient_and_hessian, fill_odds
from .compiled_nested import fill_nested_probabilities, nested_log_sum
from .compiled_nested_derivatives import add_nested_situation
from .layout import LogitArrays, Scratch


@stage
def log_probability(
    model: LogitArrays, person: int, order: int, rows: BlockRows, scratch: Scratch
) -> tuple[Lanes, Lanes]:
    """Return (a, b) such that the probability of all the person's choices is exp(a) / b.

    Also set the log-probability's derivatives in the indices, up to `order`, in `rows.gradient`
    and `rows.hessian`. This is the stage that `ModelStages` asks of a model.
    """
    panel, count = model.panel, len(model.link)
    fill_coefficients(model, rows, scratch)
    for k in range(count):
        rows.gradient[k] = scratch.mean_attribute[k] = splat(0)
    for item in range(packed(count, 0) if order > 1 else 0):
        rows.hessian[item] = splat(0)
    probability = _panel_probability(panel, person, count, order, rows, scratch)
    if order:
        chain_to_indices(model, order, rows, scratch)
    return probability


@stage
def _panel_probability(
    panel: Panel, person: int, count: int, order: int, rows: BlockRows, scratch: Scratch
) -> tuple[Lanes, Lanes]:
    """Return (a, b) such that the probability of all the person's choices is exp(a) / b.

    The product of the denominators is split into its mantissa b and its exponent, which goes into
    a. So no panel is long enough to overflow, and no log is taken unless a situation has a weight.
    The log-probability's derivatives in the `count` coefficients, up to `order`, are added to
    those in `rows`.
    """
    log_numerator, product = splat(0), splat(1)
    first, last = panel.first_situation[person], panel.first_situation[person + 1]
    tree = panel.tree
    if tree.leaves:
        for t in range(first, last):
            chosen, weight = tree.reference[t], panel.weight[t] if len(panel.weight) else 1.0
            log_numerator += weight * add_nested_situation(
                panel, tree, t, chosen, weight, count, order, rows, scratch
            )
        return log_numerator, product
    for t in range(first, last):
        _, denominator, shift = fill_odds(panel, t, scratch)
        weight = panel.weight[t] if len(panel.weight) else 1.0
        if weight == 1:
            product *= denominator
            log_numerator -= shift + LOG_2 * exponent(product)
            product = mantissa(product)
        else:
            log_numerator -= weight * (shift + log(denominator))
        if order == 1:
            add_gradient(panel, t, weight / denominator, rows, scratch)
        elif order > 1:
            add_gradient_and_hessian(panel, t, count, weight, weight / denominator, rows, scratch)
    return log_numerator, product


@stage
def fill_probabilities(panel: Panel, situation: int, scratch: Scratch) -> tuple[Lanes, Lanes]:
    """Put the numerators of the rows' probabilities in `scratch.by_row`.

    Return the reference's numerator, and the denominator that all share.
    """
    tree = panel.tree
    if tree.leaves:
        return fill_nested_probabilities(panel, tree, situation, scratch), splat(1)
    reference, denominator, _ = fill_odds(panel, situation, scratch)
    return reference, denominator


@stage
def log_sum(panel: Panel, situation: int, scratch: Scratch) -> Lanes:
    """Return a situation's log-sum, measured from the utility of its reference alternative."""
    tree = panel.tree
    if tree.leaves:
        return nested_log_sum(panel, tree, situation, scratch)
    _, denominator, shift = fill_odds(panel, situation, scratch)
    return shift + log(denominator)
