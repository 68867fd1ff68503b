"""The protocol of a choice model and of its forecasts.

Throughout, `params` is a vector in the order of `Model.parameter_names`. Standard errors of derived
figures may come from finite differences in it, so a function of `params` must use common random
numbers: the same draws at every call.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from ..data.choices import ChoiceData
from ..data.grouping import Grouping
from ..data.table import Table
from .description import AnswerKind, Description

#: Forward and backward differences that disagree by this many times the smaller one straddle a
#: discontinuity. A lower ratio would mistake curvature for one.
DISCONTINUITY_RATIO = 100


class Posterior(NamedTuple):
    """What people's past choices reveal about them (Train 2009, chapter 11)."""

    #: People × latent classes. A model without classes has one column of ones.
    class_probabilities: np.ndarray
    #: People × `Model.individual_names`: conditional means and standard deviations.
    means: np.ndarray
    standard_deviations: np.ndarray


class Forecast(Protocol):
    """A model applied to one data set, with or without conditioning on past choices."""

    def probabilities(self, params: np.ndarray, table: Table | None = None) -> np.ndarray:
        """Return each row's probability of being chosen, or of being ranked first.

        Rows are in the order of the data's `Grouping`. For elasticities, `table` replaces the
        data's table with one that has the same rows and other values in a numeric column.
        """

    def posterior(self, params: np.ndarray) -> Posterior:
        """Return each person's class probabilities and conditional moments."""


@runtime_checkable
class ExactForecast(Forecast, Protocol):
    """A forecast that has derivatives of its own, which spare the finite differences."""

    def jacobians(self, params: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield some rows at a time, with their probabilities' derivatives as rows × parameters."""

    def substitution(
        self, params: np.ndarray, weights: np.ndarray, higher: Table, lower: Table
    ) -> np.ndarray | None:
        """Return alternatives × alternatives, or None if this model has no formula for that.

        The two tables have a column a little higher and lower in every row. Entry (i, j) is what
        the step up in j's rows alone adds to i's unconditional probabilities, summed over the
        situations with their people's `weights`.
        """


def smooth_difference(forward: np.ndarray, backward: np.ndarray) -> np.ndarray:
    """Return the central difference or, where one side crosses a threshold, the other side's."""
    smaller = np.where(np.abs(forward) < np.abs(backward), forward, backward)
    jumps = np.abs(forward - backward) > DISCONTINUITY_RATIO * np.abs(smaller)
    return np.where(jumps, smaller, (forward + backward) / 2)


class SurplusChange(NamedTuple):
    """The distribution over people of the change in consumer surplus between two scenarios."""

    #: False if the marginal utility of money can be zero, so that only quantiles exist.
    has_mean: bool
    #: From `params` to draws of the gain per situation, in the price's units, and their weights,
    #: which sum to one.
    draws: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Model(Protocol):
    """A choice model apart from any data and from the values of its parameters.

    A method raises `InputError` to say that its figure is not defined for this model.
    """

    @property
    def parameter_names(self) -> list[str]:
        """The names of all parameters, fixed ones included."""

    @property
    def individual_names(self) -> list[str]:
        """The unobserved quantities that differ between people, such as random coefficients."""

    @property
    def inputs(self) -> list[str]:
        """The columns that the model reads."""

    @property
    def categories(self) -> set[str]:
        """The inputs that the model treats as categories, and not as numbers."""

    @property
    def price(self) -> str | None:
        """The price, if the model's own definition names one, as in willingness-to-pay space."""

    def check_price(self, price: str) -> None:
        """Raise `InputError` unless willingness to pay can be measured in units of `price`."""

    def data_warnings(self, grouping: Grouping) -> list[str]:
        """Return a warning for each suspicious value in the inputs, like a missing-value code."""

    def forecast(
        self, data: ChoiceData, past: ChoiceData | None, estimates: np.ndarray, draws: int
    ) -> Forecast:
        """Prepare forecasts for `data`, with `draws` draws a person.

        They are conditional on the choices in `past`, which may be `data` itself, or None. They
        will be evaluated at `estimates` and near them.
        """

    def surplus_change(
        self, before: ChoiceData, after: ChoiceData, price: str | None, estimates: np.ndarray
    ) -> SurplusChange:
        """Return the gain from `before` to `after`, which have the same people and situations."""

    def describe(self, answers: AnswerKind) -> Description:
        """Return what the summary and the report say of this model, fitted to such answers."""

    def saved(self) -> dict[str, Any]:
        """Return the JSON object that a saved fit holds under "model".

        Its "kind" selects the reader in `estimation/saved_models.py`.
        """
