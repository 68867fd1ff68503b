"""Each person's simulated log-likelihood, with its score, Hessian and simulation error."""

import math

import numpy as np

from adaptive_rtr.compiled.jit import entry_point, stage
from adaptive_rtr.compiled.lanes import (
    Lanes,
    anywhere,
    as_rows,
    count_from,
    largest,
    splat,
    total,
    where,
)
from adaptive_rtr.compiled.layout import HALF, Draws
from adaptive_rtr.compiled.special import exp
from adaptive_rtr.likelihood.kernel import Sums

from ..spec.design import Panel
from ..spec.specification import Mixing
from .choices import choice_probability
from .coefficients import make_coefficients, packed, pull_back
from .draws import NO_DRAW, block_count, draw_block
from .layout import Scratch

#: Draws this far below a person's best, in log-probability, get no weight at all. Their
#: derivatives can be huge, and their products slow (subnormal).
NEGLIGIBLE = -200.0


@entry_point
def likelihood(
    people: np.ndarray,
    parameters: np.ndarray,
    panel: Panel,
    mixing: Mixing,
    draws: Draws,
    memory: Scratch,
    weights: np.ndarray,
    out: Sums,
    hessian: np.ndarray,
) -> None:
    """Fill `out` for these people, and add up their weighted Hessians.

    `hessian[0]` gets the sum as a packed triangle, and `hessian[1]` half the difference between
    the halves of the draws. Derivatives are left out when `out.score` has no columns. `sums`
    needs a row for each parameter and each pair of them.
    """
    rows = as_rows(memory)
    size = out.score.shape[1]
    coefficients, sums = len(mixing.link) if size else 0, size + packed(size, 0)
    for person in people:
        for item in range(sums):
            rows.sums[item] = splat(0)
        mass, squares, level = splat(0), splat(0), NO_DRAW  # weights are relative to exp(level)
        for block in range(block_count(draws, person)):
            log_weight = draw_block(draws, mixing, person, block, memory, rows)
            make_coefficients(parameters, mixing, panel, person, rows)
            log_part, divisor = choice_probability(panel, person, coefficients, rows)
            log_weight += log_part
            if anywhere(log_weight > level + 20):
                highest = largest(log_weight)
                if block:
                    shrink = math.exp(level - highest)
                    for item in range(sums):
                        rows.sums[item] *= shrink
                    mass, squares = mass * shrink, squares * (shrink * shrink)
                level = highest
            log_weight -= level
            weight = where(log_weight < NEGLIGIBLE, 0, exp(log_weight) / divisor)
            mass += weight
            squares += weight * weight
            if size:
                pull_back(mixing, rows)
                _add_block(weight, mixing, rows)

        whole, count = total(mass), draws.counts[person]
        out.loglike[person] = level + math.log(whole / count)
        out.efficiency[person] = whole * whole / (total(squares) * count)
        _finish(person, weights[person], mass, rows, out, hessian)


@stage
def _add_block(weight: Lanes, mixing: Mixing, rows: Scratch) -> None:
    """Map the derivatives from the indices to the parameters, and add them to the sums."""
    size = len(mixing.coefficient)
    for p in range(size):
        k, weighted = mixing.coefficient[p], weight * rows.factor[mixing.factor[p]]
        rows.sums[p] += weighted * rows.gradient[k]
        line = size + packed(p, 0)
        for q in range(p + 1):
            j = mixing.coefficient[q]
            curvature = rows.curvature[packed(max(j, k), min(j, k))]
            rows.sums[line + q] += weighted * (curvature * rows.factor[mixing.factor[q]])


@stage
def _finish(
    person: int, weight: float, mass: Lanes, rows: Scratch, out: Sums, hessian: np.ndarray
) -> None:
    """Turn the sums, which are derivatives of the probability, into derivatives of its log."""
    in_first = count_from(0) < HALF
    first, second = total(where(in_first, mass, 0)), total(where(in_first, 0, mass))
    out.first_share[person], mean = first / (first + second), 1 / (first + second)
    contrast = where(in_first, 0.5 / first, -0.5 / second) if first and second else splat(0)
    score, error = out.score[person], out.score_error[person]
    for p in range(len(score)):
        score[p], error[p] = total(rows.sums[p]) * mean, total(rows.sums[p] * contrast)
        for q in range(p + 1):
            item = packed(p, q)
            sums = rows.sums[len(score) + item]
            hessian[0, item] += weight * (total(sums) * mean - score[p] * score[q])
            product_error = score[p] * error[q] + error[p] * score[q]
            hessian[1, item] += weight * (total(sums * contrast) - product_error)
