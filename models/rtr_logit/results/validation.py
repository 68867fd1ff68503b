"""How well a model predicts the choices of people who were held out of its fit."""

import numpy as np
import pandas as pd

from ..data.choices import ChoiceData
from ..data.grouping import Grouping
from ..protocols.problem import Fold


def fold_table(folds: list[Fold], data: ChoiceData, parameter_names: list[str]) -> pd.DataFrame:
    """Return the table of `cross_validate`, with a row for each fold."""
    situations, rows = np.diff(data._grouping.first_situation), []
    for fold in folds:
        rate = np.nan
        if fold.probabilities is not None:
            rate = hit_rate(data._grouping, fold.probabilities, data._weights * fold.held_out)
        counts = fold.held_out.sum(), situations[fold.held_out].sum()
        params = pd.Series(fold.fit.params, parameter_names)
        rows.append([*counts, fold.llf, rate, fold.fit.failure is None, params])
    columns = ["people", "situations", "llf", "hit_rate", "converged", "params"]
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="fold"), columns)


def hits(grouping: Grouping, probabilities: np.ndarray) -> np.ndarray:
    """Return how many of each situation's choices were of its likeliest row.

    Rows that are equally likely share the hit.
    """
    highest = np.maximum.reduceat(probabilities, grouping.first_row[:-1])
    is_likeliest = 1.0 * (probabilities >= highest[grouping.situation_of_row] - 1e-12)
    chosen = grouping.sum_by_situation(is_likeliest * grouping.first_choices)
    return chosen / grouping.sum_by_situation(is_likeliest)


def hit_rate(grouping: Grouping, probabilities: np.ndarray, weights: np.ndarray) -> float:
    """Return the share of the choices that were of the likeliest row, given people's weights."""
    weights = np.repeat(weights, np.diff(grouping.first_situation))
    choices = grouping.sum_by_situation(grouping.first_choices)
    return float(weights @ hits(grouping, probabilities) / (weights @ choices))
