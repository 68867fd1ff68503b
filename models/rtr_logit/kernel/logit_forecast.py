"""The `Forecast` protocol for a linear-in-parameters logit."""

from dataclasses import replace

import numpy as np

from adaptive_rtr.likelihood.options import thread_count

from ..data.grouping import Grouping, positions_among
from ..data.table import Table
from ..protocols.model import Posterior
from ..spec import stages
from ..spec.design import Design, build_design
from ..spec.specification import Specification
from .forecast import Forecaster, choices_of


class LogitForecast:
    """Forecasts for the rows of `grouping`, conditional on the choices in `past` if it is given."""

    def __init__(
        self,
        specification: Specification,
        grouping: Grouping,
        past: Grouping | None,
        estimates: np.ndarray,
        draws: int,
    ) -> None:
        self._specification, self._grouping = specification, grouping
        self._stages = stages.predicted(grouping, specification.maxdiff)
        self._design = build_design(specification, grouping, self._stages)
        threads = thread_count(None)
        if past is None:
            forecaster = Forecaster.unconditional(specification, self._design, draws, threads)
        else:
            choices = self._past_choices(past)
            forecaster = Forecaster.conditional(specification, choices, estimates, draws, threads)
        self._forecaster = forecaster

    def probabilities(self, params: np.ndarray, table: Table | None = None) -> np.ndarray:
        design = self._design
        if table is not None:
            changed = replace(self._grouping, table=table)
            design = build_design(self._specification, changed, self._stages)
        return self._forecaster.by_row(params, design, len(self._grouping.table))

    def posterior(self, params: np.ndarray) -> Posterior:
        specification = self._specification
        columns = [specification.coefficients.index(name) for name in specification.individual]
        class_probabilities, means, mean_squares = self._forecaster.tastes(params)
        means, mean_squares = means[:, columns], mean_squares[:, columns]
        deviations = np.sqrt(np.maximum(mean_squares - means**2, 0))
        return Posterior(class_probabilities, means, deviations)

    def _past_choices(self, past: Grouping) -> Design:
        """Return the past choices of the forecast's people, who are matched by their labels."""
        design = build_design(self._specification, past, stages.answers(past))
        if past is self._grouping:
            return design
        return choices_of(design, positions_among(self._grouping, past), self._design)
