"""Probabilities, market shares and their responses, for one fit on one data set."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, label, show, unknown
from adaptive_rtr.likelihood.options import thread_count
from adaptive_rtr.results.inference import delta_method, share_intervals

from ..data.choices import ChoiceData
from ..data.grouping import Grouping, varies_within
from ..kernel.forecast import Forecaster, choices_of
from ..spec import stages
from ..spec.design import Design, build_design
from ..spec.specification import Specification
from .calibration import Calibration
from .record import Record

RELATIVE_STEP = 1e-5


@dataclass(frozen=True)
class Scenario:
    specification: Specification
    record: Record
    data: ChoiceData
    #: The choices to condition on, if any.
    past: ChoiceData | None
    draws: int

    def probabilities(self) -> pd.Series | pd.DataFrame:
        return self.data._like_table(self._at(self.record.params), "probability")

    def calibration(self) -> Calibration:
        return Calibration(self.data, self._at(self.record.params))

    def probability_intervals(self, alpha: float) -> pd.DataFrame:
        value, error = delta_method(self._at, self.record.params, self.record.covariance)
        parts = {"probability": value} | share_intervals(value, error, alpha)
        laid_out = {name: self.data._like_table(part, name) for name, part in parts.items()}
        return pd.concat(laid_out, axis=1)

    def shares(self, alpha: float) -> pd.DataFrame:
        value, error = delta_method(
            lambda params: self._shares(self._at(params)),
            self.record.params,
            self.record.covariance,
        )
        columns = {"share": value} | share_intervals(value, error, alpha)
        return pd.DataFrame(columns, index=self._grouping.alternatives[1])

    def responses(self, column: str, *, relative: bool) -> pd.DataFrame:
        """How each share (a row) responds to a column's change for each alternative (a column).

        The table itself is changed and predicted again, which carries the change through every
        transform and interaction. A column that is the same for all alternatives changes for all.
        """
        grouping, (codes, labels) = self._grouping, self._grouping.alternatives
        self._check_changeable(column)
        values = grouping.table.numbers(column)
        sizes = values if relative else np.full_like(values, np.nanmean(np.abs(values)) or 1)
        targets = {"all": np.ones(len(codes), dtype=bool)}
        if varies_within(values, grouping.first_row) or column in grouping.table.origins:
            targets = {each: codes == code for code, each in enumerate(labels)}

        base, table = self._at(self.record.params), {}
        for name, rows in targets.items():
            step = RELATIVE_STEP * sizes * rows
            ahead = self._with_column(column, values + step) - base
            behind = base - self._with_column(column, values - step)
            table[name] = self._shares(_slope(ahead, behind)) / RELATIVE_STEP
        divisor = np.maximum(self._shares(base), 1e-300) if relative else sizes[0]
        found = pd.DataFrame(table, index=labels).div(divisor, axis=0)
        return found.rename_axis(index="share of", columns=f"{column} of")

    def tastes(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Each person's conditional means and standard deviations."""
        names = self.specification.personal
        places = [self.specification.coefficients.index(name) for name in names]
        _, mean, square = self._forecaster.tastes(self.record.params)
        mean, square = mean[:, places], square[:, places]
        deviation = np.sqrt(np.maximum(square - mean**2, 0))
        people = self._grouping.people
        return pd.DataFrame(mean, people, names), pd.DataFrame(deviation, people, names)

    def class_probabilities(self) -> np.ndarray:
        return self._forecaster.tastes(self.record.params)[0]

    @property
    def _grouping(self) -> Grouping:
        return self.data._grouping

    @cached_property
    def _design(self) -> Design:
        return build_design(self.specification, self._grouping, self._stages)

    @cached_property
    def _stages(self) -> stages.Stages:
        return stages.predicted(self._grouping, self.specification.maxdiff)

    @cached_property
    def _forecaster(self) -> Forecaster:
        model, threads = self.specification, thread_count(None)
        if self.past is None:
            return Forecaster.unconditional(model, self._design, self.draws, threads)
        earlier = self.past._grouping
        known = build_design(model, earlier, stages.answers(earlier))
        if self.past is not self.data:
            places = earlier.people.map(label).get_indexer(self._grouping.people.map(label))
            alike = (earlier.roles.person is None) == (self._grouping.roles.person is None)
            if (places < 0).all() or not alike:
                raise InputError(
                    "none of these people has past choices; name the person column in both "
                    "data sets, or predict without conditioning"
                )
            known = choices_of(known, places, self._design)
        return Forecaster.conditional(model, known, self.record.params, self.draws, threads)

    def _at(self, params: np.ndarray, design: Design | None = None) -> np.ndarray:
        return self._forecaster.by_row(params, design or self._design, len(self._grouping.table))

    def _with_column(self, column: str, values: np.ndarray) -> np.ndarray:
        grouping = replace(self._grouping, table=self._grouping.table.with_values(column, values))
        return self._at(
            self.record.params, build_design(self.specification, grouping, self._stages)
        )

    @cached_property
    def _row_weights(self) -> np.ndarray:
        return self.data._weights[self._grouping.person_of_row]

    def _shares(self, values: np.ndarray) -> np.ndarray:
        """Weighted averages over situations."""
        total = self.data._weights @ np.diff(self._grouping.first_situation)
        return np.bincount(self._grouping.alternatives[0], self._row_weights * values) / total

    def _check_changeable(self, column: Any) -> None:
        if column not in self.specification.inputs:
            raise unknown("column", column, self.specification.inputs, "in the model")
        if column in self.specification.categories:
            raise InputError(
                f"{show(column)} is a category, so it has no small changes; compare shares() "
                "on two data sets instead"
            )


def _slope(ahead: np.ndarray, behind: np.ndarray) -> np.ndarray:
    """The central difference or, where a threshold makes one side jump, the other side's."""
    jumps = np.abs(ahead - behind) > 100 * np.minimum(np.abs(ahead), np.abs(behind))
    smaller = np.where(np.abs(ahead) < np.abs(behind), ahead, behind)
    return np.where(jumps, smaller, (ahead + behind) / 2)
