"""Subsampling of the groups: the first steps of a large fit use only some of them.

The share grows as the draws do, by comparing the signal with the noise (compare Byrd, Chin, Nocedal
and Wu 2012). The sample size stays the mean number of draws over all the groups. So a size below
the first sample's stands for that many draws on a share of the groups, and the noise is then the
sampling error of leaving out the others.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..accuracy.control import Rule
from ..accuracy.rule import SampleState, retrospective
from .kernel import Sums
from .point import Point
from .problem import Likelihood

#: The first steps take at least this many groups. On fewer, overheads would cost more than a pass.
FEWEST_GROUPS = 1000
#: And at least this many for each parameter, for the subsample's optimum to be near the true one.
GROUPS_PER_PARAMETER = 20
#: And at least this share, whose cost is already small beside one full pass.
LEAST_SHARE = 1 / 16
#: If all that comes to more than this share, subsampling would save nothing.
MOST_SHARE = 1 / 8
#: A step needs, in effect, this many groups with a score in each parameter. With fewer, the
#: subsample's optimum may be infinite.
FEWEST_INFORMATIVE_GROUPS = 10


def first_size(likelihood: Likelihood, draws: int) -> int:
    """Return the first sample size: below `draws` if the groups are worth subsampling."""
    needed = max(FEWEST_GROUPS, GROUPS_PER_PARAMETER * int(likelihood.bounds.free.sum()))
    share = max(needed / len(likelihood.weights), LEAST_SHARE, 1 / draws)
    return 2 ** math.ceil(math.log2(share * draws)) if share <= MOST_SHARE else draws


def on_some_groups(likelihood: Likelihood, whole: Likelihood, share: float) -> Likelihood:
    """Return `likelihood` on a share of the groups of `whole`.

    They are chosen by the hashes of their labels, so a larger share holds every smaller one.
    """
    data, weights = whole.kernel.data, whole.weights
    if share < 1:
        groups = np.flatnonzero(data.groups.keys < share * 2.0**64)
        data, weights = data.of(groups), weights[groups] / (weights[groups].mean() or 1)
    return replace(likelihood, kernel=likelihood.kernel.on(data), weights=weights)


def sampling_covariance(point: Point, share: float) -> np.ndarray:
    """Return the gradient's covariance around that of all the groups.

    The factor is the finite population correction.
    """
    mean = point.gradient / point.draws.blocks.size
    return point.group_sums.total(partial(_scatter, mean)) * (1 - share)


def _scatter(mean: np.ndarray, sums: Sums, weights: np.ndarray) -> np.ndarray:
    centred = weights[:, None] * sums.score - mean
    return centred.T @ centred


def negligible_gain(point: Point, covariance: np.ndarray) -> float:
    """Return the gain on the subsample that is not worth a step, given `sampling_covariance`.

    The signal is the optimality gap on all the groups plus the noise, and a step would leave the
    noise in place of that gap. So a step pays only while the signal is above twice the noise.
    """
    squares, fourth_powers = point.group_sums.total(_even_powers)[:, point.estimated]
    if (squares**2 <= FEWEST_INFORMATIVE_GROUPS * fourth_powers).any():
        return math.inf
    return float(np.vdot(point.covariance, covariance))


def _even_powers(sums: Sums, weights: np.ndarray) -> np.ndarray:
    squares = (weights[:, None] * sums.score) ** 2
    return np.array([squares.sum(axis=0), (squares**2).sum(axis=0)])


def groups_first(rule: Rule, draws: int, finish_below: float) -> Rule:
    """Return a rule that first takes in all the groups, at this many draws, then follows `rule`."""

    def combined(state: SampleState) -> float | tuple[float, str]:
        if (n := state.n_samples) < draws:
            state = replace(state, min_samples=n, max_samples=draws, noise_decay=1.0)
            return retrospective(state, finish_below=finish_below)
        answer = rule(replace(state, min_samples=max(state.min_samples, draws)))
        assert isinstance(answer, tuple)
        return max(answer[0], draws), answer[1]

    return combined
