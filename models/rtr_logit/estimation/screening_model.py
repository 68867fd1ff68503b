"""A fast, approximate latent class logit, on which starts are screened before the real fit.

Each class c is a multinomial logit with fixed coefficients βc. With prior probabilities π from a
logit in the people's characteristics, person n has the likelihood (Train 2009, chapter 6)

    Lₙ = Σc πₙc Πₜ Pₙₜ(βc).

Its gradient is the mean of the classes' gradients under the posterior probabilities of the classes.

P is stated here again, rather than taken from `kernel.numpy_logit`, for speed. This version takes
every class of many starts in one matrix product, in single precision, and clips utilities where
that one shifts them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..spec.design import Design, range_sum_matrix
from .batched_bfgs import Iterates

#: Single precision is twice as fast as double, and enough to tell local optima apart.
SINGLE = np.float32
#: Arguments of `exp` are clipped to this size, so that odds and their products fit in `SINGLE`.
MAX_EXPONENT = 40.0


@dataclass(frozen=True)
class ScreeningModel:
    """The model on some people. Its parameters are the coefficients, then those of membership."""

    design: Design
    weights: np.ndarray
    #: Classes × columns: each coefficient's position among the parameters.
    class_positions: np.ndarray

    def evaluate(self, parameters: np.ndarray) -> Iterates:
        """Return the log-likelihoods and the gradient at each row of `parameters`.

        A person's log-likelihood does not depend on how the classes are numbered.
        """
        design, (differences, over_rows, over_situations) = self.design, self._arrays
        starts, (classes, columns) = len(parameters), self.class_positions.shape
        first_membership = self.class_positions.max() + 1

        # These have a row for each row or situation, and a column for each class of each start.
        coefficients = (parameters[:, self.class_positions] * design.typical_difference).swapaxes(
            0, 1
        )
        odds = differences @ coefficients.reshape(-1, columns).T.astype(SINGLE)
        np.exp(np.clip(odds, -MAX_EXPONENT, MAX_EXPONENT, out=odds), out=odds)
        denominator = over_rows @ odds + 1

        # These are classes × starts × people.
        in_class = -(over_situations @ np.log(denominator)).T.reshape(classes, starts, -1)
        membership = parameters[:, first_membership:].reshape(starts, classes - 1, -1)
        log_odds = np.zeros(in_class.shape)
        log_odds[1:] = membership.swapaxes(0, 1) @ design.membership_traits.T
        prior, log_total = _softmax_and_log_sum(log_odds)
        posterior, by_person = _softmax_and_log_sum(log_odds - log_total + in_class)

        # The odds become each row's probability, times its person's weight in the class.
        class_weights = (posterior * self.weights).reshape(classes * starts, -1).T.astype(SINGLE)
        odds *= over_rows.T @ (over_situations.T @ class_weights / denominator)
        by_class = -(odds.T @ differences).reshape(classes, starts, -1) * design.typical_difference
        gradient = np.zeros_like(parameters)
        for positions, of_class in zip(self.class_positions, by_class, strict=True):
            gradient[:, positions] += of_class
        by_membership = ((posterior - prior)[1:] * self.weights) @ design.membership_traits
        gradient[:, first_membership:] = by_membership.swapaxes(0, 1).reshape(starts, -1)
        return Iterates(parameters, by_person, gradient)

    @cached_property
    def _arrays(self) -> tuple[np.ndarray, csr_array, csr_array]:
        """The scaled attributes, and the matrices that sum by situation and by person."""
        design = self.design
        over_rows = range_sum_matrix(design.first_row, np.ones(len(design.others), SINGLE))
        over_situations = range_sum_matrix(
            design.first_situation, design.weights_of().astype(SINGLE)
        )
        differences = (design.differences / design.typical_difference).astype(SINGLE)
        return differences, over_rows, over_situations


def _softmax_and_log_sum(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the softmax over the first axis, which is the classes, and the log-sum-exp."""
    highest = logs.max(axis=0)
    odds = np.exp(np.maximum(logs - highest, -MAX_EXPONENT))
    total = odds.sum(axis=0)
    return odds / total, highest + np.log(total)
