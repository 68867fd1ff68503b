"""Answers simulated from a model, by people who each draw their class and their tastes once.

The choice probabilities are those of `forecast`, with a single draw for each person.
"""

import numpy as np

from adaptive_rtr.likelihood.mixture import log_shares
from adaptive_rtr.likelihood.sample import DRAW_TYPES
from adaptive_rtr.tables.ranges import offsets

from ..data.grouping import Grouping
from ..protocols.problem import Simulated
from ..spec import stages
from ..spec.design import build_design
from ..spec.specification import Specification
from .forecast import Forecaster, without_choices


def simulate(
    specification: Specification, grouping: Grouping, parameters: np.ndarray, seed: int
) -> Simulated:
    """Return new answers, of the same kind as the data's."""
    asked = stages.predicted(grouping, specification.maxdiff)
    design = build_design(specification, grouping, asked)
    choice_rng, class_rng = np.random.default_rng([seed, 2]), np.random.default_rng([seed, 3])
    forecaster = Forecaster.build(
        specification, without_choices(design), parameters, DRAW_TYPES["pseudo"], seed, 1, threads=1
    )
    log_prior = log_shares(design.membership_traits, parameters[specification.of_membership])
    classes = (log_prior + class_rng.gumbel(size=log_prior.shape)).argmax(axis=1)
    probabilities = forecaster.probabilities(parameters, design, classes)
    return Simulated(*draw_answers(grouping, asked, probabilities, choice_rng), {})


def draw_answers(
    grouping: Grouping, asked: stages.Stages, probabilities: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return each row's rank, and each situation's worst row if the data have such answers.

    Rows are ranked to the same depth as in the data, with ties at the same places, and the others
    get 0. With counts or an allocation, each row gets its amount in place of a rank.
    """
    # The outcomes are the references and then the other rows. Sorting groups them by situation.
    outcomes = np.r_[asked.references, asked.others]
    order = np.argsort(outcomes, kind="stable")
    first_outcome = offsets(asked.sizes + 1)
    if grouping.roles.counts is not None:
        return _draw_counts(grouping, probabilities[order], rng), None
    chosen = order[_draw_outcomes(probabilities[order], first_outcome, rng)]
    ranks = np.zeros(len(grouping.situation_of_row), dtype=np.int64)
    ranks[outcomes[chosen]] = 1
    if asked.worst_rows is not None:  # in maxdiff, an outcome is a pair of best and worst
        return ranks, np.concatenate(asked.worst_rows)[chosen]

    situation = grouping.situation_of_row
    if grouping.amounts is not None:
        return ranks * grouping.sum_by_situation(grouping.amounts)[situation], None

    position = _positions(grouping, ranks, probabilities[order], rng)
    if grouping.roles.would_buy is not None:  # after None, the forced choice comes second
        declines = grouping.sum_by_situation(ranks * grouping.table.optout_rows)
        return position * (position <= 1 + declines[situation]), None
    if grouping.ranks is None:
        return ranks, None if grouping.worst is None else np.flatnonzero(position == 2)
    by_place = grouping.ranks[np.lexsort([grouping.ranks, grouping.ranks == 0, situation])]
    return by_place[grouping.first_row[situation] + position - 1], None


def _draw_counts(
    grouping: Grouping, probabilities: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return multinomial counts for each row, with the same total in each situation as the data."""
    situation = grouping.situation_of_row
    # Situations are padded at the front, since the last column takes up any rounding error.
    place = situation, np.arange(len(situation)) - grouping.first_row[situation + 1]
    padded = np.zeros((len(grouping.first_row) - 1, np.diff(grouping.first_row).max()))
    padded[place] = probabilities / grouping.sum_by_situation(probabilities)[situation]
    totals = grouping.sum_by_situation(grouping.first_choices).astype(np.int64)
    return rng.multinomial(totals, padded)[place]


def _draw_outcomes(
    probabilities: np.ndarray, first_outcome: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return one outcome from each situation's range, by inverting the cumulative probabilities."""
    starts, ends = first_outcome[:-1], first_outcome[1:]
    cumulative = np.concatenate([[0], np.cumsum(probabilities)])
    drawn = np.searchsorted(cumulative, cumulative[starts] + rng.random(len(starts))) - 1
    return np.clip(drawn, starts, ends - 1)


def _positions(
    grouping: Grouping, is_chosen: np.ndarray, probabilities: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return each row's position in its situation, counted from 1, with the chosen row first.

    In a logit, the order of the rest is that of their log-probabilities plus new Gumbel errors. If
    the data ask for the worst, the sign is reversed, so that the worst comes second.
    """
    situation, sign = grouping.situation_of_row, 1 if grouping.worst is None else -1
    utility = sign * np.log(np.maximum(probabilities, 1e-300)) + rng.gumbel(size=len(is_chosen))
    position = np.empty_like(is_chosen)
    in_order = np.lexsort([-utility, -is_chosen, situation])
    position[in_order] = np.arange(len(is_chosen)) - grouping.first_row[situation] + 1
    return position
