"""The `Model` protocol for a logit, and the reader of its saved form."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptive_rtr.errors import unknown

from ..data.choices import ChoiceData
from ..data.grouping import Grouping
from ..kernel.logit_forecast import LogitForecast
from ..kernel.logit_welfare import LogSumChange
from ..kernel.written.forecast import WrittenForecast
from ..kernel.written.welfare import WrittenLogSumChange
from ..protocols.description import AnswerKind, Description
from ..protocols.model import Forecast, SurplusChange
from ..spec import saved_form
from ..spec.description import describe
from ..spec.price import price_variable
from ..spec.specification import Specification
from ..spec.stages import has_ties
from ..spec.tastes.logit_tastes import LogitTastes
from ..spec.tastes.profiles import PeopleSummary
from ..spec.tastes.written_tastes import WrittenTastes
from .structure import check_values


@dataclass(frozen=True)
class LogitModel:
    """A specification as results and output see it. `protocols.model` documents the members."""

    specification: Specification

    @property
    def parameter_names(self) -> list[str]:
        return self.specification.names

    @property
    def individual_names(self) -> list[str]:
        return self.specification.individual

    @property
    def inputs(self) -> list[str]:
        return self.specification.inputs

    @property
    def categories(self) -> set[str]:
        return self.specification.categories

    @property
    def price(self) -> str | None:
        return self.specification.price.text if self.specification.price else None

    def check_price(self, price: str) -> None:
        if self.specification.written is None:
            price_variable(self.specification, price)
        elif price not in self.inputs:
            raise unknown("column", price, self.inputs, "given as the price")

    def data_warnings(self, grouping: Grouping) -> list[str]:
        return self.specification.data_warnings(grouping)

    def forecast(
        self, data: ChoiceData, past: ChoiceData | None, estimates: np.ndarray, draws: int
    ) -> Forecast:
        earlier = None if past is None else past._grouping
        needs_graph = self.specification.needs_graph or (earlier is not None and has_ties(earlier))
        kind = WrittenForecast if needs_graph else LogitForecast
        return kind(self.specification, data._grouping, earlier, estimates, draws)

    def surplus_change(
        self, before: ChoiceData, after: ChoiceData, price: str | None, estimates: np.ndarray
    ) -> SurplusChange:
        specification = self.specification
        arguments = specification, before._grouping, after._grouping, before._weights, price
        change: LogSumChange | WrittenLogSumChange = (
            WrittenLogSumChange(*arguments, estimates)
            if specification.written or specification.within
            else LogSumChange(*arguments)
        )
        return SurplusChange(change.has_mean(estimates), change.draws)

    def describe(self, answers: AnswerKind) -> Description:
        return describe(self.specification, answers)

    def saved(self) -> dict[str, Any]:
        return saved_form.save_specification(self.specification)


def tastes_of(
    specification: Specification, people: PeopleSummary, estimates: np.ndarray
) -> LogitTastes:
    """Return the tastes of some people."""
    kind = LogitTastes if specification.written is None else WrittenTastes
    return kind(specification, people, estimates)


def read_logit(document: dict[str, Any], estimates: np.ndarray) -> tuple[LogitModel, LogitTastes]:
    """Rebuild the model and its tastes from a saved fit."""
    saved_form.upgrade(document)
    specification = saved_form.read_specification(document["model"])
    people = saved_form.read_people(document["fit"], specification)
    if document["parameters"] == specification.names:  # otherwise the caller refuses the file
        check_values(specification, estimates, "its estimates")
    return LogitModel(specification), tastes_of(specification, people, estimates)
