"""What a fit keeps: a record that can be saved, and the training data, which is not."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..data.choices import ChoiceData
from ..estimation.covariance import Covariance
from ..estimation.estimate import Outcome, distinct_optima
from ..estimation.point import Point
from ..estimation.problem import Problem
from ..estimation.settings import Settings


@dataclass(frozen=True)
class Training:
    data: ChoiceData
    problem: Problem
    point: Point


@dataclass(frozen=True)
class Record:
    params: np.ndarray
    covariance: np.ndarray
    simulation_se: np.ndarray
    fixed: np.ndarray
    on_bound: np.ndarray
    cov_type: str

    llf: float
    llf_simulation_se: float
    llf_bias: float
    llnull: float

    converged: bool
    warnings: list[str]
    draws: int
    sampling: str
    history: pd.DataFrame
    optima: pd.DataFrame

    n_people: int
    n_situations: int
    n_rows: int
    #: The weighted average of each characteristic that shifts a mean.
    average_traits: np.ndarray
    #: How the training table was read: settings of a model file's [data] section.
    source: dict[str, Any]


def make_record(
    training: Training, outcomes: list[Outcome], settings: Settings, covariance: Covariance
) -> Record:
    problem, point, best = training.problem, training.point, outcomes[0]
    panel, weights = problem.design.panel, problem.weights
    mean_weight = float(weights.mean())
    situation_weights = np.repeat(weights, np.diff(panel.first_situation))
    return Record(
        params=point.parameters,
        covariance=covariance.compute(point, mean_weight),
        simulation_se=point.simulation_se,
        fixed=~problem.bounds.free,
        on_bound=problem.bounds.free & ~point.estimated,
        cov_type=covariance.kind,
        llf=point.loglike * mean_weight,
        llf_simulation_se=point.loglike_se * mean_weight,
        llf_bias=float(weights @ point.simulated.loglike_bias),
        llnull=-float(situation_weights @ np.log1p(np.diff(panel.first_row))),
        converged=best.converged,
        warnings=[finding.text for finding in best.findings],
        draws=best.run.draws,
        sampling=settings.sampling,
        history=best.run.history,
        optima=distinct_optima(problem, outcomes),
        n_people=training.data.n_people,
        n_situations=training.data.n_situations,
        n_rows=len(training.data._grouping.table),
        average_traits=weights @ panel.traits / weights.sum(),
        source=training.data._layout,
    )
