"""All the groups' sums at one point, which stay in their blocks, and the totals that leave them."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from .blocks import Blocks, ByBlock
from .kernel import Sums

#: Errors with more than this many rows for each column are replaced by a triangular factor.
MOST_ROWS_PER_COLUMN = 4


class Totals(NamedTuple):
    """Weighted sums over groups.

    Half the difference between two independent halves of the draws has the variance of their mean.
    Groups are randomized independently too, so the squares of those errors add up to a variance.

    The log of a mean has a bias of order 1 / draws (Train 2009, ch. 10). So the mean of the two
    halves has twice the bias of the whole, and the jackknife takes the difference for the bias.
    """

    loglike: float
    loglike_variance: float
    loglike_bias: float
    score: np.ndarray
    score_bias: np.ndarray
    #: Rows whose outer products add up to the covariance of the score's simulation error.
    score_errors: np.ndarray


class GroupSums:
    """Each group's `Sums`."""

    def __init__(self, blocks: Blocks, parts: ByBlock[Sums]) -> None:
        self.blocks, self.parts = blocks, parts

    @classmethod
    def of(cls, blocks: Blocks, whole: Sums) -> Self:
        return cls(blocks, blocks.split(whole))

    @cached_property
    def totals(self) -> Totals:
        found = self.blocks.collect(_totals, self.parts, self.blocks.weights)
        *added, errors = zip(*found, strict=True)
        with np.errstate(all="ignore"):
            return Totals._make([*map(sum, added), _condensed(np.vstack(errors))])

    @cached_property
    def whole(self) -> Sums:
        """The sums of all the groups in one. An iteration of a large fit should not need this."""
        return self.blocks.whole(self.parts)

    def total(self, task: Callable[..., Any], *inputs: ByBlock[Any]) -> Any:
        """Return the sum over the blocks of `task(sums, weights, *inputs)`."""
        return self.blocks.total(task, self.parts, self.blocks.weights, *inputs)

    @cached_property
    def outer_product(self) -> np.ndarray:
        """The weighted sum of the outer products of the groups' scores."""
        return self.total(_outer_product)

    def transformed(self, jacobian: np.ndarray) -> GroupSums:
        """Return the sums in other parameters, given the Jacobian of ours in those."""
        return GroupSums(self.blocks, self.blocks.map(partial(_transformed, jacobian), self.parts))


def _totals(sums: Sums, weights: np.ndarray) -> Totals:
    half_difference, errors = sums.half_difference, weights[:, None] * sums.score_error
    return Totals(
        loglike=float(weights @ sums.loglike),
        loglike_variance=float(np.sum((weights * half_difference) ** 2)),
        loglike_bias=-float(weights @ np.log(np.cosh(half_difference))),
        score=weights @ sums.score,
        score_bias=(1 - 2 * sums.first_share) @ errors,
        score_errors=_condensed(errors),
    )


def _condensed(rows: np.ndarray) -> np.ndarray:
    """Few rows with the same sum of outer products. That sum itself would lose half the digits."""
    if not rows.any():
        return np.zeros((0, rows.shape[1]))
    return (
        np.linalg.qr(rows, mode="r") if len(rows) > MOST_ROWS_PER_COLUMN * rows.shape[1] else rows
    )


def _outer_product(sums: Sums, weights: np.ndarray) -> np.ndarray:
    return sums.score.T * weights @ sums.score


def _transformed(jacobian: np.ndarray, sums: Sums) -> Sums:
    return sums._replace(score=sums.score @ jacobian, score_error=sums.score_error @ jacobian)
