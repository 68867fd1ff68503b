"""Early steps on some of the groups, which grow as draws do: by comparing signal and noise.

The sample size stays the mean number of draws over everyone. One below the first sample's stands
for that many draws on a share of the groups, and the noise is then that of leaving out the others.
"""

import math
from dataclasses import replace

import numpy as np

from ..accuracy.control import Rule
from ..accuracy.rule import SampleState, retrospective
from .point import Point
from .problem import Likelihood

#: The first steps take this many groups, this many for each parameter, and this share, at least.
FEWEST_GROUPS, GROUPS_A_PARAMETER, LEAST_SHARE = 1000, 20, 1 / 16
#: More than this share would save nothing.
MOST_SHARE = 1 / 8
#: Some groups speak for all once each parameter has, in effect, this many of them to go by.
FEWEST_WITNESSES = 10


def first_size(likelihood: Likelihood, draws: int) -> int:
    needed = max(FEWEST_GROUPS, GROUPS_A_PARAMETER * likelihood.bounds.free.sum())
    share = max(needed / len(likelihood.weights), LEAST_SHARE, 1 / draws)
    return 2 ** math.ceil(math.log2(share * draws)) if share <= MOST_SHARE else draws


def some_groups(likelihood: Likelihood, everyone: Likelihood, share: float) -> Likelihood:
    """`likelihood` on a share of `everyone`, chosen by label: a larger one holds a smaller."""
    data, weights = everyone.kernel.data, everyone.weights
    if share < 1:
        groups = np.flatnonzero(data.groups.keys < share * 2.0**64)
        data, weights = data.of(groups), weights[groups] / (weights[groups].mean() or 1)
    return replace(likelihood, kernel=likelihood.kernel.on(data), weights=weights)


def sampling_errors(point: Point, share: float) -> np.ndarray:
    """Rows whose squares add up to the gradient's variance around that of everyone."""
    scores = point.likelihood.weights[:, None] * point.sums.score
    return (scores - scores.mean(axis=0)) * math.sqrt(1 - share)


def negligible(point: Point, share: float) -> float:
    """A step leaves the noise in place of the gap to everyone's optimum, and the signal is both.

    No step is worth taking on groups among whom some column is all but absent.
    """
    squares = (point.likelihood.weights[:, None] * point.sums.score)[:, point.estimated] ** 2
    if (squares.sum(axis=0) ** 2 <= FEWEST_WITNESSES * (squares**2).sum(axis=0)).any():
        return math.inf
    errors = sampling_errors(point, share)
    return float(np.vdot(errors @ point.covariance, errors))


def groups_first(rule: Rule, draws: int, finish_below: float) -> Rule:
    """A rule that takes in everyone, at so many draws, and then leaves the rest to `rule`."""

    def both(state: SampleState) -> float | tuple[float, str]:
        if (n := state.n_samples) < draws:
            state = replace(state, min_samples=n, max_samples=draws, noise_decay=1.0)
            return retrospective(state, finish_below=finish_below)
        answer = rule(replace(state, min_samples=max(state.min_samples, draws)))
        assert isinstance(answer, tuple)
        return max(answer[0], draws), answer[1]

    return both
