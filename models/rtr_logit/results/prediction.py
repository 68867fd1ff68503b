"""Probabilities, market shares and their derivatives, for one fit on one data set."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from adaptive_rtr import checks
from adaptive_rtr.core.progress import with_progress
from adaptive_rtr.errors import InputError, show, unknown
from adaptive_rtr.likelihood.problem import MOST_DRAWS
from adaptive_rtr.results.inference import along_axes, delta_method, principal_axes, share_intervals

from ..data.choices import ChoiceData, check_data
from ..data.dual_response import with_blank_none
from ..data.grouping import Grouping, varies_within
from ..data.table import Table
from ..protocols.model import ExactForecast, Forecast, Model, Posterior, smooth_difference
from .calibration import Calibration
from .columns import ColumnKind, column_kind
from .estimates import ChoiceEstimates
from .record import Record
from .scenario_checks import scenario_warnings, warn, warn_of_strangers

#: The default number of draws for each person in a forecast. More are more exact, and slower.
PREDICTION_DRAWS = 4096
#: The default for data with more than `MANY_ROWS` rows, whose fit takes far fewer draws itself.
FEWER_DRAWS, MANY_ROWS = 1024, 400_000
#: The step of the finite differences in a column, relative to its size. It balances truncation
#: error against round-off.
COLUMN_STEP = 1e-5


@dataclass(frozen=True)
class Scenario:
    """A fitted model applied to one data set."""

    model: Model
    record: Record
    data: ChoiceData
    #: The choices to condition on, if any.
    past: ChoiceData | None
    draws: int

    def probabilities(self) -> pd.Series | pd.DataFrame:
        """Return the probabilities, laid out as the user's table is."""
        return self.data._in_original_layout(self._at_estimates, "probability")

    def calibration(self) -> Calibration:
        return Calibration(self.data, self._at_estimates)

    def probability_intervals(self, alpha: float) -> pd.DataFrame:
        value, error = self._at_estimates, self._errors_of_probabilities()
        parts = {"probability": value} | share_intervals(value, error, alpha)
        laid_out = {name: self.data._in_original_layout(part, name) for name, part in parts.items()}
        return pd.concat(laid_out, axis=1)

    def row_probabilities(self, table: Table | None = None) -> np.ndarray:
        """Return the probabilities of the grouping's rows, with any other table's values."""
        if table is None:
            return self._at_estimates
        return self._forecast.probabilities(self.record.params, table)

    def shares(self, alpha: float) -> pd.DataFrame:
        value = self._by_alternative @ self._at_estimates
        error = np.linalg.norm(self.derivatives(self._by_alternative), axis=1)
        columns = {"share": value} | share_intervals(value, error, alpha)
        return pd.DataFrame(columns, index=self._grouping.alternatives[1])

    def derivatives(self, matrix: csr_array) -> np.ndarray:
        """Return the derivatives of a matrix times the rows' probabilities.

        They are along the principal axes of the estimates' covariance, so that the squares in a
        row add up to its variance.
        """
        forecast, params, covariance = self._forecast, self.record.params, self.record.covariance
        if not isinstance(forecast, ExactForecast):
            found = along_axes(lambda x: matrix @ forecast.probabilities(x), params, covariance)
            return np.reshape(list(found), (-1, matrix.shape[0])).T
        by_row, jacobian = matrix.tocsc(), np.zeros((matrix.shape[0], len(params)))
        for rows, part in forecast.jacobians(params):
            jacobian += by_row[:, rows] @ part
        return jacobian @ principal_axes(covariance)

    def share_derivatives(self, column: str, *, relative: bool) -> pd.DataFrame:
        """Return each share's (row) derivative in each alternative's (column) value of `column`.

        With `relative` they are elasticities. They come from a table with slightly other values,
        which carries the change through every transform and interaction. A column that is the same
        for all alternatives, here and in the fit's data, changes for all of them at once.
        """
        grouping, labels = self._grouping, self._grouping.alternatives[1]
        self._check_differentiable(column)
        values = grouping.table.numbers(column)
        sizes = values if relative else np.full_like(values, np.nanmean(np.abs(values)) or 1)
        steps, columns = COLUMN_STEP * sizes, labels
        fitted = self.record.sample.attributes if self.record.sample else []
        if column in {*fitted, *grouping.table.wide_columns} or varies_within(
            values, grouping.first_row
        ):
            changes = self._changes_by_alternative(column, steps)
        else:
            changes, columns = self._changes_in_shares(column, steps)[:, None], pd.Index(["all"])
        shares = self._by_alternative @ self._at_estimates
        divisor = np.maximum(shares, 1e-300)[:, None] if relative else sizes[0]
        table = pd.DataFrame(changes / COLUMN_STEP / divisor, labels, columns)
        return table.rename_axis(index="share of", columns=f"{column} of")

    def conditional_means(self) -> pd.DataFrame:
        return self._by_person(self.posterior.means, self.model.individual_names)

    def conditional_sds(self) -> pd.DataFrame:
        return self._by_person(self.posterior.standard_deviations, self.model.individual_names)

    def class_probabilities(self, labels: list[str]) -> pd.DataFrame:
        return self._by_person(self.posterior.class_probabilities, labels)

    @property
    def _grouping(self) -> Grouping:
        return self.data._grouping

    @cached_property
    def _forecast(self) -> Forecast:
        return self.model.forecast(self.data, self.past, self.record.params, self.draws)

    @cached_property
    def _at_estimates(self) -> np.ndarray:
        return self._forecast.probabilities(self.record.params)

    @cached_property
    def posterior(self) -> Posterior:
        return self._forecast.posterior(self.record.params)

    @cached_property
    def _weights(self) -> np.ndarray:
        """People's weights, scaled to add up to one over all situations."""
        return self.data._weights / (self.data._weights @ np.diff(self._grouping.first_situation))

    @cached_property
    def _by_alternative(self) -> csr_array:
        """The matrix that makes shares of probabilities. An alternative not offered counts as 0."""
        (codes, labels), weights = self._grouping.alternatives, self._weights
        entries = weights[self._grouping.person_of_row], (codes, np.arange(len(codes)))
        return csr_array(entries, shape=(len(labels), len(codes)))

    def _by_person(self, values: np.ndarray, columns: list[str]) -> pd.DataFrame:
        return pd.DataFrame(values, self._grouping.people, columns)

    def _errors_of_probabilities(self) -> np.ndarray:
        forecast, params, covariance = self._forecast, self.record.params, self.record.covariance
        if not isinstance(forecast, ExactForecast):
            return delta_method(forecast.probabilities, params, covariance)[1]
        errors, axes = np.zeros(len(self._grouping.table)), principal_axes(covariance)
        for rows, part in forecast.jacobians(params):
            errors[rows] = np.linalg.norm(part @ axes, axis=1)
        return errors

    def _stepped(self, column: str, steps: np.ndarray) -> list[Table]:
        """Return the table with a column higher by these steps, and with it lower."""
        table = self._grouping.table
        return [table.with_values(column, table.numbers(column) + each) for each in (steps, -steps)]

    def _changes_in_shares(self, column: str, steps: np.ndarray) -> np.ndarray:
        tables, base = self._stepped(column, steps), self._at_estimates
        above, below = map(self.row_probabilities, tables)
        return self._by_alternative @ smooth_difference(above - base, base - below)

    def _changes_by_alternative(self, column: str, steps: np.ndarray) -> np.ndarray:
        """Return the changes in the shares, with a column for each alternative's own steps."""
        if isinstance(forecast := self._forecast, ExactForecast):
            tables = self._stepped(column, steps)
            if (
                found := forecast.substitution(self.record.params, self._weights, *tables)
            ) is not None:
                return found
        codes, labels = self._grouping.alternatives
        codes_in_turn = with_progress(range(len(labels)), "Derivatives of the shares")
        return np.column_stack(
            [self._changes_in_shares(column, steps * (codes == code)) for code in codes_in_turn]
        )

    def _check_differentiable(self, column: Any) -> None:
        if column not in self.model.inputs:
            raise unknown("column", column, self.model.inputs, "in the model")
        if column_kind(self.model, self._grouping.table, column) is ColumnKind.CATEGORY:
            raise InputError(
                f"{show(column)} is a category, so shares have no derivative in it; compare "
                "shares() on two data sets instead"
            )


def scenario_of(
    fit: ChoiceEstimates, data: Any, draws: Any, conditional: bool = False, past: Any = None
) -> Scenario:
    """Check the arguments of a forecast, fill in their defaults, and return its scenario."""
    training = None if fit._training is None else fit._training.data
    data = training if data is None else data
    prepared = forecast_data(fit, data)
    if conditional and past is None:
        has_choices = prepared._grouping.chosen is not None
        past = data if has_choices or training is None else training
    if past is not None:
        if check_data(past).chosen is None:
            raise InputError(
                "conditioning needs choices; name the choice column of the data, or give people's "
                "earlier choices as past"
            )
        past = prepared if past is data else forecast_data(fit, past)
        if past is not prepared:
            warn_of_strangers(prepared, past)
    if draws is None:
        draws = FEWER_DRAWS if len(prepared._grouping.table) > MANY_ROWS else PREDICTION_DRAWS
    draws = checks.whole("draws", draws, 1, MOST_DRAWS)
    return Scenario(fit._model, fit._record, prepared, past, draws)


def forecast_data(fit: ChoiceEstimates, data: Any) -> ChoiceData:
    """Return `data`, or by default the training data, with the fit's opt-out marked in it.

    Other data than those are checked against what the fit saw, and any doubt gets a warning.
    """
    if data is None:
        if fit._training is None:
            raise InputError("a loaded fit holds no training data; pass data, a ChoiceData")
        data = fit._training.data
    check_data(data)
    source, sample = fit._record.source, fit._record.sample
    has_no_labels = source.get("would_buy") is not None and data._grouping.table.alt is None
    prepared = data._with_optout(None if has_no_labels else source.get("optout"))
    if fit._training is None or data is not fit._training.data:
        if sample and data._grouping.table.optout_is_added:
            blanked = with_blank_none(data._grouping, sample.attributes)
            prepared = data._regrouped(blanked, data._weights)
        for text in scenario_warnings(fit, prepared):
            warn(text)
    return prepared
