"""What a fit keeps: a record that can be saved, and the training data, which is not saved."""

from dataclasses import dataclass, replace
from functools import cache
from importlib import metadata
from platform import python_version
from typing import Any, NamedTuple, Self

import numpy as np

from adaptive_rtr.likelihood.covariance import Covariance
from adaptive_rtr.likelihood.point import Point
from adaptive_rtr.likelihood.problem import Settings
from adaptive_rtr.likelihood.starts import Outcome
from adaptive_rtr.results.record import FitRecord

from ..data.choices import ChoiceData
from ..protocols.problem import DATA_CHECKSUM, EstimationProblem
from .sample_summary import SampleSummary, summarize_sample


class FixedTasks(NamedTuple):
    """A design's fixed tasks, which the report scores."""

    tasks: ChoiceData
    #: The same people's other tasks, on which the score is conditional.
    others: ChoiceData
    are_held_out: bool


@dataclass(frozen=True)
class Training:
    """What a fit was made from. A loaded fit lacks it."""

    data: ChoiceData
    problem: EstimationProblem
    #: The likelihood at the estimates, with each person's value and score.
    point: Point
    settings: Settings
    #: The notes that were printed while the data files were read.
    notes: tuple[str, ...] = ()
    fixed_tasks: FixedTasks | None = None


@dataclass(frozen=True)
class Record(FitRecord):
    """The numbers that the fit of any choice model keeps."""

    llnull: float
    n_people: int
    n_situations: int
    n_rows: int
    #: The model's own measures of fit, by label.
    measures: dict[str, float]
    #: How the training table was read: the settings of a model file's [data] section.
    source: dict[str, Any]
    #: What it takes to repeat the run: "options", "versions" and "checksums", each by name.
    provenance: dict[str, dict[str, Any]]
    #: None in a saved fit from before format version 5.
    sample: SampleSummary | None

    def subset(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return some of the estimates, and their covariance."""
        return self.params[positions], self.covariance[np.ix_(positions, positions)]

    def with_options(self, options: dict[str, Any]) -> Self:
        """Return a copy whose provenance has these options added or replaced."""
        provenance = self.provenance | {"options": self.provenance["options"] | options}
        return replace(self, provenance=provenance)


def make_record(
    training: Training, outcomes: list[Outcome], covariance: Covariance, options: dict[str, Any]
) -> Record:
    """Return the record of a fit, from the outcome of each start, best first."""
    problem, data = training.problem, training.data
    provenance = {
        "options": options,
        "versions": library_versions(),
        "checksums": {"the model's columns": problem.identity[DATA_CHECKSUM]},
    }
    return Record.of(
        outcomes,
        problem.model.parameter_names,
        float(data._weights.mean()),
        training.settings,
        covariance,
        llnull=problem.null_loglike,
        n_people=data.n_people,
        n_situations=data._grouping.n_choices,
        n_rows=len(data._grouping.table) * data._grouping.n_choices // data.n_situations,
        measures=problem.fit_measures(training.point.parameters),
        source=data._layout,
        provenance=provenance,
        sample=summarize_sample(problem.model, data),
    )


@cache
def library_versions() -> dict[str, str]:
    packages = ("adaptive-rtr", "numpy", "scipy", "pandas", "numba")
    return {name: metadata.version(name) for name in packages} | {"Python": python_version()}
