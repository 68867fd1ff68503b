"""The logit probability of a person's choices, given their coefficients."""

import numpy as np

from adaptive_rtr.compiled.jit import stage
from adaptive_rtr.compiled.lanes import Lanes, anywhere, exponent, mantissa, splat
from adaptive_rtr.compiled.special import LOG_2, exp

from ..spec.design import Panel
from ..spec.nests import Tree
from .climbing import add_situation, fill_probabilities
from .coefficients import packed
from .layout import Scratch
from .utilities import children, fill_utilities

#: Utilities up to this far above the reference's need no shift before `exp`.
SAFE_UTILITY = 300.0


@stage
def fill_odds(panel: Panel, situation: int, rows: Scratch) -> tuple[Lanes, Lanes, Lanes]:
    """Put exp(utility − shift) in `odds`. Return the reference's odds, the sum, and the shift."""
    first, last = children(panel.first_row, situation)
    best = fill_utilities(panel, situation, rows)
    reference, shift = splat(1), splat(0)
    if anywhere(best > SAFE_UTILITY):
        reference, shift = exp(-best), best
    denominator = reference
    for j in range(last - first):
        rows.odds[j] = exp(rows.odds[j] - shift)
        denominator += rows.odds[j]
    return reference, denominator, shift


@stage
def choice_probability(
    panel: Panel, person: int, coefficients: int, order: int, rows: Scratch
) -> tuple[Lanes, Lanes]:
    """Return (a, b) such that the probability of all the person's choices is exp(a) / b.

    b stays between 1 and 2, so no panel is long enough to underflow, and no log is taken.
    The derivatives of the log-probability, up to `order`, go to `gradient` and `curvature`.
    """
    for k in range(coefficients):
        rows.gradient[k] = rows.expected[k] = splat(0)
    for item in range(packed(coefficients, 0) if order > 1 else 0):
        rows.curvature[item] = splat(0)

    return _all_situations(panel, panel.tree, person, coefficients, order, rows)


# With the tree as an argument, Numba compiles only the branch that the model takes.


@stage
def fill_shares(
    panel: Panel, tree: Tree | None, situation: int, rows: Scratch
) -> tuple[Lanes, Lanes]:
    """Put the rows' odds in `odds`. Return the reference's, and the sum of all."""
    if tree is not None:
        return fill_probabilities(panel, tree, situation, rows), splat(1)
    reference, denominator, _ = fill_odds(panel, situation, rows)
    return reference, denominator


@stage
def _all_situations(
    panel: Panel, tree: Tree | None, person: int, coefficients: int, order: int, rows: Scratch
) -> tuple[Lanes, Lanes]:
    log_part, product = splat(0), splat(1)
    first, last = panel.first_situation[person], panel.first_situation[person + 1]
    if tree is not None:
        for situation in range(first, last):
            log_part += add_situation(panel, tree, situation, coefficients, order, rows)
        return log_part, product
    for situation in range(first, last):
        _, denominator, shift = fill_odds(panel, situation, rows)
        product *= denominator
        log_part -= shift + LOG_2 * exponent(product)
        product = mantissa(product)
        if order == 1:
            _add_gradient(panel, situation, 1 / denominator, rows)
        elif order > 1:
            _add_curvature(panel, situation, coefficients, 1 / denominator, rows)
    return log_part, product


@stage
def _add_gradient(panel: Panel, situation: int, inverse: Lanes, rows: Scratch) -> None:
    """Subtract the mean of the attributes, under the choice probabilities."""
    first, last = children(panel.first_row, situation)
    for row in range(first, last):
        probability = rows.odds[row - first] * inverse
        start, end = children(panel.first_entry, row)
        for entry in range(start, end):
            rows.gradient[panel.column[entry]] -= probability * panel.value[entry]


@stage
def _add_curvature(
    panel: Panel, situation: int, coefficients: int, inverse: Lanes, rows: Scratch
) -> None:
    """Subtract both the mean and the covariance of the attributes."""
    expected, curvature = rows.expected, rows.curvature
    first, last = children(panel.first_row, situation)
    for row in range(first, last):
        probability = rows.odds[row - first] * inverse
        start, end = children(panel.first_entry, row)
        for entry in range(start, end):
            k, weighted = panel.column[entry], probability * panel.value[entry]
            expected[k] += weighted
            line = packed(k, 0)
            for other in range(start, np.uint64(entry + 1)):
                curvature[line + panel.column[other]] -= weighted * panel.value[other]
    for k in range(coefficients - 1, -1, -1):
        mean, line = expected[k], packed(k, 0)
        if anywhere(mean * mean > 0):  # a column may play no part in this situation
            rows.gradient[k] -= mean
            for j in range(k + 1):
                curvature[line + j] += mean * expected[j]
        expected[k] = splat(0)
