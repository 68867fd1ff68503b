"""Running sums over one group's draws, and the likelihood and derivatives that come from them.

The array `totals` has a row for each sum, and a column for each half of the draws. The halves are
randomized independently, so the difference between them measures the simulation error.

A draw's weight here is its whole term wᵣ P(ηᵣ) of the simulated likelihood. To avoid underflow it
is divided by exp(offset), where each half's offset is near the largest log-weight so far. This is
the log-sum-exp trick, in one pass.

Parameter p acts on one index k through one factor fₚ. So with g and H the derivatives of a draw's
log-weight in the indices, its score is gₖ fₚ, and entry (p, q) of the Hessian of its weight is
weight × (H + ggᵀ)ₖⱼ fₚ f_q, where j is the index of q.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from ..compiled.draws import has_proposal
from ..compiled.jit import stage
from ..compiled.lanes import Lanes, add_products, lane_max, splat
from ..compiled.layout import Draws
from ..compiled.packing import packed, packed_symmetric
from ..likelihood.kernel import Sums
from .indices import IndexMap
from .workspace import BlockRows

#: The first rows of `totals`: the weights, their squares, and from SCORES on, a weighted score for
#: each parameter. `TotalsLayout` locates the rows that a Hessian adds.
WEIGHTS, SQUARED_WEIGHTS, SCORES = range(3)
#: Draws this far below the offset, in log-weight, get no weight at all. They could not change a
#: sum, their derivatives can be huge, and their products are slow subnormal numbers.
NEGLIGIBLE_LOG_WEIGHT = -200.0


class TotalsLayout(NamedTuple):
    """The parameters and indices that a group's `totals` cover, and the rows that they take.

    For a group with a proposal, they include the auxiliary ones of the reparameterization.
    """

    #: As in `IndexMap`.
    index_of: np.ndarray
    factor_of: np.ndarray
    #: Where each run of parameters with the same index starts, and where the last ends.
    runs: np.ndarray
    n_indices: int
    n_factors: int
    #: The first of the rows that sum each index's gradient times each factor.
    first_cross_term: int
    #: The first row of the packed triangle with an entry for each pair of parameters.
    first_pair: int

    @classmethod
    def of(cls, index_map: IndexMap, reparameterized: bool) -> Self:
        auxiliary = np.arange(index_map.dimensions if reparameterized else 0)
        index_of = np.concatenate([index_map.index_of, index_map.n_indices + auxiliary])
        factor_of = np.concatenate([index_map.factor_of, np.zeros_like(auxiliary)])
        runs = np.flatnonzero(np.diff(index_of, prepend=-1, append=-1))
        n_indices, n_factors = index_map.n_indices + len(auxiliary), index_map.n_factors
        first_cross_term = SCORES + len(factor_of)
        first_pair = first_cross_term + n_indices * n_factors
        return cls(index_of, factor_of, runs, n_indices, n_factors, first_cross_term, first_pair)

    def new_totals(self, order: int) -> np.ndarray:
        """Return an array `totals` with the rows for derivatives up to `order`."""
        with_hessian = self.first_pair + packed(len(self.factor_of), 0)
        return np.empty(((SCORES, self.first_cross_term, with_hessian)[order], 2))


class HessianSums(NamedTuple):
    """Where Hessians are added up: the i-th group adds its own, times `weights[i]`, to a slot."""

    weights: np.ndarray
    #: As in `HessianRequest`.
    jackknife: float
    #: Each group's slot.
    slots: np.ndarray
    #: Slots × 2 × packed triangle: the Hessian, and half the difference between its halves.
    sums: np.ndarray


#: For a pass that has no Hessian.
NO_HESSIANS = HessianSums(np.zeros(0), 0.0, np.zeros(0, np.int64), np.zeros((0, 2, 0)))


@stage
def raise_offset(offset: float, log_weight: Lanes, totals: np.ndarray) -> float:
    """Return a half's offset raised to its largest log-weight, and rescale its totals to match."""
    raised = max(offset, lane_max(log_weight))
    if totals[WEIGHTS]:
        ratio = math.exp(offset - raised)
        totals[SQUARED_WEIGHTS] *= ratio  # and once more below
        for item in range(len(totals)):
            totals[item] *= ratio
    return raised


@stage
def add_block(
    weight: Lanes, layout: TotalsLayout, order: int, rows: BlockRows, totals: np.ndarray
) -> None:
    """Map a block's derivatives from the indices to the parameters, and add them to the totals."""
    # Unsigned positions spare each array access Numba's test for a negative one.
    index_of, factor_of = layout.index_of, layout.factor_of
    add_products(totals, WEIGHTS, weight, splat(1))
    add_products(totals, SQUARED_WEIGHTS, weight, weight)
    for run in range(len(layout.runs) - 1 if order else 0):
        start, end = np.uint64(layout.runs[run]), np.uint64(layout.runs[run + 1])
        weighted = weight * rows.gradient[index_of[start]]
        for p in range(start, end):
            add_products(totals, SCORES + np.int64(p), weighted, rows.factor[factor_of[p]])
    if order < 2:
        return

    for k in range(layout.n_indices):
        weighted = weight * rows.gradient[k]
        first_row = layout.first_cross_term + k * layout.n_factors
        for factor in range(layout.n_factors):
            add_products(totals, first_row + factor, weighted, rows.factor[factor])
        for j in range(k + 1):  # from the Hessian of the log-weight to that of the weight
            item = packed(k, j)
            rows.hessian[item] = weight * rows.hessian[item] + weighted * rows.gradient[j]
    # For each parameter p, and each run of parameters q that share an index.
    for p in range(len(factor_of)):
        first_row, own_factor = layout.first_pair + packed(p, 0), rows.factor[factor_of[p]]
        for run in range(len(layout.runs) - 1):
            start, end = np.uint64(layout.runs[run]), np.uint64(min(layout.runs[run + 1], p + 1))
            if start >= end:
                break
            row = own_factor * rows.hessian[packed_symmetric(index_of[p], index_of[start])]
            for q in range(start, end):
                add_products(totals, first_row + np.int64(q), row, rows.factor[factor_of[q]])


@stage
def finish_value(
    i: int, count: int, first_offset: float, second_offset: float, totals: np.ndarray, out: Sums
) -> float:
    """Write the log-likelihood of `count` draws, and return the first half's share of it.

    Each half's totals of derivatives become weighted means. The efficiency is the effective sample
    size (Σ w)² / Σ w², over the count.
    """
    offset = max(first_offset, second_offset)
    first = totals[WEIGHTS, 0] * math.exp(first_offset - offset)
    whole = first + totals[WEIGHTS, 1] * math.exp(second_offset - offset)
    share, squares = first / whole, 0.0
    for half in range(2):
        inverse = 1 / totals[WEIGHTS, half]
        normalizer = inverse * (1 - share if half else share)
        squares += totals[SQUARED_WEIGHTS, half] * (normalizer * normalizer)
        for item in range(SCORES, len(totals)):
            totals[item, half] *= inverse
    out.loglike[i] = offset + math.log(whole / count)
    out.first_share[i], out.efficiency[i] = share, 1 / (squares * count)
    return share


@stage
def _is_reparameterized(draws: Draws, i: int, factor: int) -> bool:
    """Return whether a factor is a latent, in a group whose draws move with the parameters."""
    return has_proposal(draws, i) and 0 < factor <= draws.sensitivity.shape[1]


@stage
def _sensitivity(draws: Draws, i: int, factor: int, k: int) -> float:
    """Return the rate at which a factor decreases as index k increases."""
    return draws.sensitivity[i, factor - 1, k] if _is_reparameterized(draws, i, factor) else 0.0


@stage
def _auxiliary(draws: Draws, i: int, layout: TotalsLayout, p: int) -> tuple[int, float]:
    """Return the auxiliary parameter that moves with parameter p, and its rate, which may be 0."""
    if not _is_reparameterized(draws, i, layout.factor_of[p]):
        return p, 0.0
    first = len(layout.factor_of) - draws.sensitivity.shape[1]
    return first + layout.factor_of[p] - 1, draws.mean_gradient[i, layout.index_of[p]]


@stage
def finish_score(
    i: int, share: float, layout: TotalsLayout, draws: Draws, totals: np.ndarray, out: Sums
) -> None:
    """Write the group's score, and half the difference between the scores of its halves."""
    for p in range(out.score.shape[1]):
        auxiliary, rate = _auxiliary(draws, i, layout, p)
        first = totals[SCORES + p, 0] + rate * totals[SCORES + auxiliary, 0]
        second = totals[SCORES + p, 1] + rate * totals[SCORES + auxiliary, 1]
        # The rate at which the log-determinant of the reparameterization decreases.
        contraction = _sensitivity(draws, i, layout.factor_of[p], layout.index_of[p])
        out.score[i, p] = share * first + (1 - share) * second - contraction
        out.score_error[i, p] = 0.5 * (first - second)


@stage
def finish_hessian(
    i: int, share: float, jackknife: float, layout: TotalsLayout, draws: Draws, totals: np.ndarray
) -> None:
    """Replace each pair's two totals by the Hessian of the log-likelihood, and by its error.

    Let the halves have Hessians H₁ and H₂, and scores that differ by d. With s the first's share,
    all the draws together have H = s H₁ + (1 − s) H₂ + s (1 − s) ddᵀ. The half-sample jackknife
    (Quenouille 1949) adds `jackknife` times H − (H₁ + H₂) / 2. The error is (H₁ − H₂) / 2.
    """
    between_weight = (1 + jackknife) * share * (1 - share)
    first_weight = share + jackknife * (share - 0.5)
    for p in range(len(layout.factor_of)):
        k, p_factor = layout.index_of[p], layout.factor_of[p]
        p_first, p_second = totals[SCORES + p, 0], totals[SCORES + p, 1]
        p_difference = between_weight * (p_first - p_second)
        pairs, scores = totals[layout.first_pair + packed(p, 0) :], totals[SCORES:]
        p_cross_terms = totals[layout.first_cross_term + k * layout.n_factors :]
        for run in range(len(layout.runs) - 1):
            start, end = np.uint64(layout.runs[run]), np.uint64(min(layout.runs[run + 1], p + 1))
            if start >= end:
                break
            # Each parameter moves the other's factor, which changes the other's score.
            j = layout.index_of[start]
            by_q = _sensitivity(draws, i, p_factor, j)
            q_cross_term = layout.first_cross_term + j * layout.n_factors + p_factor
            q_first, q_second = totals[q_cross_term, 0], totals[q_cross_term, 1]
            for q in range(start, end):
                q_factor = np.uint64(layout.factor_of[q])
                by_p = _sensitivity(draws, i, layout.factor_of[q], k)
                first = pairs[q, 0] - p_first * scores[q, 0]
                first -= by_q * p_cross_terms[q_factor, 0] + by_p * q_first
                second = pairs[q, 1] - p_second * scores[q, 1]
                second -= by_q * p_cross_terms[q_factor, 1] + by_p * q_second
                whole = p_difference * (scores[q, 0] - scores[q, 1])
                whole += first_weight * first + (1 - first_weight) * second
                # The product is the second derivative of the log-determinant.
                pairs[q, 0], pairs[q, 1] = whole + by_p * by_q, 0.5 * (first - second)


@stage
def add_hessian(
    i: int, size: int, layout: TotalsLayout, draws: Draws, totals: np.ndarray, out: HessianSums
) -> None:
    """Add the group's Hessian and error to its slot, in the model's own `size` parameters.

    The entries of the auxiliary parameters are folded into those by the chain rule. If p moves the
    auxiliary a at the rate r, and q moves b at the rate s, then entry (p, q) gains
    r (H[a, q] + s H[a, b] / 2) + s (H[b, p] + r H[a, b] / 2).
    """
    pairs, sums, weight = totals[layout.first_pair :], out.sums[out.slots[i]], out.weights[i]
    for a in range(size, len(layout.factor_of)):  # the brackets take the place of H[a, q]
        for q in range(size):
            b, q_rate = _auxiliary(draws, i, layout, q)
            for part in range(2):  # the Hessian, then its error
                pairs[packed(a, q), part] += 0.5 * q_rate * pairs[packed_symmetric(a, b), part]
    for p in range(size):
        a, p_rate = _auxiliary(draws, i, layout, p)
        row, auxiliary_row = np.uint64(packed(p, 0)), np.uint64(packed(a, 0))
        for q in range(np.uint64(p + 1)):
            for part in range(2):
                entry = pairs[row + q, part] + p_rate * pairs[auxiliary_row + q, part]
                sums[part, row + q] += weight * entry
    for q in range(size):
        b, q_rate = _auxiliary(draws, i, layout, q)
        for p in range(q, size if q_rate else q):
            item, mirrored = np.uint64(packed(p, q)), np.uint64(packed(b, p))
            for part in range(2):
                sums[part, item] += weight * q_rate * pairs[mirrored, part]
