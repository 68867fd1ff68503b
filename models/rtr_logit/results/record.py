"""What a fit keeps: a record that can be saved, and the training data, which is not."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from adaptive_rtr.likelihood.covariance import Covariance
from adaptive_rtr.likelihood.point import Point
from adaptive_rtr.likelihood.problem import Settings
from adaptive_rtr.likelihood.starts import Outcome, distinct_optima
from adaptive_rtr.likelihood.verdict import Finding

from ..data.choices import ChoiceData
from ..errors import listing
from ..estimation.classes import class_shares
from ..estimation.problem import Problem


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
    simulation_bias: np.ndarray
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
    class_shares: np.ndarray
    #: How the training table was read: settings of a model file's [data] section.
    source: dict[str, Any]


def make_record(
    training: Training, outcomes: list[Outcome], settings: Settings, covariance: Covariance
) -> Record:
    problem, point, best = training.problem, training.point, outcomes[0]
    design, weights = problem.design, problem.weights
    mean_weight = float(weights.mean())
    situation_weights = np.repeat(weights, np.diff(design.first_situation))
    return Record(
        params=point.parameters,
        covariance=covariance.compute(point, mean_weight),
        simulation_se=point.simulation_se,
        simulation_bias=point.simulation_bias,
        fixed=~problem.bounds.free,
        on_bound=problem.bounds.free & ~point.estimated,
        cov_type=covariance.kind,
        llf=point.loglike * mean_weight,
        llf_simulation_se=point.loglike_se * mean_weight,
        llf_bias=point.loglike_bias * mean_weight,
        llnull=-float(situation_weights @ np.log1p(np.diff(design.first_row))),
        converged=best.converged,
        warnings=[_worded(finding, problem.specification.names) for finding in best.findings],
        draws=best.run.draws,
        sampling=settings.sampling,
        history=best.run.history,
        optima=_optima(problem, outcomes),
        n_people=training.data.n_people,
        n_situations=training.data.n_situations,
        n_rows=len(training.data._grouping.table),
        average_traits=weights @ design.traits / weights.sum(),
        class_shares=class_shares(problem, point.parameters),
        source=training.data._layout,
    )


def _worded(finding: Finding, names: list[str]) -> str:
    if finding.about is None:
        return finding.text
    return finding.text.format(listing(np.array(names, dtype=object)[finding.about]))


def _optima(problem: Problem, outcomes: list[Outcome]) -> pd.DataFrame:
    """One row for each place where runs ended, best first, with the number of starts that did."""
    places = distinct_optima(outcomes)
    about = {
        "llf": [place[0].run.point.loglike * problem.weights.mean() for place in places],
        "starts": [sum(each.starts for each in place) for place in places],
        "converged": [place[0].converged for place in places],
    }
    estimates = [place[0].run.point.parameters for place in places]
    return pd.concat(
        [pd.DataFrame(about), pd.DataFrame(estimates, columns=problem.specification.names)], axis=1
    )
