"""The protocol for a model together with the data that it is fitted to."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from adaptive_rtr.likelihood.context import FitContext
from adaptive_rtr.likelihood.problem import Settings
from adaptive_rtr.likelihood.starts import Outcome
from adaptive_rtr.results.resampling import Replicate

from ..data.grouping import Grouping
from .model import Model
from .tastes import Tastes

#: The key in `EstimationProblem.identity` of the checksum that the report shows.
DATA_CHECKSUM = "data's checksum"
#: The key in `fit_measures` of the log-likelihood without indicators, from which ρ² then comes.
CHOICES_ALONE = "Log-likelihood of choices"


class Simulated(NamedTuple):
    """Answers that were drawn from a model."""

    #: Each row's rank: 1 if it is chosen, and 0 if it is unranked. Or its count or allocation.
    ranks: np.ndarray
    #: In best-worst data, each situation's worst row.
    worst: np.ndarray | None
    #: For each column that is an indicator, each person's answer.
    indicators: dict[str, np.ndarray]


class Fold(NamedTuple):
    """One fold of a cross-validation."""

    #: For each person, whether they were held out.
    held_out: np.ndarray
    #: The fit to the other people.
    fit: Replicate
    #: Of the people held out: their log-likelihood, and their rows' unconditional probabilities,
    #: with zero in all other rows. NaN and None if the fit gave no estimates.
    llf: float
    probabilities: np.ndarray | None


class EstimationProblem(Protocol):
    """A model with its data, weights and bounds. Where a `grouping` is passed, it is the data's."""

    @property
    def model(self) -> Model:
        """The model apart from the data."""

    @property
    def identity(self) -> dict[str, Any]:
        """JSON values by which a checkpoint recognizes the problem. They include DATA_CHECKSUM."""

    @property
    def null_loglike(self) -> float:
        """The weighted log-likelihood when all alternatives are equally likely."""

    def start_values(self, start: Any) -> dict[int, float]:
        """Check the user's `start`, and return the values that it gives, by position."""

    def parameter_vector(self, params: Any) -> np.ndarray:
        """Check the user's `params`, and return them in order, with the fixed ones filled in."""

    def estimate(
        self, settings: Settings, start: dict[int, float], n_starts: int | None, context: FitContext
    ) -> list[Outcome]:
        """Maximize the likelihood. Return the outcome of each start, best first."""

    def fit_measures(self, estimates: np.ndarray) -> dict[str, float]:
        """Return further measures of fit for the summary, by labels of up to 25 characters.

        An example is the log-likelihood of the choices alone, in a model with indicators.
        """

    def tastes(
        self, estimates: np.ndarray, population: str, in_group: np.ndarray | None = None
    ) -> Tastes | None:
        """Return the tastes of the people flagged in `in_group`, by default all of them.

        `population` says in words who they are. A model without analyses of tastes returns None.
        """

    def loglike(
        self, params: np.ndarray, draws: int, sampling: str, seed: int, threads: int, /
    ) -> float:
        """Return the weighted, simulated log-likelihood."""

    def simulate(self, grouping: Grouping, params: np.ndarray, seed: int) -> Simulated:
        """Draw answers of the same kind as the data's."""

    def bootstrap(
        self,
        settings: Settings,
        estimates: np.ndarray,
        scales: np.ndarray,
        count: int,
        seed: int,
        n_jobs: int | None,
        progress: bool,
        clusters: np.ndarray | None = None,
    ) -> list[Replicate]:
        """Fit `count` resamples of the people, from the original fit's estimates and scales.

        With `clusters`, which numbers each person's cluster from zero, it resamples those.
        """

    def cross_validate(
        self,
        grouping: Grouping,
        settings: Settings,
        count: int,
        n_starts: int | None,
        n_jobs: int | None,
        progress: bool,
    ) -> list[Fold]:
        """Split the people into `count` folds. Fit without each fold, and evaluate on it."""

    def by_number_of_classes(self) -> Sequence[EstimationProblem]:
        """Return the same problem with 1, 2, … latent classes, up to the model's own number."""
