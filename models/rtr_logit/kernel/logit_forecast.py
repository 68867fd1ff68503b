"""The `ExactForecast` protocol for a linear-in-parameters logit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from adaptive_rtr.likelihood.options import thread_count

from ..data.grouping import Grouping, positions_among
from ..data.table import Table
from ..protocols.model import Posterior, smooth_difference
from ..spec import stages
from ..spec.design import Design, build_design, columns_of, prior_class_probabilities
from ..spec.specification import Specification
from .forecast import Forecaster, choices_of, forecasting
from .substitution import Substitution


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

    def jacobians(self, params: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return self._forecaster.jacobians(params, self._design)

    def substitution(
        self, params: np.ndarray, weights: np.ndarray, higher: Table, lower: Table
    ) -> np.ndarray | None:
        specification, grouping, design = self._specification, self._grouping, self._design
        if design.tree is not None or specification.maxdiff:
            return None
        attributes, changes = np.zeros((len(grouping.table), len(specification.coefficients))), {}
        tables = grouping.table, higher, lower
        columns = (columns_of(specification, replace(grouping, table=each)) for each in tables)
        for k, (middle, above, below) in enumerate(zip(*columns, strict=True)):
            attributes[:, k] = middle
            if (above != below).any():
                changes[k] = smooth_difference(above - middle, middle - below)
        by_row = np.reshape([*changes.values()], (len(changes), len(attributes))).T
        substitution = Substitution(
            specification,
            grouping,
            design.traits,
            attributes,
            np.array([*changes], int),
            by_row,
        )
        in_class = prior_class_probabilities(specification, design, params)
        with forecasting(self._forecaster.threads) as threads:
            by_class = [
                substitution.matrix(
                    own, self._forecaster.normals(c), weights * in_class[:, c], threads
                )
                for c, own in enumerate(params[specification.class_positions])
            ]
        return np.sum(by_class, axis=0)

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
