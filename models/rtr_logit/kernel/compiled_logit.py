"""The logit probability in one situation and its derivatives, for a block of draws of β.

Attributes x are differences from those of the reference alternative, which in estimation is the
chosen one. So with Pⱼ = exp(xⱼ · β) / (1 + Σₖ exp(xₖ · β)) and x̄ = Σⱼ Pⱼ xⱼ, the reference has

    log P = −log(1 + Σⱼ exp(xⱼ · β)),    ∇ log P = −x̄,    ∇² log P = x̄ x̄ᵀ − Σⱼ Pⱼ xⱼ xⱼᵀ

(Train 2009, chapter 3). Estimation, prediction and welfare all use `fill_odds`, which is the only
compiled statement of this probability. `numpy_logit` is the one for a model without draws.
"""

import numpy as np

from adaptive_rtr.accumulation.workspace import BlockRows
from adaptive_rtr.compiled.jit import stage
from adaptive_rtr.compiled.lanes import Lanes, any_lane, splat
from adaptive_rtr.compiled.packing import packed
from adaptive_rtr.compiled.special import exp

from ..spec.design import Panel
from .layout import Scratch
from .numpy_logit import SAFE_UTILITY
from .utilities import fill_utilities, range_of


@stage
def fill_odds(panel: Panel, situation: int, scratch: Scratch) -> tuple[Lanes, Lanes, Lanes]:
    """Put each row's odds, exp(utility − shift), in `scratch.by_row`.

    Return the reference's odds, the sum of all odds, and the shift that keeps them from overflow.
    """
    first, last = range_of(panel.first_row, situation)
    highest = fill_utilities(panel, situation, scratch)
    reference, shift = splat(1), splat(0)
    if any_lane(highest > SAFE_UTILITY):
        reference, shift = exp(-highest), highest
    denominator = reference
    for j in range(last - first):
        scratch.by_row[j] = exp(scratch.by_row[j] - shift)
        denominator += scratch.by_row[j]
    return reference, denominator, shift


@stage
def add_gradient(
    panel: Panel, situation: int, inverse: Lanes, rows: BlockRows, scratch: Scratch
) -> None:
    """Add w ∇ log P to `rows.gradient`. `inverse` is the weight w over the sum of the odds."""
    first, last = range_of(panel.first_row, situation)
    for row in range(first, last):
        probability = scratch.by_row[row - first] * inverse
        start, end = range_of(panel.first_entry, row)
        for entry in range(start, end):
            rows.gradient[panel.column[entry]] -= probability * panel.value[entry]


@stage
def add_gradient_and_hessian(
    panel: Panel,
    situation: int,
    count: int,
    weight: float,
    inverse: Lanes,
    rows: BlockRows,
    scratch: Scratch,
) -> None:
    """Add w ∇ log P to `rows.gradient` and w ∇² log P to `rows.hessian`, in `count` coefficients.

    `inverse` is the `weight` w over the sum of the odds. `scratch.mean_attribute`
    must be zero, and is left so.
    """
    means, hessian = scratch.mean_attribute, rows.hessian
    first, last = range_of(panel.first_row, situation)
    for row in range(first, last):
        probability = scratch.by_row[row - first] * inverse
        start, end = range_of(panel.first_entry, row)
        for entry in range(start, end):
            k, weighted = panel.column[entry], probability * panel.value[entry]
            means[k] += weighted
            row_start = packed(k, 0)
            for other in range(start, np.uint64(entry + 1)):
                hessian[row_start + panel.column[other]] -= weighted * panel.value[other]
    for k in range(count - 1, -1, -1):
        mean, row_start = means[k], packed(k, 0)
        if any_lane(mean * mean > 0):  # a column may be all zeros in this situation
            rows.gradient[k] -= mean
            unweighted = mean * (1 / weight)
            for j in range(k + 1):
                hessian[row_start + j] += unweighted * means[j]
        means[k] = splat(0)
