"""The protocol for the distribution of a model's coefficients over people.

Most analyses are made for each latent class in turn, as functions of that class's parameters:
`class_params` is `params[taste_class.positions]`. A model without classes has a single one.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..data.grouping import Grouping
from ..data.table import Table


class TasteClass(NamedTuple):
    """A latent class, or all people in a model without classes."""

    #: Like "class2", and empty in a model without classes.
    label: str
    #: Its share of the people, at the estimates.
    share: float
    #: Its parameters' names without the label, and their positions among the model's parameters.
    parameter_names: list[str]
    positions: np.ndarray

    @property
    def prefix(self) -> str:
        """What goes before the names of this class's rows in a table."""
        return f"{self.label}." if self.label else ""


class Coefficient(NamedTuple):
    """A coefficient that differs between the people of one class."""

    #: The name of its distribution, or "fixed" if only people's characteristics move it.
    distribution: str
    #: Whether it has a random term that belongs to the person.
    is_random: bool
    #: Whether it has a long tail, as a lognormal does, of which a plot should show less.
    is_skewed: bool


class Marginals(Protocol):
    """The marginal distribution of each of `Tastes.coefficients`, in one class."""

    def mean(self, name: str) -> float:
        """Return the coefficient's mean over people."""

    def standard_deviation(self, name: str) -> float:
        """Return its standard deviation over people."""

    def quantiles(self, name: str, levels: np.ndarray) -> np.ndarray:
        """Return its quantiles at probabilities `levels`."""

    def share_positive(self, name: str) -> float:
        """Return the share of people for whom it is above zero."""


class WillingnessToPay(Protocol):
    """The distribution over one class's people of the willingness to pay for each of some terms."""

    @property
    def names(self) -> list[str]:
        """The terms that are valued."""

    @property
    def has_mean(self) -> bool:
        """False if the marginal utility of money can be zero, so that only quantiles exist."""

    def means(self) -> np.ndarray:
        """Return each term's mean."""

    def draws(self) -> list[np.ndarray]:
        """Return equally weighted draws for each term, from common random numbers.

        They are infinite where money has no marginal utility, and NaN if it has none for anybody.
        """


class Observations(NamedTuple):
    """The rows at which marginal utilities are evaluated, and over which they are averaged."""

    #: Without data it has one row, with only the columns that the user gave values for.
    table: Table
    #: Each row's person, and that person's weight, or zero if the row is left out.
    person: np.ndarray
    weights: np.ndarray
    #: The columns that differ between the alternatives of a situation.
    attributes: set[str]
    #: In words, whose rows these are, and whether they are the people that `Tastes` summarizes.
    population: str
    are_summarized: bool


#: From a class's number and parameters.
type InClass = Callable[[int, np.ndarray], WillingnessToPay]


class Valuation(NamedTuple):
    """The willingness to pay of some observations."""

    in_class: InClass
    #: Whether marginal utilities differ between the observations for given coefficients.
    varies: bool
    #: For each attribute that could not be valued, the reason.
    undefined: dict[str, str]
    #: The rows that stand in for those, each the value of one coefficient.
    by_coefficient: list[str]
    #: If known: each row alone, and which of a class's parameters it depends on. Standard errors
    #: then need differences in those only.
    rows: Sequence[tuple[InClass, np.ndarray]] = ()


class PartWorths(NamedTuple):
    """The utilities of attributes' levels, centred within each attribute. Both take `params`."""

    #: To the mean over all people of each level's utility, one attribute after another.
    means: Callable[[np.ndarray], np.ndarray]
    #: To the classes' shares and, for each class and attribute, utilities as levels × draws. One
    #: column may stand for draws that are all the same.
    draws: Callable[[np.ndarray], tuple[np.ndarray, list[list[np.ndarray]]]]


class Tastes(Protocol):
    """How a fitted model's coefficients are distributed over some people, by default the sample.

    It holds a summary of those people, so that a saved fit needs no data.
    """

    @property
    def classes(self) -> list[TasteClass]:
        """The latent classes, of which there is at least one."""

    @property
    def coefficients(self) -> dict[str, Coefficient]:
        """The coefficients that differ between the people of a class."""

    @property
    def correlated(self) -> list[str]:
        """The coefficients whose underlying normals are correlated."""

    @property
    def characteristics(self) -> set[str]:
        """The columns that describe people and move their coefficients."""

    @property
    def utility_inputs(self) -> set[str]:
        """The columns on which marginal utilities may depend, `characteristics` included."""

    @property
    def population(self) -> str:
        """In words, whose tastes these are, like "the sample's people"."""

    @property
    def attributes(self) -> list[str]:
        """The columns that have part-worths, if they differ between alternatives."""

    def of_person(self, person: Table, population: str) -> Tastes:
        """Return the tastes of people with the `characteristics` in a table of one row."""

    def marginals(self, class_number: int, class_params: np.ndarray) -> Marginals:
        """Return the distribution of each coefficient in a class, counted from zero."""

    def cholesky_factor(self, class_params: np.ndarray) -> np.ndarray:
        """Return L, with a row for each of `correlated`, such that their covariance is L Lᵀ."""

    def willingness_to_pay(self, price: str | None, observations: Observations) -> Valuation:
        """Return the willingness to pay for each attribute. None stands for the model's price."""

    def part_worths(
        self, grouping: Grouping, weights: np.ndarray, rows: dict[str, np.ndarray]
    ) -> PartWorths:
        """Return the part-worths of some `attributes`, at the levels that these rows have.

        Interactions are averaged over the grouping's people, who have these weights.
        """

    def saved(self) -> dict[str, Any]:
        """Return the summary of the people, as JSON entries that a saved fit adds to "fit"."""
