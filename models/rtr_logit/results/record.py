"""What a fit keeps: a record that can be saved, and the training data, which is not."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptive_rtr.likelihood.covariance import Covariance
from adaptive_rtr.likelihood.point import Point
from adaptive_rtr.likelihood.problem import Settings
from adaptive_rtr.likelihood.starts import Outcome
from adaptive_rtr.results.record import Numbers

from ..data.choices import ChoiceData
from ..estimation.classes import class_shares
from ..estimation.problem import Problem


@dataclass(frozen=True)
class Training:
    data: ChoiceData
    problem: Problem
    point: Point


@dataclass(frozen=True)
class Record(Numbers):
    llnull: float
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
    problem, point = training.problem, training.point
    design, weights = problem.design, problem.weights
    situation_weights = np.repeat(weights, np.diff(design.first_situation))
    return Record.of(
        outcomes,
        problem.specification.names,
        float(weights.mean()),
        settings,
        covariance,
        llnull=-float(situation_weights @ np.log1p(np.diff(design.first_row))),
        n_people=training.data.n_people,
        n_situations=training.data.n_situations,
        n_rows=len(training.data._grouping.table),
        average_traits=weights @ design.traits / weights.sum(),
        class_shares=class_shares(problem, point.parameters),
        source=training.data._layout,
    )
