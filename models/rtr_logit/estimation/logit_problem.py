"""The `EstimationProblem` protocol for a linear-in-parameters logit."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from adaptive_rtr.errors import InputError, listing
from adaptive_rtr.likelihood.context import FitContext
from adaptive_rtr.likelihood.problem import Settings
from adaptive_rtr.likelihood.starts import Outcome
from adaptive_rtr.results.resampling import Replicate

from ..data.grouping import Grouping
from ..kernel.forecast import Forecaster
from ..kernel.simulation import simulate
from ..protocols.problem import Fold, Simulated
from ..spec.design import build_design, prior_class_probabilities
from ..spec.stages import predicted
from ..spec.tastes.logit_tastes import LogitTastes
from ..spec.tastes.profiles import summarize_people
from .classes import with_fewer_classes
from .estimate import estimate
from .logit_model import LogitModel, tastes_of
from .problem import Problem
from .resampling import bootstrap, fit_without_each, folds_of
from .structure import check_values

#: Draws for each held-out person in a cross-validation. More are more exact, and slower.
HELD_OUT_DRAWS = 1024
#: From a mask of people and the parameters, to their rows' probabilities, with zero for the others.
type HeldOutForecast = Callable[[np.ndarray, np.ndarray], np.ndarray]


class LogitProblem(Problem):
    """A `Problem` with the operations that `protocols.problem` documents."""

    @property
    def model(self) -> LogitModel:
        return LogitModel(self.specification)

    @property
    def null_loglike(self) -> float:
        stage_weights = np.repeat(self.weights, np.diff(self.design.first_situation))
        n_others = np.diff(self.design.first_row)  # the chosen outcome has no row
        return -float((stage_weights * self.design.weights_of()) @ np.log1p(n_others))

    def start_values(self, start: Any) -> dict[int, float]:
        return self.specification.by_position(start, "start")

    def parameter_vector(self, params: Any) -> np.ndarray:
        specification = self.specification
        vector = np.where(self.bounds.free, np.nan, self.bounds.lower)
        given = specification.by_position(params, "params")
        vector[list(given)] = list(given.values())
        if np.isnan(vector).any():
            missing = np.array(specification.names, dtype=object)[np.isnan(vector)]
            raise InputError(f"params has no value for {listing(missing)}; give every parameter")
        check_values(specification, vector, "params")
        return vector

    def estimate(
        self, settings: Settings, start: dict[int, float], n_starts: int | None, context: FitContext
    ) -> list[Outcome]:
        return estimate(self, settings, start, n_starts, context)

    def fit_measures(self, estimates: np.ndarray) -> dict[str, float]:
        return {}

    def tastes(
        self, estimates: np.ndarray, population: str, in_group: np.ndarray | None = None
    ) -> LogitTastes:
        specification, design = self.specification, self.design
        weights = self.weights if in_group is None else self.weights * in_group
        in_class = prior_class_probabilities(specification, design, estimates)
        people = summarize_people(
            design.traits, design.membership_traits, weights, in_class, population
        )
        return tastes_of(specification, people, estimates)

    def simulate(self, grouping: Grouping, params: np.ndarray, seed: int) -> Simulated:
        return simulate(self.specification, grouping, params, seed)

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
        return bootstrap(self, settings, estimates, scales, count, seed, n_jobs, progress, clusters)

    def cross_validate(
        self,
        grouping: Grouping,
        settings: Settings,
        count: int,
        n_starts: int | None,
        n_jobs: int | None,
        progress: bool,
    ) -> list[Fold]:
        threads = settings.threads
        fold_of_person = folds_of(self, count, settings.seed)
        refits = fit_without_each(self, settings, fold_of_person, n_starts, n_jobs, progress)
        forecast, folds = self._held_out_forecast(grouping, threads), []
        for number, fit in enumerate(refits):
            held_out = fold_of_person == number
            llf, probabilities = np.nan, None
            if np.isfinite(fit.params).all():
                test_set = self.with_frequencies(held_out)
                llf = test_set.loglike(fit.params, HELD_OUT_DRAWS, "auto", settings.seed, threads)
                probabilities = forecast(held_out, fit.params)
            folds.append(Fold(held_out, fit, llf, probabilities))
        return folds

    def _held_out_forecast(self, grouping: Grouping, threads: int) -> HeldOutForecast:
        specification = self.specification
        design = build_design(specification, grouping, predicted(grouping, specification.maxdiff))

        def forecast(held_out: np.ndarray, params: np.ndarray) -> np.ndarray:
            rows = design.of(np.flatnonzero(held_out))
            forecaster = Forecaster.unconditional(specification, rows, HELD_OUT_DRAWS, threads)
            return forecaster.by_row(params, rows, len(grouping.table))

        return forecast

    def by_number_of_classes(self) -> list[LogitProblem]:
        counts = range(1, len(self.specification.class_positions) + 1)
        return [cast(LogitProblem, with_fewer_classes(self, count)) for count in counts]
