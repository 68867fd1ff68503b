"""How well a model predicts the choices of people whom it has not seen."""

import numpy as np
import pandas as pd

from adaptive_rtr.likelihood.problem import Settings

from ..data.grouping import Grouping
from ..estimation.problem import Problem
from ..estimation.resampling import Refit
from ..kernel.forecast import Forecaster
from ..spec.design import build_design
from ..spec.stages import predicted

#: For each person who is scored.
SCORING_DRAWS = 1024


def score_folds(
    problem: Problem, grouping: Grouping, folds: np.ndarray, refits: list[Refit], settings: Settings
) -> pd.DataFrame:
    specification, rows = problem.specification, []
    design = build_design(specification, grouping, predicted(grouping, specification.maxdiff))
    situations = np.diff(grouping.first_situation)
    for fold, (parameters, fault) in enumerate(refits):
        held, llf, hit_rate = folds == fold, np.nan, np.nan
        if np.isfinite(parameters).all():
            how = SCORING_DRAWS, "auto", settings.seed, settings.threads
            llf = problem.counted(held).loglike(parameters, *how)
            own = design.of(np.flatnonzero(held))
            forecaster = Forecaster.unconditional(
                specification, own, SCORING_DRAWS, settings.threads
            )
            chances = forecaster.by_row(parameters, own, len(grouping.table))
            weights = np.repeat(problem.weights * held, situations)
            hit_rate = weights @ hits(grouping, chances) / weights.sum()
        params = pd.Series(parameters, specification.names)
        rows.append([held.sum(), situations[held].sum(), llf, hit_rate, fault is None, params])
    columns = ["people", "situations", "llf", "hit_rate", "converged", "params"]
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="fold"), columns)


def hits(grouping: Grouping, chances: np.ndarray) -> np.ndarray:
    """For each situation, whether the likeliest row was chosen. Rows that tie share the hit."""
    starts = grouping.first_row[:-1]
    is_best = chances >= np.maximum.reduceat(chances, starts)[grouping.situation_of_row] - 1e-12
    return is_best[grouping.chosen] / np.add.reduceat(is_best * 1.0, starts)
