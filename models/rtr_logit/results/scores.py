"""How well a fit predicts choices: the log-likelihood, the hit rate and the root likelihood.

Each task is predicted alone, and its first choices are scored. The root likelihood is the geometric
mean of the probabilities of what was chosen.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from adaptive_rtr.errors import note

from ..data.choices import ChoiceData, check_data
from ..data.grouping import Grouping, positions_among
from ..data.labels import match_ids
from .estimates import ChoiceEstimates
from .prediction import Scenario, scenario_of
from .validation import hit_rate

#: A probability that has underflowed counts as this, so that its log is finite.
LEAST_PROBABILITY = 1e-300
#: In a small design, this share of new tasks may match fitted ones by chance, and gets no note.
SEEN_BY_CHANCE = 0.1


def score(
    fit: ChoiceEstimates,
    holdout: ChoiceData,
    conditional: bool,
    past: ChoiceData | None,
    draws: int | None,
) -> pd.Series:
    """Return the result of `Forecasts.score`."""
    grouping = check_data(holdout, needs_choices="a score")
    if past is None and conditional and fit._model.individual_names:
        past = _training_choices(fit, holdout)
    if fit._training is not None:
        seen = _seen_before(fit._training.data._grouping, grouping, fit._model.inputs)
        if seen > SEEN_BY_CHANCE * holdout.n_situations:
            note(
                f"{seen:,} of these {holdout.n_situations:,} tasks are in the fit's own data, so "
                "the score flatters it"
            )
    scenario = scenario_of(fit, holdout, draws, past=past)
    by_chance = 1 / np.diff(grouping.first_row)[grouping.situation_of_row]
    found = {}
    for prefix, probabilities in {"": scenario.row_probabilities(), "chance_": by_chance}.items():
        loglike, choices = (holdout._weights @ each for each in _by_person(grouping, probabilities))
        found[f"{prefix}llf"] = loglike
        found[f"{prefix}hit_rate"] = hit_rate(grouping, probabilities, holdout._weights)
        found[f"{prefix}rlh"] = np.exp(loglike / choices)
    return pd.Series(found, name="score")


def root_likelihoods(scenario: Scenario) -> pd.Series:
    """Return each person's root likelihood of their past choices, given those same choices."""
    people, past = scenario.data._grouping.people, scenario.past
    assert past is not None
    own = scenario if past is scenario.data else replace(scenario, data=past)
    loglike, choices = _by_person(past._grouping, own.row_probabilities())
    values = np.append(np.exp(loglike / choices), np.nan)
    return pd.Series(
        values[positions_among(scenario.data._grouping, past._grouping)], people, name="rlh"
    )


def _by_person(grouping: Grouping, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each person's sum of the log-probabilities of their choices, and their number."""
    times, person = grouping.first_choices, grouping.person_of_row
    logs = np.log(np.maximum(probabilities, LEAST_PROBABILITY))
    return np.bincount(person, times * logs), np.bincount(person, times)


def _seen_before(training: Grouping, holdout: Grouping, inputs: list[str]) -> int:
    """Return how many held-out tasks have the ids and the inputs of a task in the training data."""

    def checksums(grouping: Grouping) -> np.ndarray:
        table, roles = grouping.table, grouping.roles
        names = [name for name in (roles.person, roles.situation, *inputs) if name in table.frame]
        by_row = np.zeros(len(table), dtype=np.uint64)
        for name in names:
            column = table.column(name)
            column = pd.Series(table.numbers(name)) if column.dtype.kind in "biuf" else column
            by_row = pd.util.hash_array(
                by_row + pd.util.hash_pandas_object(column, index=False).to_numpy()
            )
        return grouping.sum_by_situation(by_row)

    return int(np.isin(checksums(holdout), checksums(training)).sum())


def _training_choices(fit: ChoiceEstimates, holdout: ChoiceData) -> ChoiceData | None:
    """Return the training data if they tell anything of these people, and otherwise say why not."""
    if fit._training is None:
        reason = "a loaded fit holds no choices unless you give them as past"
    else:
        ours, theirs = fit._training.data._grouping, holdout._grouping
        if ours.roles.person is None or theirs.roles.person is None:
            reason = "one of the data sets names no person column"
        elif (match_ids(theirs.people, ours.people) < 0).all():
            reason = "none of these people is in the fit's data"
        else:
            return fit._training.data
    note(f"the score is with the population's tastes, since {reason}")
    return None
